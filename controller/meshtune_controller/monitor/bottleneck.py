"""Names what is fullest on a path, why, and what would help."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from meshtune_agent.telemetry.schema import Status
from meshtune_agent.telemetry.text import channel_of
from meshtune_controller.monitor.airtime import FOREIGN, sending_of
from meshtune_controller.monitor.path import Hop, LookUp, Path, fresh_foreign, hop_of, radio_on

FULL, _NEVER_IDLE = 0.85, 0.99
# A link is in trouble at this loss or this round trip, however idle its channel reads.
LOSSY, SLOW_MS = 0.15, 100.0
# Frames are being spoilt if this many are repeats, unless by mesh radios that send this much.
_SPOILT, _HIDDEN = 0.5, 0.1
# A link is weak below this signal, if it also repeats this many frames or runs at this share of
# the fastest link that either end has.
_WEAK_DBM, _WEAK_RETRIES, _WEAK_RATE = -75.0, 0.4, 0.45
# Near the limit of hearing, its frames lose every collision.
_FAINT_DBM = -85.0
# An uplink's use is a quotient, and a router may report any capacity.
_MOST_USE = 1000.0

Cause = Literal["uplink", "cable", "foreign", "weak link", "relay", "crowded", "limit"]


class Bottleneck(NamedTuple):
    # None: it is known where, but not why.
    cause: Cause | None
    # The router at which it is, and the far end if it is a link.
    at: str
    toward: str | None
    why: str
    help: str


def _fuller_way(gateway: Status | None) -> tuple[float, float, str] | None:
    """Of its uplink: the share in use, the capacity, and the direction."""
    if gateway is None or (uplink := gateway.gateway) is None or uplink.sent_mbps is None:
        return None
    down_mbps, up_mbps = uplink.capacity_mbps, uplink.capacity_up_mbps
    return max(
        (min((uplink.received_mbps or 0.0) / down_mbps, _MOST_USE), down_mbps, "down"),
        (min(uplink.sent_mbps / up_mbps, _MOST_USE), up_mbps, "up"),
    )


def uplink_use(gateway: Status) -> float | None:
    way = _fuller_way(gateway)
    return way[0] if way else None


def full_uplink(gateway: Status | None) -> Bottleneck | None:
    if not (gateway and (way := _fuller_way(gateway))) or way[0] < FULL:
        return None
    name, (use, mbps, direction) = gateway.router, way
    why = f"the uplink at {name} is {min(use, 1):.0%} full, of its {mbps:g} Mb/s {direction}"
    return Bottleneck(
        "uplink", name, None, why, "A faster uplink or another gateway would help. No channel can."
    )


def uplink_passes(gateway: Status | None) -> float:
    """A full uplink drops whatever the gateway's links bring beyond what it carries."""
    if not (gateway and gateway.gateway and full_uplink(gateway)):
        return 1.0
    carried_mbps = (gateway.gateway.sent_mbps or 0.0) + (gateway.gateway.received_mbps or 0.0)
    brought_mbps = sum(link.mbps or 0.0 for link in gateway.links)
    return carried_mbps / brought_mbps if carried_mbps < 0.9 * brought_mbps else 1.0


def bottleneck_of(status: Status, path: Path, look_up: LookUp) -> Bottleneck | None:
    """A link that drops traffic comes before a full uplink, and one that is only busy after it.

    An uplink that drops traffic too would drop whatever more a better link brought, so then the
    link must be by far the worse.
    """
    worst = max(filter(_is_full, path.hops), key=_pressure, default=None)
    uplink, passes = full_uplink(path.gateway), uplink_passes(path.gateway)
    telling_loss = LOSSY if passes == 1 else 1 - passes / 2
    if worst is None or (uplink and (worst.loss or 0.0) < telling_loss):
        return uplink
    near = status if worst is path.hops[0] else look_up(worst.router)
    ends = [each for each in (near, look_up(worst.neighbour)) if each]
    found = _explained(worst, worst is not path.hops[0], ends, look_up)
    if found.cause not in (None, "crowded", "relay"):
        return found
    sharing = (hop for hop in path.hops if hop.channel == worst.channel and _is_full(hop))
    routers = filter(None, (look_up(name) for hop in sharing for name in hop[:2]))
    return _hog_among(routers, worst, look_up) or found


def own_limit(status: Status, limit_mbps: float) -> Bottleneck:
    why = f"meshtune's own limit of {limit_mbps:.1f} Mb/s, though nothing on its path is full now"
    remedy = "The limit should lift by itself. Mode radios sets none."
    return Bottleneck("limit", status.router, None, why, remedy)


def _use(hop: Hop) -> float:
    if hop.channel is None:
        return (hop.mbps or 0.0) / max(hop.rate_mbps, 0.01)
    return hop.busy or 0.0


def _is_full(hop: Hop) -> bool:
    return _use(hop) >= FULL or (hop.loss or 0.0) >= LOSSY or (hop.round_trip_ms or 0.0) >= SLOW_MS


def _pressure(hop: Hop) -> tuple[float, int, float, float]:
    """In steps, so that noise does not choose between links that are alike."""
    queued = int((hop.round_trip_ms or 0.0) / SLOW_MS)
    return round(hop.loss or 0.0, 1), queued, round(_use(hop), 1), hop.foreign or 0.0


def _explained(hop: Hop, relayed: bool, ends: list[Status], look_up: LookUp) -> Bottleneck:
    place, link = (hop.router, hop.neighbour), f"from {hop.router} to {hop.neighbour}"
    if hop.channel is None:
        why = f"the cable {link} is full or faulty; it is rated at {hop.rate_mbps:g} Mb/s"
        return Bottleneck("cable", *place, why, "A faster cable or tunnel would help.")
    channel = f"channel {channel_of(hop._asdict())}"
    if hop.foreign and hop.foreign >= FOREIGN:
        why = f"a foreign network takes {min(hop.foreign, 1):.0%} of {channel}, on the link {link}"
        return Bottleneck("foreign", *place, why, _retuning("A quieter channel", hop, ends))
    if found := _faulty_link(hop, ends, look_up):
        return found
    if _may_be_foreign(hop, ends, look_up):
        why = (
            f"{channel}, on the link {link}, is {min(_use(hop), 1):.0%} busy, and it cannot be "
            "told how much of that is a foreign network and how much the mesh's own traffic"
        )
        return Bottleneck(None, *place, why, _retuning("Another channel", hop, ends))
    fullness = f"is {min(_use(hop), 1):.0%} busy with the mesh's own traffic"
    if _use(hop) < FULL:
        fullness = "loses or delays packets, probably to senders that cannot hear each other"
    remedy = _retuning("A channel of its own for that link", hop, ends)
    if relayed:
        why = f"the relay {hop.router} cannot pass on more to {hop.neighbour}: {channel} {fullness}"
        return Bottleneck("relay", *place, why, remedy)
    return Bottleneck("crowded", *place, f"{channel}, on the link {link}, {fullness}", remedy)


def _may_be_foreign(hop: Hop, ends: list[Status], look_up: LookUp) -> bool:
    """A radio that is never idle cannot rule out a network that its peers hear."""
    for end in ends:
        if (radio := radio_on(end, hop)) and (radio.mean_busy or 0.0) >= _NEVER_IDLE:
            peers = filter(None, (look_up(link.neighbour) for link in end.links))
            if any((fresh_foreign(p, radio.tuned.subchannel) or 0.0) >= FOREIGN for p in peers):
                return True
    return bool(hop.unexplained) or (hop.foreign is None and not any(map(sending_of, ends)))


def _faulty_link(hop: Hop, ends: list[Status], look_up: LookUp) -> Bottleneck | None:
    place, link = (hop.router, hop.neighbour), f"from {hop.router} to {hop.neighbour}"
    if _is_weak(hop, ends):
        repeats = f", and repeats {hop.retry_share:.0%} of its frames" if hop.retry_share else ""
        why = (
            f"the link {link} is weak: at {hop.signal_dbm:.0f} dBm it carries "
            f"{hop.rate_mbps:.1f} Mb/s at best{repeats}"
        )
        remedy = "Better aim or antennas, or a router in between, would help."
        return Bottleneck("weak link", *place, why, remedy)
    if _is_spoilt_from_outside(hop, ends, look_up):
        why = (
            f"a foreign network spoils {hop.retry_share:.0%} of the frames {link} on channel "
            f"{channel_of(hop._asdict())}; the signal is good, and no mesh radio accounts for them"
        )
        return Bottleneck("foreign", *place, why, _retuning("A quieter channel", hop, ends))
    return None


def _hog_among(routers: Iterable[Status], hop: Hop, look_up: LookUp) -> Bottleneck | None:
    """A faulty link that takes most of the channel holds up the sound ones too."""
    for end in routers:
        for link in end.links:
            if link.channel == hop.channel and (far := look_up(link.neighbour)):
                other = hop_of(end, link, far)
                fills = _airtime(other) >= max(_use(hop), FULL) / 2
                if fills and (found := _faulty_link(other, [end, far], look_up)):
                    why = f"{found.why}. That link fills the channel that {hop.router} needs too"
                    return found._replace(why=why)
    return None


def _airtime(hop: Hop) -> float:
    return (hop.mbps or 0.0) / max(hop.rate_mbps * (1 - min(hop.retry_share or 0.0, 0.99)), 0.01)


def _is_spoilt_from_outside(hop: Hop, ends: list[Status], look_up: LookUp) -> bool:
    """One that is hidden, or on a wide channel's secondaries, does not show as busy time."""
    if (hop.retry_share or 0.0) < _SPOILT or (hop.signal_dbm or _WEAK_DBM) <= _WEAK_DBM:
        return False
    if len(ends) != 2 or not (radio := radio_on(ends[0], hop)) or radio.sending is None:
        return False
    near = [look_up(name) for name in ends[0].neighbours.keys() | ends[1].neighbours.keys()]
    around = {name for each in near if each for name in (each.router, *each.neighbours)}
    both_hear = ends[0].neighbours.keys() & ends[1].neighbours.keys()
    others = [look_up(name) for name in around - both_hear - {hop.router, hop.neighbour}]
    shares = [sending_of(each) for each in others if each]
    hidden = max(sum(each.get(part, 0.0) for each in shares) for part in radio.tuned.subchannels)
    return None not in others and hidden < _HIDDEN


def _is_weak(hop: Hop, ends: list[Status]) -> bool:
    if hop.signal_dbm is None or hop.signal_dbm > _WEAK_DBM:
        return False
    radios = filter(None, (radio_on(end, hop) for end in ends))
    best_mbps = max((radio.best_mbps for radio in radios), default=0.0)
    poor = (hop.retry_share or 0.0) >= _WEAK_RETRIES or hop.rate_mbps <= _WEAK_RATE * best_mbps
    # Where others take most of the time, its slowness and its repeats are not what fills the air.
    part = 1 / 4 if hop.signal_dbm <= _FAINT_DBM else 1 / 2
    return poor and (_airtime(hop) >= part * _use(hop) or _use(hop) < FULL / 2)


def _retuning(remedy: str, hop: Hop, ends: list[Status]) -> str:
    """Whether meshtune can bring that about, and if not, what it lacks."""
    for end in ends:
        if (radio := radio_on(end, hop)) and radio.pinned:
            return f"{remedy} would help, but {end.router} is pinned to this one."
    for end in ends:
        if all(radio.stays and not radio.moves_with_band for radio in end.radios):
            return f"{remedy} would help, but {end.router} has no radio that is free to move."
    for end in ends:
        if end.mode == "observe" or end.paused:
            held = "is paused" if end.paused else "only observes"
            return f"{remedy} would help. meshtune would look for one, but {end.router} {held}."
    return (
        f"{remedy} would help, and meshtune moves when it finds one that pays. "
        "Failing that, it takes more channels, another radio or a nearer gateway."
    )
