"""The tables of the GLCP paper, from the runs.csv of `meshtune compare`. It runs nothing itself.

Every policy meets the same meshes, so differences are taken seed by seed. A seed's points share a
mesh, so its mean over them is one sample. The intervals are Student's 95%; bold ones exclude zero.
"""

import csv
import sys
from collections import defaultdict
from pathlib import Path
from statistics import fmean

from meshtune_emulation.comparison.summary import estimate

POLICIES = ("glcp", "olcp", "gdte", "ropim")
FIGURES = ("flows", "routers")
# With the decimals shown.
METRICS = {"mbps": 0, "delivery": 2, "delay_ms": 0, "jain": 2}
RIVALS = (
    *((ours, theirs) for theirs in ("gdte", "ropim") for ours in ("glcp", "olcp")),
    ("olcp", "glcp"),
    ("gdte", "ropim"),
)


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|")


def heading(*cells):
    row(*cells)
    row(*["---"] * len(cells))


def difference(pairs, metric):
    """Each pair is of two policies' runs, or two points', by seed."""
    by_seed = [
        fmean(float(a[seed][metric]) - float(b[seed][metric]) for a, b in pairs)
        for seed in pairs[0][0]
    ]
    (mean, margin), decimals = estimate(by_seed), METRICS[metric]
    text = f"{mean:+.{decimals}f} ± {margin:.{decimals}f}"
    return f"**{text}**" if abs(mean) > margin else text


def show_means(runs):
    heading("Mb/s", *(f"`{policy}`" for policy in POLICIES))
    for figure, points in runs.items():
        for point, at in points.items():
            means = (fmean(float(run["mbps"]) for run in at[p].values()) for p in POLICIES)
            row(f"{point} {figure}", *(f"{mean:.0f}" for mean in means))


def show_differences(runs):
    heading("difference", "over", "Mb/s", "delivery", "delay, ms", "Jain")

    def show(what, over, pairs):
        row(what, over, *(difference(pairs, metric) for metric in METRICS))

    for ours, theirs in RIVALS:
        for figure, points in runs.items():
            pairs = [(at[ours], at[theirs]) for at in points.values()]
            show(f"`{ours}` − `{theirs}`", f"Fig. {1 + FIGURES.index(figure)}", pairs)
            show("", f"{max(points)} {figure}", pairs[-1:])
    # Do more flows, or more routers, end in less?
    for figure, points in runs.items():
        for policy in POLICIES if len(points) > 1 else ():
            before, last = list(points)[-2:]
            pair = (points[last][policy], points[before][policy])
            show(f"`{policy}`", f"{last} − {before} {figure}", [pair])


def main():
    # By figure, point, policy and seed.
    runs = defaultdict(lambda: defaultdict(lambda: defaultdict(dict)))
    with Path(sys.argv[1] if len(sys.argv) > 1 else "comparison/runs.csv").open() as file:
        records = list(csv.DictReader(file))
    for run in records:
        runs[run["study"]][int(run["point"])][run["policy"]][run["seed"]] = run
    seeds = {run["seed"] for run in records}
    if len(seeds) < 2 or not {run["policy"] for run in records}.issuperset(POLICIES):
        sys.exit(f"It needs two seeds or more, of each of {', '.join(POLICIES)}.")
    print(f"{len(seeds)} meshes at each point.\n")
    show_means(runs)
    print()
    show_differences(runs)


if __name__ == "__main__":
    main()
