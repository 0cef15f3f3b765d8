"""Slots for the paper's 22 requests and for all pairs. Time is CPU time.

With --sweep, the paper's sweep of radios and channels for all pairs, on both meshes.
"""

import argparse
import sys
import time
from itertools import product

from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.schedule.instances import all_pairs
from meshtune_controller.planners.schedule.methods import TIME_LIMIT_S, plan_schedule
from tests.controller.planners.schedule.paper_instances import RANDOM, TRIANGULAR, posed

# By radios and channels, the slots not to exceed.
TARGETS = dict(
    zip(product((3, 4, 6), (4, 8, 12)), (140, 87, 88, 141, 65, 58, 140, 62, 42), strict=True)
)
MAX_SECONDS = 20
MAX_ALL_PAIRS_SECONDS = 5


def _compare(label, problem):
    def solve(method):
        return plan_schedule(problem, method, 1, Budget.of(TIME_LIMIT_S, time.process_time))

    started = time.process_time()
    answer = solve("default")
    seconds = time.process_time() - started
    print(
        f"{label}, {problem.radios[0]:2} radios, {problem.channels:3} channels:",
        f"aodv {solve('aodv').slots}, paper {solve('paper').slots},",
        f"default {answer.slots} in {seconds:.1f} s, bound {answer.lower_bound}",
        flush=True,
    )
    return answer.slots, seconds


def _all_pairs(name, mesh, radios, channels):
    return _compare(f"{name}, all pairs", posed(mesh, radios, channels, all_pairs(mesh, 250)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sweep", action="store_true")
    if parser.parse_args().sweep:
        for name, mesh in (("triangular", TRIANGULAR), ("random", RANDOM)):
            print(f"{name}: {len(mesh.links)} links")
            for setting in product((4, 8, 12, 16, 20), (8, 16, 32, 64, 128)):
                _all_pairs(name, mesh, *setting)
        return
    is_met = True
    for setting, target in TARGETS.items():
        slots, seconds = _compare("22 requests", posed(TRIANGULAR, *setting))
        is_met &= slots <= target and seconds <= MAX_SECONDS
    for setting in ((4, 8), (20, 8), (4, 128), (16, 128)):
        is_met &= _all_pairs("triangular", TRIANGULAR, *setting)[1] < MAX_ALL_PAIRS_SECONDS
    if not is_met:
        sys.exit("a target is missed")


if __name__ == "__main__":
    main()
