"""The demo: the mesh as it runs today, then tuning, then an interferer on the busiest cell."""

import asyncio
from collections import Counter

from meshtune_controller.scenario import Interferer
from meshtune_emulation.emulator.display import Display
from meshtune_emulation.emulator.mesh import Mesh
from meshtune_emulation.medium.antenna import Antenna
from meshtune_emulation.metrics import Metrics

_STATIC_S, _TUNING_S, _JAMMED_S, _RECOVERY_S = 6.0, 46.0, 3.5, 26.0
_MEASURE_S = 4.0


async def demonstrate(mesh: Mesh, display: Display) -> dict[str, Metrics]:
    """The mesh must have started with the mode `observe`."""
    stages = {}
    display.say(
        "1. As it runs today: all on the same channels, and the agents only observe.", "heading"
    )
    await asyncio.sleep(_STATIC_S)
    stages["static channels"] = mesh.meter.metrics(_MEASURE_S)

    display.say(
        "2. Tuning: the agents may now choose channels, widths, power and routes.", "heading"
    )
    mesh.reconfigure("auto", "full")
    await asyncio.sleep(_TUNING_S)
    stages["tuned"] = mesh.meter.metrics(_MEASURE_S)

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
    await asyncio.sleep(_RECOVERY_S)
    stages["recovered"] = mesh.meter.metrics(_MEASURE_S)
    return stages


def _busiest_receiver(mesh: Mesh) -> Antenna:
    received = Counter[Antenna]()
    for (_, receiver), fate in mesh.fabric.fates.items():
        received[receiver] += round(fate.mbps * 1000)
    return max(received, key=received.__getitem__)
