"""Gateway plans against their lower bounds, and the bounds against brute force.

With --methods, the paper's method and its baselines instead. Time is CPU time.
"""

import argparse
import sys
import time
from itertools import product

from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.gateways.family import SHAPES, family_problem
from meshtune_controller.planners.gateways.methods import METHODS, TIME_LIMIT_S, plan_gateways
from tests.controller.planners.gateways.small_cases import optimum, small_problem

MAX_GAP = 0.15
MAX_SECONDS = 30
SMALL_CASES = 100


def _timed(problem, method, seed):
    started = time.process_time()
    answer, _ = plan_gateways(problem, method, seed, Budget.of(TIME_LIMIT_S, time.process_time))
    return answer, time.process_time() - started


def _family(sizes, seeds):
    is_met = True
    for size, shape, seed in product(sizes, SHAPES, seeds):
        answer, seconds = _timed(family_problem(shape, size, seed)[0], "default", seed)
        is_met &= answer.gap <= MAX_GAP and seconds <= MAX_SECONDS
        print(
            f"{shape:6} {size:3} seed {seed}: cost {answer.plan.cost:5g}, "
            f"bound {answer.lower_bound:5g}, gap {answer.gap:5.1%}, {seconds:4.1f} s",
            flush=True,
        )
    return is_met


def _brute_force():
    invalid = optimal = 0
    for seed in range(SMALL_CASES):
        problem = small_problem(seed)
        best = optimum(problem)
        default, paper = (_timed(problem, method, seed)[0] for method in ("default", "paper"))
        invalid += max(default.lower_bound, paper.lower_bound) > best + 1e-6
        optimal += default.plan.cost == best
    print(f"{SMALL_CASES} small cases: {invalid} bounds over the optimum, {optimal} plans optimal")
    return not invalid


def _methods(sizes, seeds):
    print("mean cost; then the paper's method's mean bound, and its gaps to that bound")
    for size, shape in product(sizes, SHAPES):
        problems = {seed: family_problem(shape, size, seed)[0] for seed in seeds}
        answers = {m: [_timed(p, m, seed)[0] for seed, p in problems.items()] for m in METHODS[1:]}
        costs = (
            f"{m} {sum(a.plan.cost for a in own) / len(own):.0f}" for m, own in answers.items()
        )
        bound = sum(answer.lower_bound for answer in answers["paper"]) / len(seeds)
        gaps = (f"{answer.gap:.0%}" for answer in answers["paper"])
        print(f"{shape:6} {size:3}:", *costs, f"bound {bound:.0f}", *gaps, sep="  ", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[9, 25, 49, 100])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--methods", action="store_true")
    args = parser.parse_args()
    if args.methods:
        _methods(args.sizes, args.seeds)
    elif not all([_brute_force(), _family(args.sizes, args.seeds)]):
        sys.exit("a target is missed")


if __name__ == "__main__":
    main()
