"""Copied prefixes and names, and exits that take only some of IPv6."""

import pytest

from meshtune_agent.core.routing.prefixes import conflicts_among
from meshtune_agent.core.view import Choice, Plan
from meshtune_agent.core.wire.messages import Clients, Conflict
from tests.agent.core.meshes import ac_mesh

DOWNLOADS = [("gateway", name, 1) for name in "bcde"]
PREFIX = "2001:db8:1::/48"


def two_branches(paths="abc ade"):
    return ac_mesh(paths, [36], DOWNLOADS, width_mhz=20)


def delivered(mesh):
    return [round(delivery.mbps, 1) for delivery in mesh.traffic.deliveries]


def prefixes(mesh, name):
    return mesh.by_name[name].node.prefixes


@pytest.mark.parametrize("knows", [True, False])
@pytest.mark.parametrize("owner", "ace")
def test_a_copied_prefix_harms_nobody_and_is_reported_with_both_routers(owner, knows):
    mesh = two_branches()
    copied = prefixes(mesh, owner)[0]
    mesh.settings["d"] = {"prefixes": (*prefixes(mesh, "d"), copied)}
    mesh.readings["d"] = {"held_prefixes": prefixes(mesh, "d") if knows else None}
    assert delivered(mesh.run(15)) == [1.0] * 4
    warnings = mesh.logs("prefix listed twice")
    assert {(w["prefix"], *sorted(w["routers"])) for w in warnings} == {
        (copied, *sorted((owner, "d")))
    }
    assert [w["router"] for w in warnings].count("d") == 1
    assert (copied in mesh.by_name["a"].installed.downloads) == (knows and owner != "a")


def test_a_prefix_that_is_put_right_is_routed_again():
    mesh = two_branches()
    mesh.settings["d"] = {"prefixes": prefixes(mesh, "c")}
    mesh.run(10).settings.clear()
    mesh.power("d", False).power("d", True).run(20)
    assert len(mesh.by_name["a"].installed.downloads) == 8
    assert not any(mesh.agent(name).routes.conflicts for name in mesh.names)


def test_of_nested_prefixes_the_wider_is_left_to_the_base_routing():
    routers = [Clients("a", ("10.1.2.0/24", "10.2.0.0/24")), Clients("b", ("10.1.0.0/16",))]
    assert conflicts_among(routers) == [Conflict("10.1.0.0/16", ("b", "a"), contested=True)]


def test_a_mesh_of_copies_has_no_more_conflicts_than_routers():
    assert len(conflicts_among(Clients(f"r{n}", ("192.168.1.0/24",)) for n in range(1000))) == 999


@pytest.mark.parametrize(("first", "second"), ["bd", "bc", "ce", "ab", "ae"])
def test_two_routers_of_one_name_both_work_and_are_reported(first, second):
    mesh = two_branches()
    mesh.settings[second] = {"name": first}
    assert delivered(mesh.run(20)) == [1.0] * 4
    assert len(mesh.by_name["a"].installed.downloads) == 8
    assert not mesh.logs("neighbour lost", "route lost")
    devices = sorted(mesh.agent(name).routes.own.device for name in (first, second))
    assert {(w["name"], *sorted(w["routers"])) for w in mesh.logs("name used twice")} == {
        (first, *devices)
    }


def test_a_namesake_gets_its_name_back_when_the_other_has_gone():
    mesh = two_branches()
    mesh.settings["d"] = {"name": "b"}
    aliased = next(n for n in mesh.run(5).agent("a").neighbours.values() if n.name != "b")
    gone = "d" if aliased.macs == (mesh.antenna("b", 0).radio.mac,) else "b"
    assert mesh.power(gone, False).run(16).agent("a").neighbours == {"b": aliased}


@pytest.mark.parametrize("sources", [(), (PREFIX,), ("::/0",)])
def test_ipv6_takes_our_routes_only_from_the_sources_that_the_exit_takes(sources):
    mesh = two_branches().run(6)
    mesh.readings["a"] = {"ipv6_exits": sources}
    mesh.run(3)
    assert {mesh.by_name[name].installed.ipv6_sources for name in "bcde"} == {sources}
    assert mesh.next_hops("c") == {"b"}


def test_a_router_with_an_ipv6_uplink_of_its_own_keeps_it_and_does_not_offer_it():
    mesh = two_branches()
    mesh.readings["b"] = {"ipv6_exits": ("::/0",)}
    mesh.run(6)
    sources = [mesh.by_name[name].installed.ipv6_sources for name in "bcd"]
    assert sources == [(), (), ("::/0",)]


def test_an_idle_routers_new_split_reaches_the_gateway_through_a_relay():
    weights = {"c": 99, "d": 1}

    class Split:
        def decide(self, view, rng):
            return Plan([Choice(p, weights.get(p.onward.name, 1)) for p in view.pairs])

    mesh = ac_mesh("abce afde", [36], policy=Split, width_mhz=20).run(30)
    weights.update(c=70, d=30)
    (prefix, *_) = mesh.by_name["e"].node.prefixes
    hops = mesh.run(8).by_name["a"].installed.downloads[prefix]
    assert sorted(hop.weight for hop in hops) == [30, 70]
