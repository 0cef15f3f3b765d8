"""The paper's four metrics for a snapshot, from the packets that ns-3 delivers."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from meshtune_agent.errors import InputError
from meshtune_controller.scenario import GATEWAY
from meshtune_controller.snapshot import Snapshot
from meshtune_emulation.medium.rates import FRAMING
from meshtune_emulation.metrics import Metrics, measure
from meshtune_emulation.replay.program import run_program
from meshtune_emulation.replay.script import sent_mbps, write_script

# Every frame is offered to every radio on its channel, so the time grows with the square of this.
MAX_ROUTERS = 500
# Each takes memory until the end.
MAX_PACKETS = 20_000_000
# Long enough for the queues to fill.
WARMUP_S = 1.5


class Arrival(NamedTuple):
    mbps: float
    delay_s: float


def arrivals(
    snapshot: Snapshot, seconds: float = 1.0, seed: int = 1, warmup_s: float = WARMUP_S
) -> list[Arrival]:
    """One for each entry of the snapshot's flows."""
    _check_size(snapshot, seconds)
    lines = iter(run_program(write_script(snapshot), warmup_s, seconds, seed).splitlines())
    found = []
    for entry in snapshot.flows:
        packets, waited_s = map(float, next(lines).split()) if sent_mbps(entry) else (0.0, 0.0)
        mbps = packets * _packet_bits(snapshot) / 1e6 / seconds
        found.append(Arrival(mbps, waited_s / (packets or 1)))
    return found


def replay(snapshot: Snapshot, seconds: float = 1.0, seed: int = 1) -> Metrics:
    return score(snapshot, arrivals(snapshot, seconds, seed))


def score(snapshot: Snapshot, arrived: Sequence[Arrival]) -> Metrics:
    """Delivery and fairness count what was offered, admitted or not."""
    gateways = {router.id for router in snapshot.routers if router.gateway}
    offered: dict[object, float] = defaultdict(float)
    delivered: dict[object, float] = defaultdict(float)
    waited: dict[object, float] = defaultdict(float)
    for i, (entry, arrival) in enumerate(zip(snapshot.flows, arrived, strict=True)):
        # The entries of a download, one for each gateway that it enters by, are one flow.
        flow = entry.target if entry.source in gateways and entry.target != GATEWAY else i
        offered[flow] += entry.mbps
        delivered[flow] += arrival.mbps
        waited[flow] += arrival.mbps * arrival.delay_s
    return measure(
        list(offered.values()),
        list(delivered.values()),
        [waited[flow] / (mbps or 1) for flow, mbps in delivered.items()],
    )


def _packet_bits(snapshot: Snapshot) -> int:
    return 8 * FRAMING[snapshot.standard].packet_bytes


def _check_size(snapshot: Snapshot, seconds: float) -> None:
    if len(snapshot.routers) > MAX_ROUTERS:
        raise InputError(f"a replay takes {MAX_ROUTERS} routers, not {len(snapshot.routers):,}")
    packets = (
        sum(map(sent_mbps, snapshot.flows)) * 1e6 * (WARMUP_S + seconds) / _packet_bits(snapshot)
    )
    if packets > MAX_PACKETS:
        raise InputError(
            f"its flows would send {packets:,.0f} packets; the most is {MAX_PACKETS:,}"
        )
