"""Runs seeded fault schedules, or replays one with every agent's log.

A seed alone decides its schedule, so ranges can be run apart: `--first 0 --count 5000`, and so on.
"""

import argparse
import sys
import time
from collections import Counter
from functools import partial
from multiprocessing import Pool

from meshtune_emulation.simulator.faults import Schedule
from meshtune_emulation.simulator.invariants import ViolationError

# 802.11ac schedules wait through surveys and radar checks, and so cost many times as much.
AC_ONE_IN = 10


def standard_of(seed, asked):
    return asked or ("ac" if seed % AC_ONE_IN == 0 else "a")


def run(asked, seed):
    standard, began, violation = standard_of(seed, asked), time.process_time(), None
    schedule = Schedule(seed, standard)
    try:
        schedule.run()
    except Exception as error:
        kind = "" if isinstance(error, ViolationError) else f"{type(error).__name__}: "
        violation = f"{kind}{error}"
    return seed, standard, violation, set(+schedule.tally), time.process_time() - began


def replay(seed, standard):
    schedule = Schedule(seed, standard)
    print(schedule.simulation.scenario.model_dump_json(exclude_defaults=True))
    try:
        schedule.run()
    finally:
        print("\n".join(schedule.story))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--standard", choices=("a", "ac"), help="by default, every tenth is ac")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--replay", type=int, metavar="SEED")
    args = parser.parse_args()
    if args.replay is not None:
        return replay(args.replay, standard_of(args.replay, args.standard))
    failed, coverage, counts, cpu_s = 0, Counter(), Counter(), Counter()
    with Pool(args.jobs) as pool:
        seeds = range(args.first, args.first + args.count)
        results = pool.imap(partial(run, args.standard), seeds, AC_ONE_IN)
        for seed, standard, violation, happened, seconds in results:
            coverage.update(happened)
            counts[standard] += 1
            cpu_s[standard] += seconds
            if violation:
                failed += 1
                print(f"seed {seed} ({standard}): {violation}", flush=True)
            if counts.total() % 250 == 0:
                print(f"{failed} violations so far; to resume, --first {seed + 1}", flush=True)
    print("schedules in which each happened:", dict(coverage.most_common()))
    for standard, count in counts.items():
        print(f"802.11{standard}: {count} schedules, {cpu_s[standard] / count:.2f} CPU s each")
    print(f"seeds {seeds[0]} to {seeds[-1]}: {args.count} schedules, {failed} violations")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
