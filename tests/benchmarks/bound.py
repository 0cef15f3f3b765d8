"""How near the policies come to the upper bound, on small overloaded meshes in the simulator.

Each cell is the mean share of the bound, with its range over the meshes: for all flows together,
and for the slowest. ROPIM's central plan, for 802.11a only, shows how much of it can be reached.
"""

import argparse
from functools import partial
from multiprocessing import Pool
from statistics import fmean

from meshtune_controller.generators import random_mesh, with_hardware
from meshtune_emulation.comparison.bound import upper_bound
from meshtune_emulation.comparison.contenders import (
    NO_AGENT,
    ROPIM,
    WITHOUT_AGENTS,
    as_it_runs_today,
    start_simulation,
)
from meshtune_emulation.simulator.outcome import settle
from tests.benchmarks.paper import heading, row
from tests.benchmarks.today import WITHOUT_DFS, among_others, placed

POLICIES = (NO_AGENT, "glcp", "auto", ROPIM)
MEASURED_S = 10


def uploading(radios, seed):
    return random_mesh(10, seed=seed, gateways=1, flows=9, mbps=4 * radios, radios=radios)


def one_radio(seed):
    mesh = placed(6, 1, 1, 100, seed).model_copy(update={"channels": WITHOUT_DFS})
    return among_others(with_hardware(mesh, "ac"), (36, 44), f"foreign {seed}")


def dual_band(seed):
    mesh = with_hardware(placed(6, 1, 2, 150, seed), dual_band=True)
    return among_others(mesh, (36, 44), f"foreign {seed}")


# With the seconds for which each runs.
MESHES = {
    "802.11a, 4 radios": (partial(uploading, 4), 90),
    "802.11a, 2 radios": (partial(uploading, 2), 90),
    "802.11ac, one radio": (one_radio, 240),
    "802.11ac, dual band": (dual_band, 240),
}


def carried(mesh, policy, seed, seconds):
    """At the end: the total, and the least share of its offer that any flow gets."""
    steps = []

    def trace(now, deliveries):
        if now > seconds - MEASURED_S:
            steps.append([each.mbps for each in deliveries])

    settle(start_simulation(as_it_runs_today(mesh), policy, seed), seconds, trace=trace)
    mbps = [fmean(each) for each in zip(*steps, strict=True)]
    return sum(mbps), min(got / flow.mbps for got, flow in zip(mbps, mesh.flows, strict=True))


def trial(case):
    """For the total and for the slowest flow: the bound in Mb/s, then each policy's share of it."""
    kind, seed = case
    draw, seconds = MESHES[kind]
    mesh = draw(seed)
    bound = upper_bound(mesh)
    runs = [
        carried(mesh, policy, seed, 2 * MEASURED_S if policy in WITHOUT_AGENTS else seconds)
        for policy in POLICIES
        if policy != ROPIM or mesh.standard == "a"
    ]
    return (
        [bound.mbps, *(mbps / bound.mbps for mbps, _ in runs)],
        [bound.least_share * mesh.flows[0].mbps, *(least / bound.least_share for _, least in runs)],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=4)
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    heading("mesh", "of", "bound, Mb/s", "no agent", *(f"`{policy}`" for policy in POLICIES[1:]))
    with Pool(args.jobs) as pool:
        for kind in MESHES:
            runs = pool.map(trial, [(kind, 1 + seed) for seed in range(args.runs)], 1)
            for name, figures in zip(("all", "slowest"), zip(*runs, strict=True), strict=True):
                bounds, *shares = zip(*figures, strict=True)
                cells = [f"{fmean(s):.0%} ({100 * min(s):.0f}–{100 * max(s):.0f})" for s in shares]
                cells += ["–"] * (len(POLICIES) - len(cells))
                row(kind if name == "all" else "", name, f"{fmean(bounds):.3g}", *cells)


if __name__ == "__main__":
    main()
