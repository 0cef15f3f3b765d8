"""On real interfaces, in a namespace of their own. VLANs and batman-adv are in tests/vm."""

import json
import subprocess

import pytest

from meshtune_agent.kernel.way_out import WayOut
from tests.agent.namespace import printed_by

AT = "02:00:00:00:00:09"
# Each step builds on the last. m0 is the mesh point.
STEPS = {
    "ip link add m0 up type veth peer name far; ip link add wan up type veth peer name isp": None,
    "ip link set far up; ip link set isp up; ip route add default dev wan": "wan",
    "ip route replace default dev m0": None,
    "ip link add link m0 name top up type macvlan; ip route replace default dev top": None,
    "ip link add lan up type bridge; ip link set top master lan; ip link set wan master lan": None,
    "ip addr add 10.0.0.2/24 dev lan; ip route replace default via 10.0.0.1": None,
    f"ip neigh add 10.0.0.1 lladdr {AT} dev lan; bridge fdb add {AT} dev wan master static": "lan",
    f"bridge fdb del {AT} dev wan master": "lan",
    f"bridge fdb add {AT} dev top master static": None,
}


@pytest.fixture(scope="module")
def seen():
    return printed_by("tests.agent.kernel.test_way_out")


@pytest.mark.parametrize("step", STEPS)
def test_only_a_next_hop_that_is_not_over_the_mesh_is_a_way_out(seen, step):
    assert seen[step] == STEPS[step]


def test_the_operator_may_name_the_uplink(seen):
    assert seen["declared"] == ["lan", None]


def after(step, way_out):
    subprocess.run(["sh", "-ec", step], check=True)
    return way_out.device()


if __name__ == "__main__":
    way_out = WayOut(["m0"])
    found = {step: after(step, way_out) for step in STEPS}
    print(json.dumps(found | {"declared": [WayOut(["m0"], n).device() for n in ("lan", "wan")]}))
