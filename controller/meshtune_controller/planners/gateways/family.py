"""Seeded instances in the paper's three shapes. It gives no numbers, so these are our own."""

import math
import random

from meshtune_agent.errors import InputError
from meshtune_controller.generators import Point, connected_points, grid_points
from meshtune_controller.planners.gateways.problem import Arc, Device, Problem, Site, Uplink

SHAPES = ("grid", "hex", "random")
MAX_SIZE = 1024

_LINES = ((500, 30), (1000, 50), (2000, 80))
_DEVICES_PER_SITE = 4
_DEVICE_RADIUS = 0.7
_ACCESS_RANGE = 0.75
_INTERFERENCE_RANGE = 2.05


def family_problem(
    shape: str, size: int, seed: int, delay_ms: float = 10.0, jitter_ms2: float = 30.0
) -> tuple[Problem, list[Point]]:
    """The problem, and where its sites stand, in units of the lattice's spacing."""
    rng = random.Random(seed)
    reach = 1.6 if shape == "random" else 1.05
    points = _points(shape, size, reach, rng)

    def near(point: Point, radius: float) -> list[int]:
        return [i for i, other in enumerate(points) if math.dist(point, other) <= radius]

    crowd = [len(near(point, _INTERFERENCE_RANGE)) - 1 for point in points]
    arcs = tuple(
        Arc(u, v, 1000 * 0.99 ** (crowd[u] + crowd[v]))
        for u, point in enumerate(points)
        for v in near(point, reach)
        if u != v
    )
    devices = []
    for number in range(_DEVICES_PER_SITE * size):
        x, y = points[number // _DEVICES_PER_SITE]
        radius, angle = _DEVICE_RADIUS * math.sqrt(rng.random()), rng.uniform(0, math.tau)
        in_range = near((x + radius * math.cos(angle), y + radius * math.sin(angle)), _ACCESS_RANGE)
        devices.append(Device(f"d{number}", rng.randint(20, 60), tuple(in_range), 800))
    sites = []
    for number in range(size):
        install = rng.randint(80, 120)
        uplinks = tuple(Uplink(capacity, install + line) for capacity, line in _LINES)
        sites.append(Site(f"r{number}", access_pps=400, inflow_pps=1600, uplinks=uplinks))
    return Problem(tuple(sites), arcs, tuple(devices), delay_ms, jitter_ms2), points


def _points(shape: str, size: int, reach: float, rng: random.Random) -> list[Point]:
    if shape == "random":
        return connected_points(size, math.sqrt(size), reach, rng)
    side = math.isqrt(size)
    if side * side != size:
        raise InputError(
            f"--size {size}: a {shape} has a square number of sites, such as {side**2}"
        )
    if shape == "grid":
        return grid_points(side, side)
    return [(x + y % 2 / 2, y * math.sqrt(3) / 2) for x, y in grid_points(side, side)]
