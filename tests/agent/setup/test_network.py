"""On real interfaces, in a namespace of their own. batman-adv is in tests/vm."""

import json
import subprocess

import pytest

from meshtune_agent.setup import network
from tests.agent.namespace import printed_by

# Each step builds on the last, and gives the uplink and the mode that fits. m0 is the mesh point.
STEPS = {
    "ip link add m0 up type veth peer name far; ip link add wan up type bridge": [None, "full"],
    "ip route add default dev m0": [None, "full"],
    "ip route replace default dev wan": ["wan", "full"],
    "ip link add lan up type bridge; ip link set m0 master lan": ["wan", "radios"],
    "ip route replace default dev lan": [None, "radios"],
    "ip link add link lan name top up type macvlan; ip route replace default dev top": [
        None,
        "radios",
    ],
}


@pytest.fixture(scope="module")
def seen():
    return printed_by("tests.agent.setup.test_network")


@pytest.mark.parametrize("step", STEPS)
def test_only_a_default_route_that_avoids_the_mesh_makes_a_gateway(seen, step):
    assert seen[step] == STEPS[step]


def test_a_mesh_that_forwards_by_itself_fits_mode_radios():
    assert network.fit([], mesh_forwards=True).mode == "radios"


def after(step):
    subprocess.run(["sh", "-ec", step], check=True)
    return network.uplink(["m0"]), network.fit(["m0"], mesh_forwards=False).mode


if __name__ == "__main__":
    print(json.dumps({step: after(step) for step in STEPS}))
