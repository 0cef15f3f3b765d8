"""Is tuning worth enabling, and what has it done since? docs/monitoring.md has the method."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from statistics import fmean, median

from meshtune_agent.telemetry.schema import Status
from meshtune_agent.telemetry.topics import Document
from meshtune_controller.monitor.headroom import tuned_mbps
from meshtune_controller.monitor.store import Sample

# With less than this of observing, there is no verdict. With less than a day, it is provisional.
LEAST_S, _DAY_S = 30.0, 86_400.0
# Busy times are the top tenth of samples.
_BUSY = 0.9
_FULL_UPLINK = 0.85
# A router matters if its radios are strained for this much of the time.
_OFTEN = 0.02
_LEAST_MBPS, _WORTHWHILE = 1.0, 0.1


def assess(
    statuses: Sequence[Status],
    histories: Iterable[tuple[str, Sequence[Sample]]],
    advice: Sequence[Document],
) -> Document:
    """`advice` is the `would move` events of the same time as the histories."""
    phases: dict[bool, dict[str, Document]] = {False: {}, True: {}}
    for router, samples in histories:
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
        "provisional": before is None or before["seconds"] < _DAY_S,
        "gain_mbps": (round(low_mbps), round(high_mbps)) if verdict in ("yes", "maybe") else None,
        "unmeasured_channels": sorted(allowed - measured),
        "uplink_is_bottleneck": bool(uplinks) and all(uplink["full"] for uplink in uplinks),
        "uplinks": uplinks,
        "strained": dict(sorted(strained.items(), key=lambda item: -item[1])),
        "advised_moves": moves,
        "observing": before,
        "tuning": after,
    }


def _digest(samples: Sequence[Sample]) -> Document:
    carried = [s.uplink_mbps for s in samples if s.uplink_mbps is not None]
    uses = [s.uplink_use for s in samples if s.uplink_use is not None]
    gaps = [b.time - a.time for a, b in pairwise(samples)]
    # A gap much longer than the usual is time in the other phase, or without telemetry.
    longest_s = 10 * median(gaps) if gaps else 0.0
    return {
        "seconds": sum(min(gap, longest_s) for gap in gaps),
        "strained": round(fmean(sample.strained for sample in samples), 3),
        "mean_mbps": fmean(carried) if carried else 0.0,
        "busy_mbps": round(_at_busy_times(carried), 1) if carried else 0.0,
        "busy_use": round(_at_busy_times(uses), 2) if uses else None,
    }


def _at_busy_times(values: Sequence[float]) -> float:
    return sorted(values)[int(_BUSY * (len(values) - 1))]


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
            by_router[event["router"]].append((float(gain), channel))
    typical = {router: sorted(each)[len(each) // 2] for router, each in by_router.items()}
    return [
        {"router": router, "channel": channel, "gain_mbps": gain}
        for router, (gain, channel) in sorted(typical.items(), key=lambda item: -item[1][0])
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
    low, high = gain_mbps
    worthwhile = max(_LEAST_MBPS, _WORTHWHILE * before["busy_mbps"])
    if high < worthwhile:
        return "no", "radios are short of airtime, but other channels would add little"
    if low < worthwhile:
        return "maybe", "radios are short of airtime, but little is sure to come of other channels"
    return "yes", "radios are short of airtime, the uplink is not, and there are radios to spare"
