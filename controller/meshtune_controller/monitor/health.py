"""How well each router is served, and why. The page, the terminal and the metrics all show this."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

from meshtune_agent.telemetry.schema import Link, Status
from meshtune_agent.telemetry.text import duration
from meshtune_agent.telemetry.topics import Document
from meshtune_controller.monitor.bottleneck import (
    LOSSY,
    SLOW_MS,
    Bottleneck,
    bottleneck_of,
    full_uplink,
    own_limit,
    uplink_passes,
)
from meshtune_controller.monitor.path import Hop, LookUp, Path, is_exit, onward_links, path_by

# From the best to the worst. docs/monitoring.md defines each.
State = Literal[
    "idle", "fine", "capped", "starting", "faulty", "slow", "short", "starved",
    "congested", "unknown", "unrouted", "down",
]  # fmt: skip
STATES: tuple[State, ...] = get_args(State)
HELD_BACK, OUT = ("capped", "slow", "short", "starved"), ("unknown", "unrouted", "down")
# A router has this long to find its way, and to report.
STARTING_S = 90.0
# Of what it wants.
_SHORT, _STARVED = 0.9, 0.5
# A router that wants less is idle, and one that lacks less is not short.
_LEAST_MBPS = 0.1
# Traffic that is this much of a full link's may be what fills it.
_FILLING = 0.2
# What is wanted is worked back from what arrives, and no further than this.
_LEAST_PASSED = 0.02
_TROUBLE = {"congested": 0.5, "slow": 0.3, "faulty": 0.1, "capped": 0.05}


class Health(NamedTuple):
    state: State
    why: str
    help: str | None = None
    # Of its own clients, both directions together.
    gets_mbps: float | None = None
    wants_mbps: float | None = None
    # Those two rest on a guess.
    estimated: bool = False
    # The round trip to the gateway, and the share lost on the way.
    latency_ms: float | None = None
    loss: float | None = None
    next_hop: str | None = None
    # The bottleneck, if there is one: its kind, and the router or the link at which it is.
    cause: str | None = None
    at: str | None = None
    toward: str | None = None
    path: Sequence[Hop] = ()

    @property
    def served(self) -> float | None:
        """The share that it gets of what it wants."""
        if self.gets_mbps is None or not self.wants_mbps:
            return None
        return min(self.gets_mbps / self.wants_mbps, 1.0)

    @property
    def severity(self) -> float:
        """Greater is worse: by state, then by the share lacking, then by latency."""
        lacking = 0.0 if self.served is None else 1 - self.served
        delay = min((self.latency_ms or 0.0) / 1000, 1.0)
        return round(STATES.index(self.state) + 0.9 * lacking + 0.009 * delay, 5)

    @property
    def trouble(self) -> float:
        """From 0, to 1 for a router whose clients get nothing."""
        if self.state in ("short", "starved"):
            return 1 - (self.served or 0.0)
        return 1.0 if self.state in OUT else _TROUBLE.get(self.state, 0.0)

    def document(self, with_path: bool = False) -> Document:
        fields = self._asdict() | {"severity": self.severity}
        if with_path:
            return fields | {"path": [hop._asdict() | {"loss": hop.loss} for hop in self.path]}
        del fields["path"]
        return fields


class _Way(NamedTuple):
    """Figures of a path, or of several by their shares."""

    passed_up: float
    passed_down: float
    latency_ms: float | None
    loss: float | None


def health_of(status: Status, look_up: LookUp) -> Health:
    """Of a router that is reporting."""
    if is_exit(status):
        return _with_faults(status, _of_gateway(status))
    links = onward_links(status, look_up)
    if not (links or status.routed or status.standing_aside):
        if status.uptime_s < STARTING_S / 3:
            return Health("starting", "It has just started, and is looking for its neighbours.")
        remedy = "Check that a neighbour reports, and that a gateway's uplink is up."
        return Health("unrouted", "Its agent knows no route to a gateway.", remedy)
    paths = [(share, path_by(status, link, look_up)) for share, link in links]
    way = _mean_way(paths)
    gets_mbps, wants_mbps, estimated = _rates(status, way, links)
    found = next(filter(None, (bottleneck_of(status, path, look_up) for _, path in paths)), None)
    health = Health(
        "fine",
        "",
        gets_mbps=_rounded(gets_mbps, 2),
        wants_mbps=_rounded(wants_mbps, 2),
        estimated=estimated,
        latency_ms=_rounded(way.latency_ms, 1),
        loss=_rounded(way.loss, 3),
        next_hop=links[0][1].neighbour if links else None,
        path=paths[0][1].hops if paths else (),
    )
    health = health._replace(state=_state(status, health, found))
    return _with_faults(status, _reasoned(status, health, found))


def of_silent(
    name: str, silent_s: float, heard_by: Sequence[str], witnesses: Sequence[str]
) -> Health:
    """`witnesses` are its neighbours that still report, and `heard_by` those that hear it."""
    since = f"No status for {duration(silent_s)}"
    if heard_by:
        why = f"{since}, but it is up, for {heard_by[0]} hears it. Its reports are being lost."
        remedy = "Look for a full or broken link between it and the controller."
        return Health("congested", why, remedy)
    if witnesses:
        why = f"{since}, and no neighbour hears it: it is down, or its agent has stopped."
        return Health("down", why, "Check its power, and then its agent.", cause="down", at=name)
    why = f"{since}, and no neighbour of it reports either. It may be down, or only cut off."
    return Health("unknown", why, "Begin with the silent router that is nearest a gateway.")


def of_returning(heard_by: str) -> Health:
    return Health("starting", f"It is back, for {heard_by} hears it again, but is yet to report.")


def behind_dead(silent_s: float, dead: str) -> Health:
    why = f"No status for {duration(silent_s)}. Its way out is through {dead}, which is down."
    return Health("unrouted", why, f"Check the power at {dead}.", cause="down", at=dead)


def _of_gateway(status: Status) -> Health:
    if full := full_uplink(status):
        why = f"It is a gateway, and {full.why}."
        return Health("capped", why, full.help, cause=full.cause, at=full.at)
    return Health("fine", "It is a gateway, and its uplink is not known to be full.")


def _with_faults(status: Status, health: Health) -> Health:
    down = (radio for radio in status.radios if not (radio.up or radio.retuning))
    faults = [f"Its radio {radio.interface} is down." for radio in down]
    if status.gateway and not status.gateway.up:
        faults.append("Its uplink is down.")
    if not faults:
        return health
    state = max(health.state, "faulty", key=STATES.index)
    return health._replace(state=state, why=" ".join([*faults, health.why]))


def _way(path: Path) -> _Way:
    hops = path.hops
    up = math.prod(1 - (hop.dropped or 0.0) for hop in hops) * uplink_passes(path.gateway)
    down = math.prod(1 - (hop.dropped_back or 0.0) for hop in hops)
    if path.gateway is None:
        return _Way(up, down, None, None)
    trips = [hop.round_trip_ms for hop in hops if hop.round_trip_ms is not None]
    latency_ms = sum(trips) if len(trips) == len(hops) else None
    passed = [1 - hop.loss for hop in hops if hop.loss is not None]
    return _Way(up, down, latency_ms, 1 - math.prod(passed) if len(passed) == len(hops) else None)


def _mean_way(paths: Sequence[tuple[float, Path]]) -> _Way:
    ways = [(share, _way(path)) for share, path in paths]

    def mean(field: str) -> float | None:
        known = [(s, value) for s, way in ways if (value := getattr(way, field)) is not None]
        return sum(s * value for s, value in known) / sum(s for s, _ in known) if known else None

    if not ways:
        return _Way(1.0, 1.0, None, None)
    return _Way(
        mean("passed_up") or 0.0, mean("passed_down") or 0.0, mean("latency_ms"), mean("loss")
    )


def _rates(
    status: Status, way: _Way, links: Sequence[tuple[float, Link]]
) -> tuple[float | None, float | None, bool]:
    """What it gets, what it wants, and whether that is an estimate."""
    if clients := status.clients:
        gets_mbps = clients.sent_mbps * way.passed_up + clients.received_mbps
        asked_mbps = clients.received_mbps / max(way.passed_down, _LEAST_PASSED)
        return gets_mbps, clients.sent_mbps + asked_mbps + clients.held_mbps, clients.guessed
    if status.driven_by and (links or not status.links):
        # What its link to the gateway carries beyond all its others is its own.
        onward_mbps = sum(link.mbps or 0.0 for _, link in links)
        own_mbps = max(2 * onward_mbps - sum(link.mbps or 0.0 for link in status.links), 0.0)
        return own_mbps, own_mbps, True
    return None, None, False


def _state(status: Status, health: Health, found: Bottleneck | None) -> State:
    gets_mbps, wants_mbps = health.gets_mbps or 0.0, health.wants_mbps or 0.0
    if gets_mbps < _SHORT * wants_mbps and wants_mbps - gets_mbps >= _LEAST_MBPS:
        return "starved" if gets_mbps < _STARVED * wants_mbps else "short"
    if (health.latency_ms or 0.0) >= SLOW_MS or (health.loss or 0.0) >= LOSSY:
        return "slow"
    if health.wants_mbps is not None and wants_mbps < _LEAST_MBPS:
        return "idle"
    # An agent that routes would be limiting it, if it wanted more.
    if found and status.mode != "full":
        at = found.at if found.toward else health.path[-1].router
        load_mbps = next((hop.mbps or 0.0 for hop in health.path if hop.router == at), 0.0)
        if gets_mbps and gets_mbps >= _FILLING * load_mbps:
            return "capped"
    return "fine"


def _reasoned(status: Status, health: Health, found: Bottleneck | None) -> Health:
    start = _summary(health)
    if health.state in ("idle", "fine"):
        return health._replace(why=start)
    limit_mbps = status.clients.limit_mbps if status.clients else None
    # One that has risen past what is wanted holds nothing back any more.
    if health.state == "slow" or (limit_mbps or 0.0) >= (health.wants_mbps or 0.0):
        limit_mbps = None
    if found is None and limit_mbps:
        found = own_limit(status, limit_mbps)
    if found is None:
        return health._replace(why=f"{start} {_unexplained(health)}")
    why = f"{start} The bottleneck: {found.why}."
    if limit_mbps and found.cause != "limit":
        why += f" meshtune holds it to {limit_mbps:.1f} Mb/s, its fair share."
    return health._replace(
        why=why, help=found.help, cause=found.cause, at=found.at, toward=found.toward
    )


def _summary(health: Health) -> str:
    if health.state == "slow":
        delay = f"A round trip to the gateway takes {health.latency_ms or 0:.0f} ms."
        loss = f"{health.loss or 0:.0%} of its packets to and from the gateway are lost."
        is_slow, is_lossy = (health.latency_ms or 0) >= SLOW_MS, (health.loss or 0) >= LOSSY
        return " ".join([delay] * is_slow + [loss] * is_lossy)
    if health.gets_mbps is None:
        return "Its clients' traffic is not measured."
    if health.state == "idle":
        return "Its clients are idle."
    if health.state == "fine" and f"{health.gets_mbps:.1f}" == f"{health.wants_mbps:.1f}":
        return f"It gets the {health.gets_mbps:.1f} Mb/s that its clients want."
    if health.state == "capped":
        return f"It gets {health.gets_mbps:.1f} Mb/s, and its clients may well want more."
    about = "about " if health.estimated else ""
    return f"It gets {health.gets_mbps:.1f} of {about}{health.wants_mbps:.1f} Mb/s wanted."


def _unexplained(health: Health) -> str:
    if not health.path:
        return "Its path is not known, so no bottleneck can be named."
    return f"No link is full now, as far as {health.path[-1].neighbour}, so it may be passing."


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)
