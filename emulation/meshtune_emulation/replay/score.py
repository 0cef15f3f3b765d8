"""The paper's four metrics for a snapshot, from the packets that ns-3 delivers."""

from collections import defaultdict

from meshtune_agent.errors import InputError
from meshtune_controller.scenario import GATEWAY
from meshtune_controller.snapshot import Snapshot
from meshtune_emulation.medium.contention import PACKET_BITS
from meshtune_emulation.metrics import Metrics, measure
from meshtune_emulation.replay.program import run_program
from meshtune_emulation.replay.script import sent_mbps, write_script

# Every frame is offered to every radio on its channel, so the time grows with the square of this.
MAX_ROUTERS = 500
# Each takes memory until the end.
MAX_PACKETS = 20_000_000
# Long enough for the queues to fill.
WARMUP_S = 1.5


def replay(snapshot: Snapshot, seconds: float = 1.0, seed: int = 1) -> Metrics:
    """Delivery and fairness count what was offered, admitted or not."""
    _check_size(snapshot, seconds)
    lines = iter(run_program(write_script(snapshot), WARMUP_S, seconds, seed).splitlines())
    gateways = {router.id for router in snapshot.routers if router.gateway}
    offered: dict[object, float] = defaultdict(float)
    packets: dict[object, float] = defaultdict(float)
    waited_s: dict[object, float] = defaultdict(float)
    for i, entry in enumerate(snapshot.flows):
        # The entries of a download, one for each gateway that it enters by, are one flow.
        flow = entry.target if entry.source in gateways and entry.target != GATEWAY else i
        arrived, delay_s = map(float, next(lines).split()) if sent_mbps(entry) else (0.0, 0.0)
        offered[flow] += entry.mbps
        packets[flow] += arrived
        waited_s[flow] += delay_s
    return measure(
        list(offered.values()),
        [count * PACKET_BITS / 1e6 / seconds for count in packets.values()],
        [waited_s[flow] / (count or 1) for flow, count in packets.items()],
    )


def _check_size(snapshot: Snapshot, seconds: float) -> None:
    if len(snapshot.routers) > MAX_ROUTERS:
        raise InputError(f"a replay takes {MAX_ROUTERS} routers, not {len(snapshot.routers):,}")
    packets = sum(map(sent_mbps, snapshot.flows)) * 1e6 * (WARMUP_S + seconds) / PACKET_BITS
    if packets > MAX_PACKETS:
        raise InputError(
            f"its flows would send {packets:,.0f} packets; the most is {MAX_PACKETS:,}"
        )
