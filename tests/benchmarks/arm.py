"""Runs tests of tests/vm on emulated ARM processors: `./run bench arm [armv7|aarch64] [TEST...]`.

Those chosen here send each kind of netlink message that the agent packs by hand.
"""

import os
import subprocess
import sys

from meshtune_emulation.vm.arm import BOARDS

TESTS = (
    "test_agents.py::test_agents_move_a_link_and_lower_its_power_and_a_stop_undoes_both[sae]",
    "test_agents.py::test_an_overloaded_source_is_limited_over_fq_codel_and_a_stop_removes_that",
    "test_agents.py::test_the_anchor_moves_over_two_hops_and_becomes_the_baseline",
    "test_driver.py::test_finds_and_measures_radios_by_itself[nl80211]",
    "test_driver.py::test_joins_a_cell_moves_it_and_comes_back[nl80211-kernel]",
    "test_driver.py::test_listens_on_another_channel_and_keeps_its_peer[nl80211]",
    "test_setup.py",
)


def main(arguments):
    boards = [word for word in arguments if word in BOARDS] or list(BOARDS)
    tests = [word for word in arguments if word not in BOARDS] or [f"tests/vm/{t}" for t in TESTS]
    failed = False
    for board in boards:
        print(f"=== {board}, on an emulated {BOARDS[board].cpu}", flush=True)
        command = [sys.executable, "-m", "pytest", "-v", "--timeout=1800", "-m", "", *tests]
        failed |= subprocess.call(command, env=os.environ | {"VM_BOARD": board}) != 0
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
