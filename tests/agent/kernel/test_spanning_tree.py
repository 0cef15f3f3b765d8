"""On a real bridge, in a namespace of its own."""

import json
import subprocess

from meshtune_agent.kernel.interfaces import blocked_s
from tests.agent.namespace import printed_by

STEPS = {
    "mount -t sysfs sysfs /sys; ip link add m0 up type veth peer name far": 0,
    "ip link add lan up type bridge forward_delay 800; ip link set m0 master lan": 0,
    "ip link set lan type bridge stp_state 1": 16,
}


def test_a_port_is_blocked_for_two_forward_delays_if_its_bridge_runs_stp():
    assert printed_by("tests.agent.kernel.test_spanning_tree") == STEPS


def after(step):
    subprocess.run(["sh", "-ec", step], check=True)
    return blocked_s("m0")


if __name__ == "__main__":
    print(json.dumps({step: after(step) for step in STEPS}))
