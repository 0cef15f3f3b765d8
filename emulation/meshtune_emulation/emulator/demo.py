"""The demo: the mesh as it runs today, then tuning, then an interferer on the busiest cell.

Each stage lasts until the mesh has done what it is about, and its words come from its figures.
"""

import asyncio
import time
from collections import Counter

from meshtune_controller.scenario import Interferer
from meshtune_emulation.emulator.display import Display
from meshtune_emulation.emulator.mesh import Mesh
from meshtune_emulation.medium.antenna import Antenna
from meshtune_emulation.metrics import Metrics

_UNTUNED_S, _JAMMED_S, _MEASURE_S, _LONGEST_S = 8.0, 4.0, 5.0, 120.0
# The share of the offer that counts as carrying it.
_ENOUGH = 0.9


async def demonstrate(mesh: Mesh, display: Display) -> dict[str, Metrics]:
    """No agent may have started yet. Returns the figures of each stage."""
    stages = {}
    display.say("1. As it runs today: all on the same channels, with no agent.", "heading")
    await asyncio.sleep(_UNTUNED_S)
    stages["static channels"] = mesh.meter.metrics(_MEASURE_S)

    display.say(
        "2. Tuning: agents start, and choose channels, widths, power and routes.", "heading"
    )
    await mesh.start_agents()
    metrics = await _until_carried(mesh, display)
    stages["tuned" if metrics.delivery >= _ENOUGH else "still tuning"] = metrics

    victim = _busiest_receiver(mesh)
    place = mesh.job.scenario.routers[victim.node.index]
    display.say(
        f"3. Another network starts on channel {victim.channel}, beside {place.id}.", "heading"
    )
    x, y = place.x or 0.0, place.y or 0.0
    for number in victim.channel.subchannels:
        jammer = Interferer(id=f"demo-{number}", x=x - 40, y=y, channel=number, duty=0.6)
        mesh.air.set_interferer(jammer)
    await asyncio.sleep(_JAMMED_S)
    stages["interferer on"] = mesh.meter.metrics(_JAMMED_S - 1)
    metrics = await _until_carried(mesh, display)
    stages["recovered" if metrics.delivery >= _ENOUGH else "not recovered"] = metrics
    return stages


async def _until_carried(mesh: Mesh, display: Display) -> Metrics:
    """Until radios have moved, and the offer has been carried for a whole measurement since."""
    began_at = time.monotonic()
    while (now := time.monotonic()) < began_at + _LONGEST_S:
        metrics = mesh.meter.metrics(_MEASURE_S)
        if began_at < mesh.moved_at < now - _MEASURE_S and metrics.delivery >= _ENOUGH:
            display.say(f"The mesh now carries {metrics.delivery:.0%} of the offer.", "heading")
            return metrics
        await asyncio.sleep(0.5)
    metrics = mesh.meter.metrics(_MEASURE_S)
    display.say(f"The demo waits no longer, at {metrics.delivery:.0%} of the offer.", "warning")
    return metrics


def _busiest_receiver(mesh: Mesh) -> Antenna:
    received = Counter[Antenna]()
    for (_, receiver), fate in mesh.fabric.fates.items():
        received[receiver] += round(fate.mbps * 1000)
    return max(received, key=received.__getitem__)
