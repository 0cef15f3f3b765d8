"""The demo: static channels, then tuning, then an interferer on the busiest cell."""

import asyncio
from collections import Counter

from meshtune_controller.scenario import Interferer
from meshtune_emulation.emulator.display import Display
from meshtune_emulation.emulator.mesh import Mesh
from meshtune_emulation.layout import ANCHOR_MESH_ID
from meshtune_emulation.medium.antenna import Antenna
from meshtune_emulation.metrics import Metrics

_STATIC_S, _TUNING_S, _JAMMED_S, _RECOVERY_S = 8.0, 34.0, 3.5, 20.0
_MEASURE_S = 4.0


async def demonstrate(mesh: Mesh, display: Display) -> dict[str, Metrics]:
    """The mesh must have started with the policy `static`."""
    stages = {}
    display.say("1. Static: every router has its radios on the same channels.", "heading")
    await asyncio.sleep(_STATIC_S)
    stages["static channels"] = mesh.meter.metrics(_MEASURE_S)

    display.say("2. Tuning: the agents change to the policy auto.", "heading")
    mesh.reconfigure("auto", "full")
    await asyncio.sleep(_TUNING_S)
    stages["tuned"] = mesh.meter.metrics(_MEASURE_S)

    victim = _busiest_receiver(mesh)
    place = mesh.job.scenario.routers[victim.node.index]
    display.say(
        f"3. An interferer starts on channel {victim.channel}, beside {place.id}.", "heading"
    )
    x, y = place.x or 0.0, place.y or 0.0
    mesh.air.set_interferer(
        Interferer(id="demo", x=x + 20, y=y, channel=victim.channel.subchannel, duty=0.95)
    )
    await asyncio.sleep(_JAMMED_S)
    stages["interferer on"] = mesh.meter.metrics(_JAMMED_S - 1)
    await asyncio.sleep(_RECOVERY_S)
    stages["recovered"] = mesh.meter.metrics(_MEASURE_S)
    return stages


def _busiest_receiver(mesh: Mesh) -> Antenna:
    """Of the free radios, if any carries traffic."""
    received = Counter[Antenna]()
    for (_, receiver), fate in mesh.fabric.fates.items():
        received[receiver] += round(fate.mbps * 1000)
    return max(received, key=lambda each: (each.mesh_id != ANCHOR_MESH_ID, received[each]))
