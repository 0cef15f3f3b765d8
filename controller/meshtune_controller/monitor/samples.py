"""A router's figures over a stretch of time: means, peaks, and the whole of its worst moment."""

import json
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from meshtune_agent.telemetry.schema import Status
from meshtune_agent.telemetry.topics import compact
from meshtune_controller.monitor.bottleneck import uplink_use
from meshtune_controller.monitor.health import HELD_BACK, Health
from meshtune_controller.monitor.path import Hop
from meshtune_controller.monitor.stored_status import stored_status

# Stored moments cannot be read without this very text. Never change it.
_DICTIONARY = (
    b" would help, and meshtune moves when it finds one that pays. Failing that, it takes more"
    b" channels, another radio or a nearer gateway. Mb/s wanted. The bottleneck: channel , on the"
    b" link from  busy with the mesh's own traffic. Its clients are idle. It gets the  Mb/s that"
    b' its clients want.","gateway":{"group":"","up":true,"capacity_mbps":,"sent_mbps":,'
    b'{"router":"","agent_version":"0.1.0","address":"10.","driven_by":null,"boot":"","uptime_s":'
    b',"interval_s":10.0,"commands":0,"commands_rejected":0,"journal":[1,],"mode":"observe","mode"'
    b':"full","on_trial":false,"paused":false,"policy":"auto","routed":true,"standing_aside":null,'
    b'"gateway":null,"demand_mbps":,"capacity_mbps":,"upload_mbps":0.0,"download_mbps":0.0,'
    b'"upload_limit_mbps":null,"clients":{"sent_mbps":,"received_mbps":,"held_mbps":0.0,'
    b'"limit_mbps":null,"guessed":false},"moves":0,"refused":0,"anchor_stage":"steady","banned":[]'
    b',"radios":[{"band":5,"width_mhz":20,"interface":"mesh0","channel":36,"power_dbm":20,"up":true'
    b',"busy":0.,"airtime":0.,"strained":false,"dropped":0.0,"best_mbps":,"stays":"it is the anchor'
    b'","moves_with_band":false,"pinned":null,"channels":[36,40,44,48,52,56,60,64,149,153,157,161],'
    b'"widest_mhz":20}],"links":[{"band":5,"width_mhz":20,"neighbour":"","interface":"mesh1",'
    b'"channel":,"mbps":,"share":1.0,"rate_mbps":,"signal_dbm":-,"retry_share":0.,"onward":1.0,'
    b'"round_trip_ms":null,"ping_loss":0.0}],"neighbours":{"},"heard_s":{"},"foreign":{"36":0.0,'
    b'"40":0.0},"foreign_age_s":{"36":1.0,"40":1.0}}'
)


class Moment(NamedTuple):
    """One status, and what was made of it then."""

    at: float
    status: Status
    health: Health
    # Those of the agent's earlier runs.
    earlier_moves: int = 0

    def packed(self) -> bytes:
        head = compact([self.at, self.earlier_moves, self.health])
        packer = zlib.compressobj(wbits=-12, memLevel=4, zdict=_DICTIONARY)
        return packer.compress(f"{head}\n{self.status.model_dump_json()}".encode()) + packer.flush()

    @classmethod
    def unpacked(cls, data: bytes) -> "Moment":
        """Raises ValueError or TypeError."""
        try:
            text = zlib.decompressobj(wbits=-12, zdict=_DICTIONARY).decompress(data)
        except zlib.error as error:
            raise ValueError(str(error)) from None
        head, _, status = text.partition(b"\n")
        at, earlier_moves, fields = json.loads(head)
        health = Health(*fields)
        health = health._replace(path=[Hop(*hop) for hop in health.path])
        return cls(at, stored_status(status), health, earlier_moves)


class Sample(NamedTuple):
    """Figures are means unless their names say otherwise. None was not measured."""

    # When it begins, when the last status in it came, and how much of it the router reported for.
    time: float
    last_at: float
    seconds: float
    tuning: bool
    demand_mbps: float
    capacity_mbps: float
    # The share of the time for which a radio was short of airtime.
    strained: float
    # Of a gateway: both directions together, and the fuller one's share of the capacity.
    uplink_mbps: float | None
    uplink_use: float | None
    # As JSON: the channel, busy share, width and band of each. Older rows have the first two.
    radios: str
    wants_mbps: float | None = None
    gets_mbps: float | None = None
    latency_ms: float | None = None
    loss: float | None = None
    # The one that it used longest, and that link's figures.
    next_hop: str | None = None
    signal_dbm: float | None = None
    retry_share: float | None = None
    peak_demand_mbps: float | None = None
    peak_uplink_mbps: float | None = None
    peak_wants_mbps: float | None = None
    peak_latency_ms: float | None = None
    peak_loss: float | None = None
    peak_retry_share: float | None = None
    least_signal_dbm: float | None = None
    # The least share of what it wanted that it got.
    least_served: float | None = None
    # That of its worst moment, and that moment, packed.
    severity: float | None = None
    moment: bytes | None = None
    # The share of the time in which its clients got less than they might have. For the whole mesh,
    # the mean of the homes that were not idle.
    held_back: float | None = None
    # The bottleneck that held it back longest, and the router at which that was.
    cause: str | None = None
    cause_at: str | None = None
    # Of the whole mesh: its routers' trouble added up, in which one that is offline counts 1.
    peak_trouble: float | None = None

    @property
    def held_back_s(self) -> float:
        return (self.held_back or 0.0) * self.seconds

    @classmethod
    def of(cls, at: float, status: Status, health: Health | None = None) -> "Sample":
        mbps = None
        if (uplink := status.gateway) and uplink.sent_mbps is not None:
            mbps = uplink.sent_mbps + (uplink.received_mbps or 0.0)
        sample = cls(
            time=at,
            last_at=at,
            seconds=status.interval_s,
            tuning=status.mode != "observe",
            demand_mbps=status.demand_mbps,
            capacity_mbps=status.capacity_mbps,
            strained=any(radio.strained for radio in status.radios),
            uplink_mbps=mbps,
            uplink_use=uplink_use(status),
            radios=compact([(r.channel, r.busy, r.width_mhz, r.band) for r in status.radios]),
            peak_demand_mbps=status.demand_mbps,
            peak_uplink_mbps=mbps,
        )
        return sample.judged(health) if health else sample

    def judged(self, health: Health) -> "Sample":
        first = health.path[0] if health.path else None
        signal_dbm, retry_share = (first.signal_dbm, first.retry_share) if first else (None, None)
        return self._replace(
            wants_mbps=health.wants_mbps,
            gets_mbps=health.gets_mbps,
            latency_ms=health.latency_ms,
            loss=health.loss,
            next_hop=health.next_hop,
            signal_dbm=signal_dbm,
            retry_share=retry_share,
            peak_wants_mbps=health.wants_mbps,
            peak_latency_ms=health.latency_ms,
            peak_loss=health.loss,
            peak_retry_share=retry_share,
            least_signal_dbm=signal_dbm,
            least_served=health.served,
            severity=health.severity,
            held_back=float(health.state in HELD_BACK),
            cause=health.cause,
            cause_at=health.at,
        )


COLUMNS = ", ".join(Sample._fields)
INSERT = f"INSERT INTO samples (router, tier, {COLUMNS}) VALUES (?, ?{', ?' * len(Sample._fields)})"
_MEANS = (
    "demand_mbps", "capacity_mbps", "strained", "uplink_mbps", "uplink_use", "wants_mbps",
    "gets_mbps", "latency_ms", "loss", "signal_dbm", "retry_share", "held_back",
)  # fmt: skip
_EXTREMES: dict[str, Callable[..., float | None]] = {
    name: max if name.startswith("peak_") else min
    for name in Sample._fields
    if name.startswith(("peak_", "least_"))
}


def merged(samples: Sequence[Sample], start: float) -> Sample:
    """One for all of them, which are in order of time."""
    if len(samples) == 1:
        return samples[0]._replace(time=start)
    columns: dict[str, Any] = dict(zip(Sample._fields, zip(*samples, strict=True), strict=True))
    weights = [max(seconds, 0.001) for seconds in columns["seconds"]]
    figures: dict[str, Any] = {name: mean_of(columns[name], weights) for name in _MEANS}
    for name, extreme in _EXTREMES.items():
        figures[name] = extreme((v for v in columns[name] if v is not None), default=None)
    worst = _telling(samples)
    used = Counter[str | None]()
    for next_hop, weight in zip(columns["next_hop"], weights, strict=True):
        used[next_hop] += round(1000 * weight)
    return Sample(
        time=start,
        last_at=samples[-1].last_at,
        seconds=sum(columns["seconds"]),
        tuning=(mean_of(columns["tuning"], weights) or 0.0) >= 0.5,
        radios=samples[-1].radios,
        next_hop=max(used, key=used.__getitem__),
        severity=max((s for s in columns["severity"] if s is not None), default=None),
        moment=worst.moment,
        cause=worst.cause,
        cause_at=worst.cause_at,
        **figures,
    )


def _telling(samples: Sequence[Sample]) -> Sample:
    """The worst of those with the cause that prevailed: a fault's first moments may mislead."""
    lacked: dict[str | None, float] = defaultdict(float)
    for sample in samples:
        if sample.held_back:
            lacked[sample.cause] += sample.held_back_s * (sample.severity or 0.0)
    cause = max(lacked, key=lacked.__getitem__, default=None)
    # Of moments that are equally good, the busiest says most.
    return max(samples, key=lambda s: (s.cause == cause, s.severity or 0, s.peak_demand_mbps or 0))


def in_steps(samples: Iterable[Sample], step_s: float) -> list[Sample]:
    """One for each `step_s` that has any."""
    steps = groupby(samples, key=lambda sample: sample.time // step_s)
    return [merged(list(some), number * step_s) for number, some in steps]


def mean_of(values: Sequence[float | None], weights: Sequence[float]) -> float | None:
    total = weight = 0.0
    for value, each in zip(values, weights, strict=True):
        if value is not None:
            total, weight = total + value * each, weight + each
    return round(total / weight, 4) if weight else None
