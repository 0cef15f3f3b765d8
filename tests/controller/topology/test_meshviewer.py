import pytest

from meshtune_agent.errors import InputError
from tests.controller.topology.meshes import TOWN, gateways, ids, load, saved


@pytest.fixture
def town(tmp_path):
    return load(saved(tmp_path, TOWN), "--island", "all")


def test_measured_links_stand_whatever_the_distance(town):
    signals = {(link.a, link.b): link.signal_dbm for link in town[0].links}
    assert signals == {("a", "b"): -78, ("b", "c"): -68, ("d", "e"): -68}
    church, dish = town[0].routers[:2]
    assert dish.y - church.y == pytest.approx(6005, abs=5)


def test_a_vpn_link_makes_a_gateway_and_its_server_is_left_out(town):
    assert (ids(town[0]), gateways(town[0])) == (list("abcde"), ["e"])
    assert [(cable.a, cable.b) for cable in town[0].cables] == [("c", "d")]


def test_an_empty_or_zero_position_is_no_position(town):
    assert [router.id for router in town[0].routers if router.x is None] == ["c", "d"]


@pytest.mark.parametrize(
    "said", ["1 offline router: gone", "1 VPN server", "carrying nothing", "2 routers with no pos"]
)
def test_what_was_left_out_is_reported(town, said):
    assert any(said in note for note in town[1])


def test_a_next_hop_that_is_a_far_gateway_reveals_a_hidden_vpn_link(tmp_path):
    nodes = [
        {"node_id": "a", "gateway": "b", "gateway_nexthop": "b"},
        {"node_id": "b", "gateway": "far", "gateway_nexthop": "far"},
    ]
    links = [{"source": "a", "target": "b", "type": "wifi"}]
    assert gateways(load(saved(tmp_path, {"nodes": nodes, "links": links}))[0]) == ["b"]


def test_links_are_never_guessed_from_positions(tmp_path):
    mesh, _ = load(saved(tmp_path, TOWN | {"links": []}), "--island", "all")
    assert {router.radio_count for router in mesh.routers} == {0}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"nodes": [{"node_id": "a"}] * 2}, "'a' appears 2 times"),
        ({"nodes": [{"hostname": "a"}]}, r"nodes\[0\].node_id: Field required"),
        ({"nodes": []}, "no router that is online"),
        ({"links": [{"source": "a", "target": "b", "source_tq": 255}]}, r"links\[0\].source_tq"),
    ],
)
def test_a_broken_map_is_refused_with_the_place(tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        load(saved(tmp_path, TOWN | change))
