import pytest

from meshtune_agent.core.events import ForwardingFailed
from meshtune_agent.core.wire.messages import UNREACHABLE
from tests.agent.core.meshes import Mesh, line

DIAMOND = [
    {"id": name, "x": x, "y": y, "gateway": name == "a", "radio_count": 1}
    for name, x, y in (("a", 0, 0), ("b", 190, 20), ("c", 190, -190), ("d", 380, 0))
]


def test_distance_is_airtime_so_two_fast_hops_beat_one_slow_one():
    mesh = Mesh(line(3, radios=1, spacing=170), policy="static").run(8)
    assert mesh.agent("c").neighbours["a"].loss_db
    assert mesh.next_hops("c") == {"b"}


@pytest.mark.parametrize(("fading_db", "percent"), [(0, range(1)), (3, range(30, 101))])
def test_a_link_at_the_edge_of_reception_is_shunned_only_where_signals_fade(fading_db, percent):
    signals = (("a", "b", -79), ("b", "c", -79), ("a", "c", -85))
    links = [{"a": a, "b": b, "signal_dbm": dbm} for a, b, dbm in signals]
    mesh = Mesh(line(3, radios=1), links=links, fading_db=fading_db).run(100)
    assert sum(mesh.run(5).next_hops("c") == {"b"} for _ in range(100)) in percent


def test_downloads_are_routed_back_over_the_same_links():
    mesh = Mesh(line(3)).run(6)
    prefixes = {name: set(mesh.by_name[name].node.prefixes) for name in "bc"}
    assert mesh.by_name["a"].installed.downloads.keys() == prefixes["b"] | prefixes["c"]
    assert mesh.by_name["b"].installed.downloads.keys() == prefixes["c"]


def test_a_neighbour_without_an_agent_is_never_a_next_hop():
    mesh = Mesh(line(3, b={"agent": False}), [("c", "gateway", 2)]).run(8)
    assert mesh.by_name["c"].installed.default is None
    assert mesh.mbps == pytest.approx(2)


def test_a_silent_next_hop_is_replaced_both_ways_within_one_and_a_half_seconds():
    mesh = Mesh(DIAMOND, [("d", "gateway", 1), ("gateway", "d", 1)]).run(10)
    assert mesh.next_hops("d") == {"b"}
    mesh.set_powered(mesh.by_name["b"], False)
    assert mesh.run_to(lambda: not mesh.stranded(), 5, step=0.02) < 1.5
    assert mesh.next_hops("d") == {"c"}


def test_a_router_may_route_through_its_former_child_once_released():
    mesh = Mesh(
        line(4, radios=1, d={"gateway": True, "exit_group": "east"}), [("b", "gateway", 1)]
    ).run(15)
    assert mesh.next_hops("b") == {"a"}
    mesh.by_name["a"].uplink_works = False
    mesh.run_to(lambda: mesh.next_hops("a") == {"b"} and mesh.next_hops("b") == {"c"}, 5)


def test_without_a_gateway_every_route_is_withdrawn_and_nothing_counts_to_infinity():
    mesh = Mesh(DIAMOND).run(8)
    mesh.by_name["a"].uplink_works = False
    mesh.run(4)
    assert {mesh.agent(name).feasibility.distance for name in "abcd"} == {UNREACHABLE}
    assert {host.installed.default for host in mesh.hosts.values()} == {None}


def test_a_router_with_traffic_keeps_its_exit_group_when_a_nearer_one_returns():
    mesh = Mesh(line(4, d={"gateway": True, "exit_group": "east"}), [("b", "gateway", 1)])
    mesh.by_name["a"].uplink_works = False
    assert mesh.run(15).next_hops("b") == {"c"}
    mesh.by_name["a"].uplink_works = True
    assert mesh.run(30).next_hops("b") == {"c"}
    mesh.traffic.flows = (mesh.traffic.flows[0].model_copy(update={"mbps": 0}),)
    mesh.by_name["b"].upload_mbps = 0
    assert mesh.run(130).next_hops("b") == {"a"}


def test_a_router_whose_kernel_refuses_its_routes_stops_advertising():
    mesh = Mesh(line(3)).run(6)
    mesh.handle(mesh.by_name["b"], ForwardingFailed("no memory"))
    assert not mesh.run(1).next_hops("c")
    assert mesh.run(15).next_hops("c") == {"b"}
