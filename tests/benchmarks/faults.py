"""Runs seeded fault schedules, or replays one with every agent's log."""

import argparse
import sys
import time
from collections import Counter
from functools import partial
from multiprocessing import Pool

from meshtune_emulation.simulator.faults import Schedule
from meshtune_emulation.simulator.invariants import ViolationError


def run(standard, seed):
    schedule = Schedule(seed, standard)
    try:
        schedule.run()
    except Exception as error:
        kind = "" if isinstance(error, ViolationError) else f"{type(error).__name__}: "
        return seed, f"{kind}{error}", schedule.tally
    return seed, None, schedule.tally


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--standard", choices=("a", "ac"), default="a")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--replay", type=int, metavar="SEED")
    args = parser.parse_args()
    if args.replay is not None:
        schedule = Schedule(args.replay, args.standard)
        print(schedule.simulation.scenario.model_dump_json(exclude_defaults=True))
        try:
            schedule.run()
        finally:
            print("\n".join(schedule.story))
        return 0
    began, failed, tally = time.monotonic(), 0, Counter()
    with Pool(args.jobs) as pool:
        seeds = range(args.first, args.first + args.count)
        for done, (seed, violation, counts) in enumerate(
            pool.imap(partial(run, args.standard), seeds, 10), 1
        ):
            tally += counts
            failed += violation is not None
            if violation:
                print(f"seed {seed}: {violation}", flush=True)
            if done % 500 == 0:
                print(f"{done} run, {failed} failed", flush=True)
    print(dict(tally.most_common()))
    print(f"{args.count} schedules, {failed} violations, {time.monotonic() - began:.0f} s")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
