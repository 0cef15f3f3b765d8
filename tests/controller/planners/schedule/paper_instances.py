"""The meshes and the 22 requests of Cao, Wu and Berry, Section 5.2."""

from dataclasses import replace

from meshtune_controller.generators import hexagonal_points, lattice_mesh, random_mesh
from meshtune_controller.planners.schedule.instances import mesh_problem
from meshtune_controller.planners.schedule.problem import Request

# At this spacing only next-door nodes are in range: 156 links.
TRIANGULAR = mesh_problem(lattice_mesh("triangular", hexagonal_points(61), spacing_m=200))
RANDOM = mesh_problem(random_mesh(61, seed=1, side_m=200 * 61**0.5))

_SOURCES = "37 41 39 38 57 18 55 29 3 22 25 43 41 39 60 34 54 45 29 16 23 11"
_TARGETS = "0 43 21 33 6 52 10 20 36 9 44 42 53 38 48 0 0 57 0 20 37 29"
_PACKETS = "70 60 50 40 30 20 10 70 60 50 40 30 20 10 80 50 60 70 40 30 20 30"
REQUESTS = tuple(map(Request, *(map(int, each.split()) for each in (_SOURCES, _TARGETS, _PACKETS))))


def posed(mesh, radios, channels, requests=REQUESTS, **more):
    radios = (radios,) * len(mesh.names)
    return replace(mesh, radios=radios, channels=channels, requests=requests, **more)
