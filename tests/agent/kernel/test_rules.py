"""The operator's policy routing keeps its effect on a client whose packets are forwarded."""

import time

import pytest

from tests.agent.kernel.street import CLIENT, on_street
from tests.emulation.inside import wait_for

pytestmark = pytest.mark.live

# Each shuts the client out.
BLOCKS = {
    "a mark with no mask": "fwmark 0x1 lookup 100",
    "a mark with a mask": "fwmark 0x1/0xff lookup 100",
    "an address": "from {client} lookup 100",
    "an address, late in the list": "from {client} lookup 100 pref 32000",
    "an address, last before main": "from {client} lookup 100 pref 32765",
    "an interface": "iif lan prohibit pref 30000",
}
MARKING = """nft 'table inet own {
    chain marks { type filter hook prerouting priority mangle; iifname lan meta mark set 0x1; }
    chain guard { type filter hook forward priority -300; iifname lan meta mark != 0x1 drop; }
}'"""


def each_family(street, verb, rule):
    for family, client in CLIENT.items():
        street.sh("leaf", f"ip -{family} rule {verb} {rule.format(client=client)}")


def ways(street):
    return [street.way(family) for family in CLIENT]


def experiments(street):
    street.sh("leaf", "for v in -4 -6; do ip $v route add prohibit default table 100; done")
    street.sh("leaf", MARKING)
    first = ("from {client} lookup 100", "fwmark 0x1 lookup 100")
    for rule in first:
        each_family(street, "add", rule)
    street.start("gate"), street.start("leaf")
    wait_for(lambda: street.way(name="leaf") == "fast", 60, "the agents' route")
    seen = {"before the agent": []}
    for rule in first:
        seen["before the agent"] += ways(street)
        each_family(street, "del", rule)
    for name, rule in BLOCKS.items():
        street.wait_for_way("fast")
        each_family(street, "add", rule)
        wait_for(lambda: ways(street) == [None, None], 3, f"the block by {name}")
        wait_for(lambda: street.way(name="leaf") == "fast", 10, "the router's own route")
        seen[name] = ways(street)
        each_family(street, "del", rule)
    street.wait_for_way("fast")
    seen["marked"] = ways(street)

    each_family(street, "add", "from {client} prohibit pref 40000")
    street.sh("leaf", "ip route del default; ip -6 route del default")
    wait_for(lambda: ways(street) == [None, None], 10, "the rule after main")
    street.sh("client", "ip addr add 10.1.0.3/24 dev lan")
    wait_for(lambda: street.way(options="-I 10.1.0.3") == "fast", 10, "another client's route")
    seen["no default"] = ways(street)
    street.sh("leaf", "ip route add default via 10.2.0.1; ip -6 route add default via fd00:2::1")
    street.wait_for_way("fast")
    seen["repairs"] = street.logs("leaf", "kernel state put back")

    street.sh("leaf", "ip route add prohibit default metric 9")
    time.sleep(1.5)
    seen["spare kill switch"] = street.way()
    street.sh("leaf", "ip route del default via 10.2.0.1")
    wait_for(lambda: street.way(6) == "slow", 10, "standing aside")
    seen["kill switch"] = street.way(options="-I 10.1.0.3")
    street.sh("leaf", "ip route add default via 10.2.0.1")
    street.wait_for_way("fast")

    street.sh("leaf", "ip route add default via 10.2.0.1 table 7; ip rule add iif fast lookup 7")
    street.wait_for_way("slow")
    seen["doctor"] = street.doctor("leaf")
    seen["status"] = street.command("leaf", "status")
    return seen


@pytest.fixture(scope="module")
def seen():
    return on_street(experiments)


def test_rules_that_were_there_first_keep_the_client_in(seen):
    assert seen["before the agent"] == [None] * 4


@pytest.mark.parametrize("rule", BLOCKS)
def test_a_rule_that_comes_later_keeps_the_client_in(seen, rule):
    assert seen[rule] == [None, None]


def test_a_mark_that_no_rule_tests_is_tuned_and_the_firewall_sees_it_unchanged(seen):
    assert seen["marked"] == ["fast", "fast"]


def test_a_rule_after_main_holds_while_main_has_no_default_and_others_still_get_out(seen):
    assert seen["no default"] == [None, None]


def test_a_refusing_default_route_holds_once_it_is_the_best(seen):
    assert (seen["spare kill switch"], seen["kill switch"]) == ("fast", None)


def test_making_way_is_not_logged_as_damage(seen):
    assert seen["repairs"] == []


def test_the_agent_stands_aside_for_a_rule_that_takes_what_neighbours_send(seen):
    assert "takes forwarded traffic" in seen["doctor"]
    assert "standing aside: IPv4 rule 32764 takes forwarded traffic" in seen["status"]
