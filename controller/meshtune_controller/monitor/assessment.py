"""Is tuning worth enabling, and what has it done since?

The verdict is no if every uplink is full at busy times, if no router's radios are often strained,
if no radio is free to move, or if even the top of the forecast range is not worthwhile. It is
perhaps if only the bottom is not. There is none if no gateway reports, or no radio has a busy time.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from statistics import median

from meshtune_agent.logs import channel_label
from meshtune_agent.telemetry.schema import Status
from meshtune_agent.telemetry.topics import Document
from meshtune_controller.monitor.headroom import tuned_mbps
from meshtune_controller.monitor.health import STATES
from meshtune_controller.monitor.log_filter import MAX_RECORDS, LogFilter
from meshtune_controller.monitor.samples import Sample
from meshtune_controller.monitor.store import MESH, Store

# With less than this of observing, there is no verdict. With less than a day, it is provisional.
LEAST_S, _DAY_S = 30.0, 86_400.0
# Busy times are the top tenth of the time.
_BUSY = 0.9
_FULL_UPLINK = 0.85
# A router matters if its radios are strained for this much of the time.
_OFTEN = 0.02
_SUFFERING = ("slow", "short", "starved")
_LEAST_MBPS, _WORTHWHILE = 1.0, 0.1
# Advice is logged only every few minutes, and holds until the next.
_ADVICE_GAP_S = 300.0


def report_on(store: Store, statuses: Sequence[Status], since: float, until: float) -> Document:
    """With `busy_at`, a typical busy time of the untuned mesh."""
    histories = ((each.router, store.samples(each.router, since, until)) for each in statuses)
    wanted = LogFilter(events=("would move",), since=since - _ADVICE_GAP_S, until=until)
    report = assess(statuses, histories, store.events(wanted, MAX_RECORDS)["events"])
    untuned = [sample for sample in store.samples(MESH, since, until) if not sample.tuning]
    wants = [(s.wants_mbps or s.uplink_mbps or 0.0, s.seconds) for s in untuned]
    busy_mbps = at_busy_times(wants) if wants else None
    times = [s.time for s, (mbps, _) in zip(untuned, wants, strict=True) if mbps == busy_mbps]
    return report | {"busy_at": times[-1] if times else None}


def assess(
    statuses: Sequence[Status],
    histories: Iterable[tuple[str, Sequence[Sample]]],
    advice: Sequence[Document],
) -> Document:
    """`advice` is the `would move` events of the same time as the histories."""
    phases: dict[bool, dict[str, Document]] = {False: {}, True: {}}
    worst: list[Document] = []
    for router, samples in histories:
        worst += _worst_time(router, samples)
        for tuning, routers in phases.items():
            if some := [sample for sample in samples if bool(sample.tuning) == tuning]:
                routers[router] = _digest(some)
    observed = phases[False]
    before, after = (_totals(phases[tuning]) for tuning in (False, True))
    uplinks = [
        {
            "router": status.router,
            "capacity_mbps": status.gateway.capacity_mbps,
            "busy_mbps": digest["busy_mbps"],
            "busy_use": digest["busy_use"],
            "full": digest["busy_use"] >= _FULL_UPLINK,
        }
        for status in statuses
        if status.gateway
        and (digest := observed.get(status.router) or phases[True].get(status.router))
        if digest["busy_use"] is not None
    ]
    strained = {name: d["strained"] for name, d in observed.items() if d["strained"] >= _OFTEN}
    moves = _advised_moves(advice, strained)
    low_mbps, high_mbps = _gain_mbps(statuses, before["busy_mbps"] if before else 0.0, uplinks)
    verdict, why = _verdict(before, statuses, uplinks, strained, (low_mbps, high_mbps))
    allowed = {r.on(n).subchannel for s in statuses for r in s.radios for n in r.channels}
    measured = {channel for status in statuses for channel in status.foreign}
    return {
        "verdict": verdict,
        "why": why,
        # The mode that the verdict and the gain assume.
        "mode": "full",
        "provisional": before is None or before["seconds"] < _DAY_S,
        "gain_mbps": (round(low_mbps), round(high_mbps)) if verdict in ("yes", "maybe") else None,
        "unmeasured_channels": sorted(allowed - measured),
        "uplink_is_bottleneck": bool(uplinks) and all(uplink["full"] for uplink in uplinks),
        "uplinks": uplinks,
        "strained": dict(sorted(strained.items(), key=lambda item: -item[1])),
        "worst_off": sorted(worst, key=lambda each: -each["severity"]),
        "advised_moves": moves,
        "observing": before,
        "tuning": after,
    }


def _worst_time(router: str, samples: Sequence[Sample]) -> list[Document]:
    """When its clients were served worst, if they were ever served badly."""
    ill = (s for s in samples if s.severity and STATES[int(s.severity)] in _SUFFERING)
    if (worst := max(ill, key=lambda sample: sample.severity or 0.0, default=None)) is None:
        return []
    return [
        {
            "router": router,
            "at": worst.time,
            "state": STATES[int(worst.severity or 0)],
            "severity": worst.severity,
            "served": worst.least_served,
            "latency_ms": worst.peak_latency_ms,
        }
    ]


def _digest(samples: Sequence[Sample]) -> Document:
    carried = [(s.uplink_mbps, s.seconds) for s in samples if s.uplink_mbps is not None]
    uses = [(s.uplink_use, s.seconds) for s in samples if s.uplink_use is not None]
    return {
        "seconds": sum(sample.seconds for sample in samples),
        "strained": round(_mean([(sample.strained, sample.seconds) for sample in samples]), 3),
        "mean_mbps": _mean(carried),
        "busy_mbps": round(at_busy_times(carried), 1) if carried else 0.0,
        "busy_use": round(at_busy_times(uses), 2) if uses else None,
    }


def _mean(lasting: Sequence[tuple[float, float]]) -> float:
    """Of values, each with the seconds that it lasted."""
    total_s = sum(seconds for _, seconds in lasting)
    return sum(value * seconds for value, seconds in lasting) / total_s if total_s else 0.0


def at_busy_times(lasting: Sequence[tuple[float, float]]) -> float:
    ordered = sorted(lasting)
    passed_s = list(accumulate(seconds for _, seconds in ordered))
    return ordered[bisect_left(passed_s, _BUSY * passed_s[-1])][0]


def _totals(digests: Mapping[str, Document]) -> Document | None:
    if not digests:
        return None
    return {
        "routers": len(digests),
        "seconds": round(median(digest["seconds"] for digest in digests.values())),
        **{
            key: round(sum(digest[key] for digest in digests.values()), 1)
            for key in ("mean_mbps", "busy_mbps")
        },
    }


def _advised_moves(advice: Sequence[Document], strained: Mapping[str, float]) -> list[Document]:
    """For each strained router, its typical piece of advice. The best is first."""
    by_router = defaultdict(list)
    for event in advice:
        gain, channel = event.get("gain_mbps"), event.get("channel")
        if (
            event["router"] in strained
            and isinstance(gain, int | float)
            and isinstance(channel, int)
        ):
            here = channel_label(event.get("was"), event.get("was_width_mhz"), event.get("band"))
            there = channel_label(channel, event.get("width_mhz"), event.get("band"))
            to = f"a new link on its channel {there}" if here == there else f"channel {there}"
            by_router[event["router"]].append((float(gain), channel, to))
    typical = {router: sorted(each)[len(each) // 2] for router, each in by_router.items()}
    return [
        {"router": router, "channel": channel, "gain_mbps": gain, "to": to}
        for router, (gain, channel, to) in sorted(typical.items(), key=lambda item: -item[1][0])
    ]


def _gain_mbps(
    statuses: Sequence[Status], carried_mbps: float, uplinks: Sequence[Document]
) -> tuple[float, float]:
    """What the radios could carry beyond today's load, as far as the uplinks have room for it."""
    low, high = (max(mbps - carried_mbps, 0.0) for mbps in tuned_mbps(statuses, carried_mbps))
    room = sum(u["capacity_mbps"] * (1 - u["busy_use"]) for u in uplinks if not u["full"])
    return min(low, _FULL_UPLINK * room), min(high, room)


def _verdict(
    before: Document | None,
    statuses: Sequence[Status],
    uplinks: Sequence[Document],
    strained: Mapping[str, float],
    gain_mbps: tuple[float, float],
) -> tuple[str, str]:
    if before is None or before["seconds"] < LEAST_S:
        return "unknown", "the mesh has not been watched in observe mode for long enough"
    if uplinks and all(uplink["full"] for uplink in uplinks):
        return "no", "the uplink is the bottleneck, and no channel can widen it"
    radios = [radio for status in statuses for radio in status.radios]
    if not strained and all(radio.busy is None for radio in radios):
        return "unknown", "no radio reports how busy its channel is"
    if not strained:
        return "no", "no router's radios are short of airtime"
    if all(radio.stays and not radio.moves_with_band for radio in radios):
        return "no", "radios are short of airtime, but none is free to move"
    if not uplinks:
        return "unknown", "no gateway reports, so the uplink may be the bottleneck"
    return verdict_on(gain_mbps, before["busy_mbps"])


def verdict_on(gain_mbps: tuple[float, float], busy_mbps: float) -> tuple[str, str]:
    """For a mesh whose radios are short of airtime and can move."""
    low, high = gain_mbps
    worthwhile = max(_LEAST_MBPS, _WORTHWHILE * busy_mbps)
    if high < worthwhile:
        return "no", "radios are short of airtime, but other channels would add little"
    if low < worthwhile:
        return "maybe", "radios are short of airtime, but little is sure to come of other channels"
    return "yes", "radios are short of airtime, the uplink is not, and other channels would help"
