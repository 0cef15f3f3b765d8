"""How often the controller names the true cause of a bad minute, on simulated meshes.

Arguments are seeds. Each takes about three minutes.
"""

import sys
import tempfile
from collections import Counter, defaultdict
from itertools import product
from pathlib import Path

from tests.controller.monitor.causes import FAULTS, Case, verdicts

TUNING = {"a": "full", "ac": "radios"}


def cases(seed):
    for kind, busy, fault in product(TUNING, (False, True), FAULTS):
        yield from (Case(fault, kind, busy, mode, seed) for mode in ("observe", TUNING[kind]))


def main():
    seeds = list(map(int, sys.argv[1:])) or [1, 2]
    village = [Case("foreign", "village", True, mode, seeds[0]) for mode in ("observe", "full")]
    totals = defaultdict(lambda: [Counter(), Counter()])
    with tempfile.TemporaryDirectory() as folder:
        for number, case in enumerate([*village, *(c for seed in seeds for c in cases(seed))]):
            for when, counts in enumerate(verdicts(case, Path(folder, f"{number}.db"))):
                for key in (case.fault, "all"):
                    totals[key][when] += counts
    print(f"{'':10} bad minutes  live: true false  a day later: true false")
    for key in (*FAULTS, "all"):
        count = max(totals[key][0].total(), 1)
        shares = [each[verdict] / count for each in totals[key] for verdict in ("true", "false")]
        print("{:10} {:11} {:11.1%} {:5.1%} {:18.1%} {:5.1%}".format(key, count, *shares))


if __name__ == "__main__":
    main()
