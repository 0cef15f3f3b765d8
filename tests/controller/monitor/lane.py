"""Made-up statuses of three routers in a row: barn, then mill, then the gateway hub."""

from tests.controller.monitor.rig import link, radio, status, uplink


def onward(neighbour, channel, **changes):
    figures = {"onward": 1.0, "round_trip_ms": 3.0, "ping_loss": 0.0, "mbps": 8.0}
    return link(neighbour, channel, **figures | changes)


def radios(*channels, **changes):
    """The changes are to the last."""
    *others, last = (radio(n, c, dropped=0.0, sending=0.3) for n, c in enumerate(channels))
    return [*others, last | changes]


def clients(sent_mbps=0.0, received_mbps=0.0, **changes):
    unlimited = {"held_mbps": 0.0, "limit_mbps": None, "guessed": False}
    return {"sent_mbps": sent_mbps, "received_mbps": received_mbps} | unlimited | changes


def lane_fields(jammed=False):
    """Where it is jammed, a foreign network takes barn's channel."""
    fields = {
        "hub": {
            "gateway": uplink(sent_mbps=8.0),
            "radios": radios(36, 44),
            "neighbours": {"mill": 90},
        },
        "mill": {
            "radios": radios(36, 40, 44),
            "links": [onward("hub", 44, round_trip_ms=2.0)],
            "clients": clients(),
            "neighbours": {"hub": 90, "barn": 90},
        },
        "barn": {
            "radios": radios(36, 40),
            "links": [onward("mill", 40)],
            "clients": clients(8.0),
            "neighbours": {"mill": 90},
        },
    }
    if jammed:
        fields["barn"] |= {
            "radios": radios(36, 40, busy=1.0, dropped=0.75),
            "links": [onward("mill", 40, round_trip_ms=400.0, mbps=2.0)],
            "foreign": {40: 0.8},
        }
    return fields


def lane(jammed=False, every=(), **changes):
    """`changes` are by router, and `every` is for all."""
    return [
        status(name, **fields | dict(every) | changes.get(name, {}))
        for name, fields in lane_fields(jammed).items()
    ]


def waiting_plan(**changes):
    moves = [
        {"router": n, "interface": "mesh1", "was": "40", "channel": "149/80"}
        for n in ("barn", "mill")
    ]
    plan = {
        "id": "0a1b",
        "changes": moves,
        "routers": 3,
        "why": "a foreign network takes channel 40",
    }
    figures = {"gain_mbps": 31.0, "cut_s": 1.5, "waits_for": "approval", "needs_approval": True}
    return plan | figures | changes
