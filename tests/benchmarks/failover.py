"""In the emulator: the outage when a next hop dies, with the agents and then with babeld alone."""

import os
import signal
import time

from tests.emulation.emulator.test_failover import DIAMOND, outage_s
from tests.emulation.inside import in_mesh


def both(mesh):
    seen = {"agents": [], "babeld alone": []}
    for _ in range(3):
        seen["agents"].append(outage_s(mesh, 20))
        time.sleep(20)
    for _ in range(2):
        for name in mesh.routers:
            if pid := mesh.agent_pid(name):
                os.kill(pid, signal.SIGTERM)
        time.sleep(25)
        seen["babeld alone"].append(outage_s(mesh, 120))
        time.sleep(10)
    return seen


if __name__ == "__main__":
    for who, trials in in_mesh(DIAMOND, both, timeout=600).items():
        print(who, *(f"up {trial['up']:.2f} s, down {trial['down']:.2f} s;" for trial in trials))
