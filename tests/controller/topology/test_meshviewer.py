import pytest

from meshtune_agent.errors import InputError
from meshtune_emulation.comparison.contenders import start_simulation
from meshtune_emulation.simulator.outcome import settle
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


def _map(tmp_path, nodes, links, *words):
    """Nodes are by id, and a link is its ends, its type, its two qualities and its addresses."""
    keys = ("source", "target", "type", "source_tq", "target_tq", "source_addr", "target_addr")
    document = {
        "nodes": [{"node_id": each} | more for each, more in nodes.items()],
        "links": [dict(zip(keys, link, strict=False)) for link in links],
    }
    return load(saved(tmp_path, document), "--island", "all", *words)[0]


@pytest.mark.parametrize("filler", ["-", "", "00:00:00:00:00:00", "None", "02:aa"])
@pytest.mark.parametrize("back", [1, 0, None])
def test_tunnels_make_the_gateways_whatever_fills_the_next_hop(tmp_path, filler, back):
    nodes = {key: {"gateway": filler, "gateway_nexthop": filler} for key in "abc"}
    nodes["hub"] = nodes["a"] | {"is_gateway": True}
    links = [("a", "hub", "vpn", 1, back), ("hub", "b", "vpn", back, 1), ("a", "c", "wifi")]
    mesh = _map(tmp_path, nodes, links)
    assert (ids(mesh), gateways(mesh)) == (["a", "b", "c"], ["a", "b"])


def test_a_next_hop_outside_the_map_is_an_uplink_and_a_neighbours_address_is_not(tmp_path):
    hops = {"0a": "02:99", "0b": "0A", "0c": "02:0A:01", "0d": "-"}
    nodes = {each: {"gateway": "02:77", "gateway_nexthop": hop} for each, hop in hops.items()}
    links = [("0a", other, "wifi", 1, 1, "02:0a:01") for other in ("0b", "0c", "0d")]
    assert gateways(_map(tmp_path, nodes, links)) == ["0a"]


def test_servers_may_be_cabled_together_or_unlisted(tmp_path):
    nodes = {"a": {"vpn": True}, "b": {}, "c": {}} | {key: {"is_gateway": True} for key in "st"}
    links = [("a", "s", "vpn"), ("b", "t", "vpn"), ("s", "t", "other"), ("c", "far", "vpn")]
    mesh = _map(tmp_path, nodes, [*links, ("b", "c", "wifi")])
    assert (ids(mesh), gateways(mesh), mesh.cables) == (list("abc"), list("abc"), ())


def test_a_link_that_one_end_reports_counts_only_if_it_is_in_use(tmp_path):
    nodes = {"a": {"vpn": True}, "b": {"gateway_nexthop": "a"}, "c": {}}
    mesh = _map(tmp_path, nodes, [("b", "a", "wifi", 0.5, 0), ("c", "a", "wifi", 0.5, 0)])
    assert [(link.a, link.b, link.signal_dbm) for link in mesh.links] == [("a", "b", -83)]


def test_routers_have_the_radios_that_the_map_shows_at_any_standard(tmp_path):
    links = [("a", "b", "wifi", 1, 1, "a0", "b0"), ("a", "c", "wifi", 1, 1, "a1", "c0")]
    mesh = _map(tmp_path, {key: {} for key in "abc"}, links, "--standard", "ac")
    assert ([router.radio_count for router in mesh.routers], mesh.standard) == ([2, 1, 1], "ac")


def test_links_of_a_band_are_wifi_in_that_band_and_carry_traffic(tmp_path):
    nodes = {"a": {"vpn": True}, "b": {}, "c": {}}
    mesh = _map(tmp_path, nodes, [("a", "b", "wifi24"), ("a", "c", "WiFi 5GHz")], "--flows", 2)
    firsts = [[radio[0] for radio in router.radio_channels] for router in mesh.routers]
    assert (firsts, mesh.cables) == ([[1, 36], [1], [36]], ())
    assert settle(start_simulation(mesh, "none", 1), 2).metrics.delivery == 1


@pytest.mark.parametrize("word", ["wifi4", "Wi-Fi 6", "wifi6e", "wifi7"])
def test_a_generation_of_wifi_is_no_cable(tmp_path, word):
    mesh = _map(tmp_path, {key: {} for key in "abc"}, [("a", "b", "wifi"), ("a", "c", word)])
    assert (len(mesh.links), mesh.cables) == (2, ())


@pytest.mark.parametrize("key", ["links", "edges"])
def test_a_plain_graph_is_a_map_of_clean_links(tmp_path, key):
    nodes = [{"id": 1, "name": "lab"}, {"id": 2, "gateway": True}]
    mesh, _ = load(saved(tmp_path, {"nodes": nodes, key: [{"source": 1, "target": 2}]}))
    assert (mesh.routers[0].name, gateways(mesh), mesh.links[0].signal_dbm) == ("lab", ["2"], -68)


def test_a_link_finds_its_node_in_another_case_if_only_one_fits(tmp_path):
    nodes = {each: {} for each in ("mill", "farm", "ab", "AB")}
    mesh = _map(tmp_path, nodes, [("Mill ", "farm", "wifi"), ("Ab", "farm", "wifi")])
    assert [(link.a, link.b) for link in mesh.links] == [("farm", "mill")]
