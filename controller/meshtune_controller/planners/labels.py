"""What tables, pictures and messages call a router. JSON has its id."""

from collections import Counter

from meshtune_controller.generators import Point
from meshtune_controller.scenario import Scenario
from meshtune_controller.topology.graph import places_of


def labels_of(mesh: Scenario) -> tuple[str, ...]:
    """Each router's name, or its id where the name could mean another router too."""
    uses = Counter(word for router in mesh.routers for word in {router.id, router.name})
    return tuple(r.name if r.name and uses[r.name] == 1 else r.id for r in mesh.routers)


def labels_by_id(mesh: Scenario) -> dict[str, str]:
    return dict(zip((router.id for router in mesh.routers), labels_of(mesh), strict=True))


def labelled_places(mesh: Scenario) -> dict[str, Point | None]:
    return dict(zip(labels_of(mesh), places_of(mesh).values(), strict=True))
