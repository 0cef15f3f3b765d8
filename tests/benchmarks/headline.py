"""The paper's setting: 802.11a meshes tuned in the simulator, then replayed in ns-3."""

import argparse
from functools import partial
from itertools import product
from multiprocessing import Pool
from statistics import mean

from matplotlib.figure import Figure

from meshtune_agent.policies.catalogue import load_policy
from meshtune_controller.generators import random_mesh
from meshtune_emulation.metrics import Metrics
from meshtune_emulation.replay.score import replay
from meshtune_emulation.simulator.outcome import settle
from meshtune_emulation.simulator.simulation import Simulation
from meshtune_emulation.simulator.snapshots import take_snapshot

COLOURS = {"static": "#9aa3ad", "glcp": "#e0a030", "auto": "#1f77b4"}
RADIOS = (4, 2)
PANELS = {"mbps": "throughput, Mb/s", "jain": "fairness (Jain)", "delay_ms": "delay, ms"}


def trial(case):
    radios, policy, seed = case
    mesh = random_mesh(50, seed=seed, radios=radios)
    simulation = Simulation(mesh, partial(load_policy, policy), seed)
    simulated = settle(simulation).metrics
    return simulated, replay(take_snapshot(simulation))


def draw(replayed, path):
    figure = Figure(figsize=(9, 2.9), layout="constrained")
    figure.suptitle(
        "50 routers, 250 Mb/s offered, replayed in ns-3. Each dot is one mesh.", size=10
    )
    for axes, (metric, title) in zip(figure.subplots(1, 3), PANELS.items(), strict=True):
        for (group, radios), (i, policy) in product(enumerate(RADIOS), enumerate(COLOURS)):
            values = [getattr(each, metric) for each in replayed[radios, policy]]
            x = group + (i - 1) * 0.28
            axes.bar(x, mean(values), 0.26, color=COLOURS[policy], label=policy * (not group))
            axes.plot([x] * len(values), values, ".", color="black", ms=3, alpha=0.6)
        axes.set_xticks(range(len(RADIOS)), [f"{radios} radios" for radios in RADIOS])
        axes.set_title(title, loc="left", size=10)
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].legend(frameon=False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--plot", default="docs/headline.png")
    args = parser.parse_args()
    replayed = {}
    with Pool(args.jobs) as pool:
        for radios, policy in product(RADIOS, COLOURS):
            runs = pool.map(trial, [(radios, policy, 1 + seed) for seed in range(args.runs)], 1)
            replayed[radios, policy] = real = [each for _, each in runs]
            error = mean(abs(simulated.mbps / each.mbps - 1) for simulated, each in runs)
            rates = [each.mbps for each in real]
            print(
                f"{radios} radios, {policy}: {Metrics(*map(mean, zip(*real, strict=True)))};",
                f"from {min(rates):.0f} to {max(rates):.0f} Mb/s; simulator off by {error:.0%}",
                flush=True,
            )
    draw(replayed, args.plot)


if __name__ == "__main__":
    main()
