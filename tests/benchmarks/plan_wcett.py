"""Total WCETT on the paper's grids, by both methods. Time is CPU time."""

import random
import statistics
import subprocess
import sys
import time

from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.wcett.instances import grid_problem
from meshtune_controller.planners.wcett.methods import TIME_LIMIT_S, plan_wcett
from meshtune_controller.planners.wcett.two_stage import anneal_powers

# Side, demands and channels, and the total in ms not to exceed, to two decimals.
TARGETS = {
    (3, 6, 1): 10.78,
    (3, 6, 3): 2.46,
    (4, 4, 1): 12.45,
    (4, 4, 3): 2.51,
    (6, 4, 1): 23.90,
    (6, 4, 3): 4.87,
    (12, 4, 1): None,
    (50, 4, 1): None,
    (50, 4, 3): None,
}
MAX_SECONDS = 10
# Of 4,096 routers each.
LARGEST = ("--grid 64", "--grid 64 --channels 3", "grid:64x64 --flows 500 --mbps 0.01")


def _budget():
    return Budget.of(TIME_LIMIT_S, time.process_time)


def keeps_the_limit(words):
    """By the wall clock, for the whole command."""
    command = [sys.executable, "-m", "meshtune_emulation", "plan", "wcett", *words.split()]
    started = time.monotonic()
    status = subprocess.run(command, capture_output=True).returncode
    seconds = time.monotonic() - started
    print(
        f"plan wcett {words}: {seconds:.1f} of {TIME_LIMIT_S:g} s, exit status {status}", flush=True
    )
    return seconds <= TIME_LIMIT_S and not status


def main():
    is_met = True
    for words in LARGEST:
        is_met &= keeps_the_limit(words)
    for grid, target in TARGETS.items():
        started = time.process_time()
        problem = grid_problem(*grid)
        plan, _ = plan_wcett(problem, "default", 1, _budget())
        seconds = time.process_time() - started
        papers = [plan_wcett(problem, "paper", n, _budget()) for n in range(100 if target else 3)]
        total = round(plan.total_wcett_ms, 2)
        is_met &= total <= (target or total) and seconds < MAX_SECONDS
        print(
            "{0}x{0}, {1} demands, {2} channels:".format(*grid),
            f"default {plan.total_wcett_ms:.3f} ms (target {target}) in {seconds:.1f} s;",
            f"paper's median {statistics.median(p.total_wcett_ms for p, _ in papers):.2f} ms,",
            f"overloaded in {sum(bool(s.overloaded) for _, s in papers)} of {len(papers)} runs",
            flush=True,
        )
    problem = grid_problem(3, 6, 1)
    totals = [anneal_powers(problem, random.Random(n), _budget())[1].sum() for n in range(100)]
    print(f"annealed 3x3 capacity: mean {statistics.mean(totals):.1f}, best {max(totals):.1f} Mb/s")
    if not is_met:
        sys.exit("a target is missed")


if __name__ == "__main__":
    main()
