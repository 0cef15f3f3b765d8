"""Narrows a report's forecast by simulating the mesh as its telemetry describes it.

Two things are unknown: who uses the channels that nobody has listened to, and how much more is
wanted by traffic that backs off. One run takes the worse view of both, and another the better.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from statistics import fmean

from pydantic import ValidationError

from meshtune_agent.core.settings import Mode
from meshtune_agent.errors import InputError, describe
from meshtune_agent.policies.catalogue import load_policy
from meshtune_agent.telemetry.schema import Status
from meshtune_agent.telemetry.topics import Document
from meshtune_controller.live_mesh import as_snapshot
from meshtune_controller.monitor.assessment import verdict_on
from meshtune_controller.monitor.layout import Point, place
from meshtune_controller.propagation import HEARD_DBM, MAX_POWER_DBM, path_loss_db
from meshtune_controller.scenario import GATEWAY, Flow, Interferer, Link, Scenario
from meshtune_emulation.simulator.outcome import settle
from meshtune_emulation.simulator.simulation import Simulation

MAX_ROUTERS = 60
# The share by which a simulated figure may be off. It was chosen on `./run bench forecast`.
_MARGIN = 0.15
_UNTUNED_S = 15
# Where what is wanted does not show, it is at most this many times what is carried.
_HUNGER = 4.0
_LEAST_MBPS, _MOST_MBPS = 0.05, 100_000.0
# A foreign sender is put this near the router that finds it, and is heard this far.
_NEAR_M, _HEARD_M = 60.0, 200.0
_LEAST_FOREIGN = 0.05


def narrowed(report: Document, mesh: Document) -> Document:
    """`mesh` is the controller's status at a busy time. Raises InputError if it will not do."""
    if not report["gain_mbps"]:
        return report
    routers = [router for router in mesh["routers"] if not router["stale"]]
    if not 2 <= len(routers) <= MAX_ROUTERS:
        raise InputError(f"only meshes of 2 to {MAX_ROUTERS} routers are simulated")
    try:
        worse, better = _views(routers, mesh["positions"])
    except ValidationError as error:
        raise InputError(describe(error)) from None
    untuned_mbps = _carried_mbps(worse, "observe", 1)
    least, most = sorted(
        _carried_mbps(view, report["mode"], seed) for seed, view in enumerate((worse, better), 1)
    )
    # Where the simulator and the gateways differ about today, either may be right about the gain.
    busy_mbps = report["observing"]["busy_mbps"]
    wanted_mbps, most_mbps = (sum(flow.mbps for flow in view.flows) for view in (worse, better))
    low = max((1 - _MARGIN) * least - max(untuned_mbps, busy_mbps), 0.0)
    high = max(min((1 + _MARGIN) * most, most_mbps) - min(untuned_mbps, busy_mbps), low)
    verdict, why = verdict_on((low, high), busy_mbps)
    return report | {
        "verdict": verdict,
        "why": why,
        "gain_mbps": None if verdict == "no" else (math.floor(low), math.ceil(high)),
        "simulated": {
            "wanted_mbps": round(wanted_mbps),
            "untuned_mbps": round(untuned_mbps),
            "tuned_mbps": (round(least), round(most)),
        },
    }


def _carried_mbps(scenario: Scenario, mode: Mode, seed: int) -> float:
    simulation = Simulation(scenario, lambda: load_policy("auto"), seed, mode)
    return settle(simulation, _UNTUNED_S if mode == "observe" else None).metrics.mbps


def _views(routers: Sequence[Document], known: Mapping[str, Point]) -> tuple[Scenario, Scenario]:
    statuses = [Status.model_validate(router) for router in routers]
    places = place({status.router: status.neighbours for status in statuses}, known)
    scenario = as_snapshot(statuses, places, []).scenario()
    scenario = scenario.model_copy(update={"links": (*scenario.links, *_faint_links(scenario))})
    ids = [router.id for router in scenario.routers]
    wanted, hungry = (
        tuple(flow for each in zip(ids, routers, strict=True) for flow in _flows(*each, hunger))
        for hunger in (1.0, _HUNGER)
    )
    if not wanted:
        raise InputError("no router's own traffic was measured")
    readings = [(places[status.router], status.foreign) for status in statuses]
    guessed = [(point, _with_guesses(foreign, scenario.channels)) for point, foreign in readings]
    return (
        scenario.model_copy(update={"flows": wanted, "interferers": _senders(guessed, scenario)}),
        scenario.model_copy(update={"flows": hungry, "interferers": _senders(readings, scenario)}),
    )


def _faint_links(scenario: Scenario) -> list[Link]:
    """Routers that are no neighbours still spoil each other's frames. The map says how much."""
    measured = {frozenset((link.a, link.b)) for link in scenario.links}
    placed = [(r.id, (r.x or 0.0, r.y or 0.0)) for r in scenario.routers if r.radio_count]
    signals_dbm = (
        (a, b, MAX_POWER_DBM - float(path_loss_db(math.dist(here, there))))
        for (a, here), (b, there) in combinations(placed, 2)
        if frozenset((a, b)) not in measured
    )
    return [
        Link(a=a, b=b, signal_dbm=min(max(dbm, -120), HEARD_DBM - 1)) for a, b, dbm in signals_dbm
    ]


def _flows(name: str, router: Document, hunger: float) -> list[Flow]:
    health, clients = router["health"], router["clients"]
    # Over a stretch of history, routers do not all have their peaks at once.
    mbps = (router.get("period") or health)["wants_mbps"] or 0.0
    if health["estimated"] or health["state"] in ("capped", "slow"):
        mbps *= hunger
    down_mbps, up_mbps = router["download_mbps"], router["upload_mbps"]
    if clients:
        down_mbps, up_mbps = clients["received_mbps"], clients["sent_mbps"]
    up = up_mbps / (up_mbps + down_mbps) if up_mbps else 0.0
    ways = ((name, GATEWAY, mbps * up), (GATEWAY, name, mbps * (1 - up)))
    return [
        Flow(source=source, target=target, mbps=min(rate, _MOST_MBPS))
        for source, target, rate in ways
        if rate >= _LEAST_MBPS
    ]


def _with_guesses(foreign: Mapping[int, float], channels: Sequence[int]) -> dict[int, float]:
    """Channels that it has not measured are as busy as those that it has."""
    return dict.fromkeys(channels, fmean(foreign.values() or [0.0])) | dict(foreign)


def _senders(
    readings: Sequence[tuple[Point, Mapping[int, float]]], scenario: Scenario
) -> tuple[Interferer, ...]:
    """As few as explain the readings: the strongest first, and each for all that would hear it."""
    senders: list[Interferer] = []
    found = [(share, n, point) for point, foreign in readings for n, share in foreign.items()]
    for share, channel, (x, y) in sorted(found, reverse=True):
        places = ((s.x or 0.0, s.y or 0.0) for s in senders if s.channel == channel)
        heard = (math.dist(place, (x, y)) < _HEARD_M for place in places)
        if share >= _LEAST_FOREIGN and channel in scenario.channels and not any(heard):
            senders.append(Interferer(x=x + _NEAR_M, y=y, channel=channel, duty=min(share, 1.0)))
    return tuple(senders)
