"""The tables of the GLCP paper, from the runs.csv of `meshtune compare`. It runs nothing itself."""

import csv
import sys
from collections import defaultdict
from pathlib import Path
from statistics import fmean

from meshtune_emulation.comparison.summary import estimate

POLICIES = ("glcp", "olcp", "gdte", "ropim")
# With the decimals shown.
METRICS = {"mbps": 0, "delivery": 2, "delay_ms": 0, "jain": 2}
RIVALS = (
    *((ours, theirs) for theirs in ("gdte", "ropim") for ours in ("glcp", "olcp")),
    ("olcp", "glcp"),
    ("gdte", "ropim"),
)


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|")


def shown(values, decimals, sign=""):
    mean, margin = estimate(values)
    return f"{mean:{sign}.{decimals}f} ± {margin:.{decimals}f}"


def main():
    # By figure and point, policy and seed.
    runs = defaultdict(lambda: defaultdict(dict))
    with Path(sys.argv[1] if len(sys.argv) > 1 else "comparison/runs.csv").open() as file:
        for run in csv.DictReader(file):
            runs[run["study"], run["point"]][run["policy"]][run["seed"]] = run
    row("Mb/s", *(f"`{policy}`" for policy in POLICIES))
    row(*["---"] * (1 + len(POLICIES)))
    for (study, point), by_policy in runs.items():
        values = ([float(run["mbps"]) for run in by_policy[p].values()] for p in POLICIES)
        row(f"{point} {study}", *(shown(each, 0) for each in values))
    print()
    row("difference", "Fig.", "Mb/s", "delivery", "delay, ms", "Jain")
    row(*["---"] * (2 + len(METRICS)))
    for ours, theirs in RIVALS:
        for number, figure in enumerate(("flows", "routers"), 1):
            points = [each for (study, _), each in runs.items() if study == figure]
            cells = []
            for metric, decimals in METRICS.items():
                # A seed's points share meshes, so each seed is one sample: its mean over them.
                by_seed = [
                    fmean(
                        float(p[ours][seed][metric]) - float(p[theirs][seed][metric])
                        for p in points
                    )
                    for seed in points[0][ours]
                ]
                cells.append(shown(by_seed, decimals, "+"))
            row(f"`{ours}` − `{theirs}`", number, *cells)


if __name__ == "__main__":
    main()
