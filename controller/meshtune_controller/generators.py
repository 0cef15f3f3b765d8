"""Seeded meshes and traffic: random, grid, hexagonal and line."""

import math
import random
from collections.abc import Iterator, Sequence
from itertools import count, islice

import numpy as np

from meshtune_agent.errors import InputError
from meshtune_controller.channel_plan import CHANNELS_2GHZ, CHANNELS_5GHZ, Standard
from meshtune_controller.scenario import GATEWAY, MAX_ROUTERS, Flow, Router, Scenario
from meshtune_controller.scenario_file import parse_scenario

Point = tuple[float, float]

DEFAULT_MBPS = 10.0
# Neighbours on a lattice just reach the top rate.
LATTICE_SPACING_M = 100.0
# The GLCP paper has 50 routers, 4 gateways and up to 25 flows on a square kilometre.
RANDOM_SPACING_M = 1000 / math.sqrt(50)
_GATEWAY_SHARE = 4 / 50
# At full power a link this long has an SNR of 9 dB: the lowest rates, with a margin.
RELIABLE_RANGE_M = 275.0
# What OpenWrt sets by default.
_USUAL_MHZ: dict[Standard, int] = {"a": 20, "n": 20, "ac": 80, "ax": 80}
_MAX_DRAWS = 1000
_MAX_ROUTERS_DRAWN = 200_000


def random_mesh(
    routers: int,
    *,
    seed: int,
    gateways: int | None = None,
    flows: int | None = None,
    mbps: float = DEFAULT_MBPS,
    radios: int = 4,
    downloads: bool = False,
    side_m: float | None = None,
) -> Scenario:
    """A connected mesh, uniform in a square. The defaults scale the GLCP paper's setting."""
    _check_size(routers)
    side_m = side_m or RANDOM_SPACING_M * math.sqrt(routers)
    points = connected_points(routers, side_m, RELIABLE_RANGE_M, random.Random(seed))
    exits = range(_gateway_count(routers, gateways))
    mesh = _mesh(f"random:{routers}", points, exits, radios)
    return with_flows(mesh, seed=seed, flows=flows, mbps=mbps, downloads=downloads)


def lattice_mesh(
    name: str,
    points: Sequence[Point],
    *,
    spacing_m: float = LATTICE_SPACING_M,
    gateways: int | None = None,
) -> Scenario:
    """Routers at `points` and no flows. Each gateway after the first is farthest from the rest."""
    xy = np.array(points) * spacing_m
    exits = [0]
    distance = np.full(len(xy), np.inf)
    while len(exits) < _gateway_count(len(xy), gateways):
        distance = np.minimum(distance, np.hypot(*(xy - xy[exits[-1]]).T))
        exits.append(int(distance.argmax()))
    return _mesh(name, xy.tolist(), exits, radios=4)


def grid_points(columns: int, rows: int) -> list[Point]:
    _check_size(columns * rows)
    return [(x, y) for y in range(rows) for x in range(columns)]


def hexagonal_points(routers: int) -> list[Point]:
    """Rings around a centre, six neighbours each: 7, 19, 37 and 61 routers fill their last ring."""
    _check_size(routers)
    return [(q + r / 2, r * math.sqrt(3) / 2) for q, r in islice(_axial_spiral(), routers)]


def connected_points(points: int, side: float, reach: float, rng: random.Random) -> list[Point]:
    """Uniform in a square, drawn again until steps of at most `reach` join them all."""
    for _ in range(min(_MAX_DRAWS, _MAX_ROUTERS_DRAWN // points)):
        drawn = [(rng.uniform(0, side), rng.uniform(0, side)) for _ in range(points)]
        if _is_connected(drawn, reach):
            return drawn
    raise InputError(
        f"{points} routers in a square of side {side:.0f} m do not connect: place them closer"
    )


def with_flows(
    mesh: Scenario,
    *,
    seed: int,
    flows: int | None = None,
    mbps: float = DEFAULT_MBPS,
    downloads: bool = False,
    among: Sequence[str] | None = None,
) -> Scenario:
    """`mesh` with flows between the gateways and random routers: by default, half of them."""
    if among is None:
        among = [router.id for router in mesh.routers if not router.gateway]
    if flows is None:
        flows = min(len(among), len(mesh.routers) // 2)
    if flows > len(among):
        raise InputError(f"{flows} flows need as many routers behind a gateway, not {len(among)}")
    ends = random.Random(f"flows {seed}").sample(among, flows)
    return with_flow_at_each(mesh, ends, mbps, downloads)


def with_flow_at_each(
    mesh: Scenario, ends: Sequence[str], mbps: float, downloads: bool
) -> Scenario:
    made = tuple(
        Flow(source=GATEWAY, target=end, mbps=mbps) if downloads else Flow(source=end, mbps=mbps)
        for end in ends
    )
    return mesh.model_copy(update={"flows": made})


def with_radio_count(router: Router, count: int) -> Router:
    """They are other radios, so what it said of each no longer holds."""
    unsaid = dict.fromkeys(("radio_channels", "start_channels", "mesh_radios"))
    return router.model_copy(update={"radio_count": count, **unsaid})


def with_hardware(
    mesh: Scenario,
    standard: Standard | None = None,
    width_mhz: int | None = None,
    *,
    dual_band: bool = False,
) -> Scenario:
    """A dual-band router has a radio in 2.4 GHz and one in 5, and is 802.11ac at least."""
    changes: dict[str, object] = {}
    if dual_band:
        standard = standard or ("ac" if mesh.standard == "a" else None)
        routers = [with_radio_count(each, 2) if each.radio_count else each for each in mesh.routers]
        changes |= {"routers": routers, "channels": CHANNELS_2GHZ + CHANNELS_5GHZ}
    if standard and standard != mesh.standard:
        changes |= {"standard": standard, "width_mhz": _USUAL_MHZ[standard]}
    if width_mhz:
        changes["width_mhz"] = width_mhz
    return parse_scenario(dict(mesh) | changes, "the mesh, with these options") if changes else mesh


def _mesh(name: str, points: Sequence[Point], gateways: Sequence[int], radios: int) -> Scenario:
    exits = set(gateways)
    routers = tuple(
        Router(id=f"r{i}", x=round(x, 1), y=round(y, 1), gateway=i in exits, radio_count=radios)
        for i, (x, y) in enumerate(points)
    )
    return Scenario(name=name, routers=routers)


def _check_size(routers: int) -> None:
    if not 1 <= routers <= MAX_ROUTERS:
        raise InputError(f"a mesh has 1 to {MAX_ROUTERS:,} routers, not {routers:,}")


def _gateway_count(routers: int, wanted: int | None) -> int:
    if wanted is None:
        return max(1, round(routers * _GATEWAY_SHARE))
    if not 1 <= wanted <= routers:
        raise InputError(f"{routers} routers can have 1 to {routers} gateways, not {wanted}")
    return wanted


def _axial_spiral() -> Iterator[tuple[int, int]]:
    yield 0, 0
    for ring in count(1):
        q, r = ring, 0
        for dq, dr in ((-1, 1), (-1, 0), (0, -1), (1, -1), (1, 0), (0, 1)):
            for _ in range(ring):
                yield q, r
                q, r = q + dq, r + dr


def _is_connected(points: Sequence[Point], reach: float) -> bool:
    unseen = np.array([complex(*point) for point in points])
    frontier, unseen = [unseen[0]], unseen[1:]
    while frontier and len(unseen):
        near = np.abs(unseen - frontier.pop()) <= reach
        frontier.extend(unseen[near])
        unseen = unseen[~near]
    return not len(unseen)
