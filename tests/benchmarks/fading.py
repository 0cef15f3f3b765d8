"""In the simulator, mode `full`: the share of their time that homes starve while signals fade."""

import argparse
from multiprocessing import Pool
from statistics import mean

from meshtune_emulation.comparison.contenders import checked_simulation
from meshtune_emulation.simulator.outcome import settle
from tests.benchmarks.never_worse import named

SECONDS, MEASURE_FROM_S = 240, 120


def run(case):
    mesh, policy, seed = case
    outcome = settle(checked_simulation(mesh, policy, seed, "full"), SECONDS, None, MEASURE_FROM_S)
    return outcome.starved, outcome.metrics.mbps


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("meshes", nargs="*", default=["street", "village", "town"])
    parser.add_argument("--fading-db", type=float, default=3)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    with Pool(args.jobs) as pool:
        for words in args.meshes:
            mesh = named(words).model_copy(update={"fading_db": args.fading_db})
            for policy in "static", "auto":
                cases = [(mesh, policy, seed + 1) for seed in range(args.runs)]
                starved, mbps = zip(*pool.map(run, cases), strict=True)
                spread = f"{min(starved):.1%} to {max(starved):.1%}"
                print(f"{words}, {policy}: {mean(starved):.1%} ({spread}); {mean(mbps):.0f} Mb/s")


if __name__ == "__main__":
    main()
