"""What the homes lived through in some weeks, what tuning did, and what would help most."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from meshtune_agent.telemetry.topics import Document
from meshtune_controller.monitor.assessment import at_busy_times
from meshtune_controller.monitor.comparison import compared
from meshtune_controller.monitor.incidents import Incident
from meshtune_controller.monitor.log_filter import MAX_RECORDS, LogFilter
from meshtune_controller.monitor.plans import PLAN_EVENTS, plans_in
from meshtune_controller.monitor.samples import Sample, mean_of
from meshtune_controller.monitor.store import MESH, Store

MONTH_S = 30 * 86_400.0
_MOST_ADVICE = 5
_ADVICE = {
    "uplink": "A faster internet line at {at}, or a second gateway",
    "cable": "A faster cable from {at}",
    "foreign": "A channel near {at} that other people's Wi-Fi leaves alone",
    "weak link": "Better aim or antennas at {at}, or a router in between",
    "relay": "Another radio at {at}, which relays for others, or a gateway nearer to them",
    "crowded": "A channel of its own for the link from {at}, or another radio there",
    "down": "Steadier power at {at}, or a second way around it",
}


class _Loss(NamedTuple):
    """A time for which a home was held back or offline, and by what."""

    home: str
    cause: str | None
    at: str | None
    seconds: float


def plans_between(
    store: Store, since: float | None, until: float | None, events: int
) -> list[Document]:
    """From the latest `events` of them."""
    wanted = LogFilter(events=PLAN_EVENTS, since=since, until=until)
    return plans_in(store.events(wanted, events)["events"])


def review(store: Store, routers: Iterable[str], since: float, until: float) -> Document:
    """The comparison may reach back before `since`, to when the mesh was last untuned."""
    outages = [
        each._replace(since=max(each.since, since), until=min(each.until, until))
        for each in store.incidents(since, until, kinds=("outage",))
    ]
    by_router = defaultdict(list)
    for each in outages:
        by_router[each.router].append(each)
    losses = [_Loss(o.router, o.facts["cause"], o.facts["at"], o.until - o.since) for o in outages]
    homes = []
    for router in routers:
        every = store.samples(router, 0, until)
        samples = [sample for sample in every if sample.last_at >= since]
        if samples or router in by_router:
            comparison = compared(every)
            del comparison["hours"]
            homes.append(_home(router, samples, by_router[router]) | {"comparison": comparison})
        losses += [_Loss(router, s.cause, s.cause_at, s.held_back_s) for s in samples if s.cause]
    mesh = store.samples(MESH, 0, until)
    lately = [sample for sample in mesh if sample.last_at >= since]
    return {
        "since": since,
        "until": until,
        "watched_s": round(sum(sample.seconds for sample in lately)),
        "homes": sorted(homes, key=lambda h: (-h["outage_s"] - h["held_back_s"], h["router"])),
        "days": _days(lately),
        "comparison": compared(mesh),
        "plans": plans_between(store, since, until, MAX_RECORDS),
        "outages": [each.document() for each in outages],
        "advice": _advice(losses),
    }


def _home(router: str, samples: Sequence[Sample], outages: Sequence[Incident]) -> Document:
    measured = [(s.gets_mbps, s.seconds) for s in samples if s.gets_mbps is not None]
    weights = [sample.seconds for sample in samples]
    gets_mbps = mean_of([sample.gets_mbps for sample in samples], weights)
    wants_mbps = mean_of([sample.wants_mbps for sample in samples], weights)
    return {
        "router": router,
        "gateway": any(sample.uplink_mbps is not None for sample in samples),
        "busy_mbps": round(at_busy_times(measured), 1) if measured else None,
        "served": round(min((gets_mbps or 0.0) / wants_mbps, 1.0), 3) if wants_mbps else None,
        "held_back_s": round(sum(sample.held_back_s for sample in samples)),
        "outages": len(outages),
        "outage_s": round(sum(each.until - each.since for each in outages)),
    }


def _days(samples: Sequence[Sample]) -> list[Document]:
    by_day = defaultdict(list)
    for sample in samples:
        by_day[time.strftime("%Y-%m-%d", time.localtime(sample.time))].append(sample)
    return [
        {"day": day}
        | {
            key: mean_of([getattr(s, key) for s in some], [s.seconds for s in some])
            for key in ("wants_mbps", "gets_mbps", "tuning")
        }
        for day, some in by_day.items()
    ]


def _advice(losses: Iterable[_Loss]) -> list[Document]:
    """By the time that it would have given back to all homes together."""
    lost: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for home, cause, at, seconds in losses:
        if cause and at and cause in _ADVICE and round(seconds):
            lost[cause, at][home] += round(seconds)
    ranked = sorted(lost.items(), key=lambda item: -item[1].total())
    return [
        {
            "cause": cause,
            "at": at,
            "what": _ADVICE[cause].format(at=at),
            "homes": [home for home, _ in homes.most_common()],
            "seconds": homes.total(),
        }
        for (cause, at), homes in ranked[:_MOST_ADVICE]
    ]
