"""The packed netlink messages, in a namespace of their own, as iproute2 reads them back."""

import errno
import json
import socket
import subprocess

import pytest

from meshtune_agent.config.schema import RoutingConfig
from meshtune_agent.kernel.qdiscs import Htb
from meshtune_agent.kernel.routes import Route, RouteTables
from meshtune_agent.netlink.client import ROUTE, Netlink
from tests.agent.namespace import printed_by

MANY = 3000


def sh(command):
    return subprocess.run(command, shell=True, check=True, capture_output=True, text=True).stdout


def refusal(call, *arguments):
    with pytest.raises(OSError) as caught:
        call(*arguments)
    return caught.value.errno


def routes(netlink, a, b):
    tables = RouteTables(RoutingConfig(), netlink)
    seen = {"at first": len(tables.read())}
    split = tuple(sorted(((a, "fe80::1", 1), (b, "fe80::2", 100))))
    lone = ((a, "fe80::1", 1),)
    wanted = {
        Route(202, "0.0.0.0/0"): split,
        Route(202, "::/0"): split,
        Route(201, "10.1.0.0/24"): (),
        Route(201, "fd00:1::/64"): (),
        Route(201, "fd00:2::/64"): lone,
        **{Route(201, f"10.2.{n // 256}.{n % 256}/32"): lone for n in range(MANY)},
    }
    for route, paths in wanted.items():
        tables.put(route, ((b, "fe80::7", 3), (b, "fe80::8", 4)))
        tables.put(route, paths)
    sh("ip route add 10.9.0.0/24 dev a table 201; ip route add 10.8.0.0/24 dev a proto 201")
    seen["differences"] = list(tables.read().items() ^ wanted.items())
    for family in "46":
        (default,) = json.loads(sh(f"ip -j -{family} route show table 202"))
        seen[family] = {hop["dev"]: hop["weight"] for hop in default["nexthops"]}
    seen["no link"] = refusal(tables.put, Route(201, "10.3.0.0/24"), ((999, "fe80::1", 1),))
    for route in [*wanted, Route(201, "10.9.0.0/24"), Route(202, "::/0")]:
        tables.delete(route)
    return seen | {"left": sh("ip route show table 201").split()[:1], "ours": len(tables.read())}


def queues(netlink, a, b):
    sh("""tc qdisc add dev a root handle 5: htb; tc qdisc add dev b root handle 5: htb
        tc class add dev b parent 5: classid 5:a htb rate 8mbit burst 9000 cburst 9000 quantum 1514
        tc qdisc add dev b parent 5:a handle a: bfifo limit 50000""")
    htb = Htb(netlink, a, 5)
    for number, rate, limit in ((10, 5000, 2000), (10, 1_000_000, 50000), (11, 10**10, 10**10)):
        htb.set_rate(number, rate, 9000)
        htb.set_fifo(number, limit)
    seen = {"fast": sh("tc class show dev a classid 5:b")}
    htb.delete(11)
    for name in "ab":
        seen[name] = sh(f"tc -d class show dev {name}; tc qdisc show dev {name} | grep bfifo")
    return seen | {"classes": [sorted(htb.classes()), Htb(netlink, a, 6).classes()]}


@pytest.fixture(scope="module")
def seen():
    return printed_by("tests.agent.kernel.test_netlink")


def test_routes_are_read_back_as_they_were_put_however_many(seen):
    assert (seen["at first"], seen["differences"]) == (0, [])


@pytest.mark.parametrize("family", "46")
def test_the_kernel_has_the_weights(seen, family):
    assert seen[family] == {"a": 1, "b": 100}


def test_only_our_own_routes_are_deleted(seen):
    assert (seen["ours"], seen["left"]) == (0, ["10.9.0.0/24"])


def test_a_refusal_comes_with_the_kernels_number(seen):
    assert seen["no link"] == errno.ENODEV


def test_classes_are_read_back_and_a_missing_qdisc_is_told_from_an_empty_one(seen):
    assert seen["classes"] == [[10], None]


def test_a_class_and_its_queue_are_what_tc_makes(seen):
    assert "rate 8Mbit" in seen["a"] and seen["a"] == seen["b"]


def test_a_rate_may_pass_32_bits(seen):
    assert "rate 80Gbit" in seen["fast"]


if __name__ == "__main__":
    sh("ip link add name a type veth peer name b; ip link set dev a up; ip link set dev b up")
    where = (Netlink(ROUTE), *map(socket.if_nametoindex, "ab"))
    print(json.dumps(routes(*where) | queues(*where)))
