"""Real agents beside a base routing that has its own ideas of IPv6 and of client networks."""

from pathlib import Path

import pytest

from tests.agent.kernel.street import on_street
from tests.emulation.inside import wait_for

pytestmark = pytest.mark.live

CLIENTS = "fd00:1::/64"
# A third router, with no agent, has 10.9.0.0/24. The leaf lists it, and much more than it has.
NEIGHBOUR = """
    ip -n gate link add name side up type veth peer name side netns internet
    ip -n gate addr add 10.8.0.1/24 dev side; ip -n gate route add 10.9.0.0/24 via 10.8.0.2
    ip -n internet link set side up; ip -n internet addr add 10.8.0.2/24 dev side
    ip -n internet addr add 10.9.0.1/32 dev lo
"""
SECOND_UPLINK = """
    ip -n leaf link add name six up type veth peer name six netns internet
    ip -n internet link set six up
    ip -n leaf addr add 2001:db8:6::2/64 dev six; ip -n internet addr add 2001:db8:6::1/64 dev six
    ip -n internet route add fd00:1::/64 via 2001:db8:6::2
    ip -n leaf route replace ::/0 via 2001:db8:6::1
"""


def experiments(street):
    def ours():
        return street.sh("leaf", "ip -6 route show table 202", check=False)

    def forwarded_by_gate():
        return int(street.sh("gate", "awk '/Ip6OutForwDatagrams/{print $2}' /proc/net/snmp6"))

    street.sh("gate", NEIGHBOUR)
    config = Path("/run/leaf.toml")
    config.write_text(config.read_text().replace('"10.1.0.0/24"', '"10.1.0.0/16", "10.9.0.0/24"'))
    street.start("gate"), street.start("leaf")
    street.wait_for_way("fast", 6, seconds=90)
    wait_for(lambda: street.logs("leaf", "prefix not routed"), 30, "the warning")
    seen = {
        "downloads": street.sh("gate", "ip route show table 201"),
        "bystander": street.sh("client", "ping -c1 -W3 10.9.0.1", check=False),
        "warning": street.logs("leaf", "prefix not routed")[0]["prefix"],
        "leaf's doctor": street.doctor("leaf"),
    }

    street.sh("gate", "ip route add blackhole 10.1.0.2")
    wait_for(lambda: street.way() is None, 30, "the null route")
    seen["null route"] = street.sh("gate", "ip route show table 201; ip route del 10.1.0.2")

    street.sh("leaf", f"ip route add ::/0 from {CLIENTS} via fd00:2::1")
    street.wait_for_way("slow", 6)
    seen["another's source"] = ours()
    street.sh("gate", f"ip route add ::/0 from {CLIENTS} via 2001:db8::1; ip route del ::/0")
    street.wait_for_way("fast", 6)
    seen["its source"] = ours()

    street.sh("gate", f"ip route del ::/0 from {CLIENTS}; ip route add ::/0 via fd00:2::2")
    wait_for(lambda: not ours(), 30, "the withdrawal")
    street.sh("leaf", f"ip route del ::/0 from {CLIENTS}; {SECOND_UPLINK}")
    wait_for(lambda: street.way(6), 30, "the other uplink")
    before = forwarded_by_gate()
    street.wait_for_way("fast")
    seen["no uplink"] = [bool(street.way(6)), forwarded_by_gate() - before, street.way(4)]
    seen["gate's doctor"] = street.doctor("gate")
    street.sh("gate", "ip route replace prohibit default")
    wait_for(lambda: street.logs("gate", "standing aside"), 30, "the kill switch")
    seen["kill switch"] = street.logs("gate", "standing aside")[0]["why"]
    seen["repairs"] = street.logs("leaf", "kernel state put back")
    return seen


@pytest.fixture(scope="module")
def seen():
    return on_street(experiments)


def test_a_router_draws_only_the_traffic_that_ends_at_it(seen):
    assert [line.split()[0] for line in seen["downloads"].splitlines()] == ["10.1.0.0/24"]
    assert "1 received" in seen["bystander"]
    assert seen["warning"] == "10.9.0.0/24"


def test_a_source_specific_default_route_holds_unless_our_exit_takes_that_source(seen):
    assert f"throw default from {CLIENTS}" in seen["another's source"]
    assert seen["its source"].startswith(f"default from {CLIENTS} via fe80:")
    assert seen["its source"].count("default") == 1
    assert not seen["repairs"]


def test_ipv6_keeps_away_from_a_gateway_that_would_send_it_back(seen):
    assert seen["no uplink"] == [True, 0, "fast"]


def test_a_null_route_for_one_client_holds_inside_a_download_route(seen):
    assert "throw 10.1.0.2" in seen["null route"] and "10.1.0.0/24 via" in seen["null route"]


def test_a_gateway_obeys_its_kill_switch_when_its_uplink_is_down(seen):
    assert "refuses traffic" in seen["kill switch"]


def test_the_doctor_finds_each(seen):
    assert "10.9.0.0/24 does not end at this router" in seen["leaf's doctor"]
    assert "of 10.1.0.0/16, only 10.1.0.0/24 ends" in seen["leaf's doctor"]
    assert "IPv6 is left to the base routing" in seen["gate's doctor"]
