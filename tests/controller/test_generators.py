import math

import pytest

from meshtune_agent.errors import InputError
from meshtune_controller.generators import hexagonal_points, random_mesh
from meshtune_controller.topology.graph import wifi_islands


def test_fifty_random_routers_are_the_setting_of_the_glcp_paper():
    mesh = random_mesh(50, seed=3)
    exits = {router.id for router in mesh.routers if router.gateway}
    sources = {flow.source for flow in mesh.flows}
    assert (len(exits), len(sources), exits & sources) == (4, 25, set())
    assert {(flow.target, flow.mbps) for flow in mesh.flows} == {("gateway", 10)}
    assert 900 < max(max(router.x, router.y) for router in mesh.routers) <= 1000


@pytest.mark.parametrize("seed", range(10))
def test_a_sparse_random_mesh_is_still_connected(seed):
    assert len(wifi_islands(random_mesh(12, seed=seed, side_m=900))) == 1


def test_the_seed_decides_the_mesh():
    assert random_mesh(20, seed=1) == random_mesh(20, seed=1) != random_mesh(20, seed=2)


def test_routers_that_cannot_connect_are_refused():
    with pytest.raises(InputError, match="do not connect"):
        random_mesh(30, seed=1, side_m=100_000)


def test_four_hexagonal_rings_have_156_links():
    points = hexagonal_points(61)
    assert sum(math.isclose(math.dist(p, q), 1) for p in points for q in points) == 2 * 156
