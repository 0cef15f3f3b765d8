"""A planned mesh, drawn: the links that carry its traffic, in the colours of their channels."""

from collections.abc import Collection
from pathlib import Path

from meshtune_controller.channel_plan import tuning_text
from meshtune_controller.planners.labels import labels_by_id
from meshtune_controller.topology.drawing import INK, Drawing, channel_colour
from meshtune_controller.topology.graph import joined_pairs, places_of
from meshtune_emulation.planning.channels import Tuned
from meshtune_emulation.planning.trial import Speeds


def draw_plan(
    tuned: Tuned, before: Speeds, title: str, path: Path, upgraded: Collection[str] = ()
) -> None:
    mesh, after = tuned.mesh, tuned.after
    drawing = Drawing(title, places_of(mesh), joined_pairs(mesh))
    for rank, channel in enumerate(sorted({each for _, _, each in after.links if each})):
        pairs = [(a, b) for a, b, each in after.links if each == channel]
        drawing.lines(pairs, color=channel_colour(rank), linewidth=2.2, label=tuning_text(channel))
    if cables := [(cable.a, cable.b) for cable in mesh.cables]:
        drawing.lines(cables, color=INK, linestyle="dashed", linewidth=1.4, label="cable")
    drawing.routers([router.id for router in mesh.routers if router.gateway])
    drawing.rings(upgraded, "upgraded")
    below = {
        home: f"{before.homes.get(home, 0):.0f} → {mbps:.0f} Mb/s"
        for home, mbps in after.homes.items()
    }
    drawing.labels(labels_by_id(mesh), below)
    drawing.save(path)
