"""The README's figures: today's routers, tuned in the simulator and then replayed in ns-3."""

import argparse
from multiprocessing import Pool
from random import Random
from statistics import mean

from meshtune_controller.generators import random_mesh, with_hardware
from meshtune_controller.scenario import Interferer, Scenario
from meshtune_emulation.comparison.contenders import NO_AGENT, as_it_runs_today, start_simulation
from meshtune_emulation.metrics import Metrics
from meshtune_emulation.replay.score import replay
from meshtune_emulation.simulator.outcome import settle
from meshtune_emulation.simulator.snapshots import take_snapshot

SPACING_M = 80
WITHOUT_DFS = (36, 40, 44, 48, 149, 153, 157, 161)
CONTENDERS = {
    "no agent": (NO_AGENT, "radios"),
    "radios": ("auto", "radios"),
    "full": ("auto", "full"),
}


def placed(routers, gateways, radios, mbps, seed):
    return random_mesh(
        routers,
        seed=seed,
        gateways=gateways,
        flows=routers - gateways,
        mbps=mbps,
        radios=radios,
        downloads=True,
        side_m=SPACING_M * routers**0.5,
    )


def among_others(mesh, channels, seed):
    rng, side_m = Random(seed), SPACING_M * len(mesh.routers) ** 0.5
    interferers = [
        Interferer(x=rng.uniform(0, side_m), y=rng.uniform(0, side_m), channel=channel, duty=0.4)
        for channel in channels
    ]
    return Scenario.model_validate(dict(mesh) | {"interferers": interferers})


def dual_band(seed):
    mesh = with_hardware(placed(14, 3, 2, 60, seed), dual_band=True)
    return among_others(mesh, (6, 36, 149), seed)


def one_radio(seed):
    mesh = with_hardware(
        placed(10, 1, 1, 30, seed).model_copy(update={"channels": WITHOUT_DFS}), "ac"
    )
    return among_others(mesh, (Random(seed).choice(WITHOUT_DFS[:4]), 44, 157), seed)


def one_radio_alone(seed):
    """Nobody else is on the air, so there is no better channel."""
    return among_others(one_radio(seed), (), seed)


MESHES = {"dual-band": dual_band, "one-radio": one_radio, "one-radio-alone": one_radio_alone}


def trial(case):
    kind, contender, seed, seconds = case
    policy, mode = CONTENDERS[contender]
    simulation = start_simulation(as_it_runs_today(MESHES[kind](seed)), policy, seed, mode)
    outcome = settle(simulation, 20 if policy == NO_AGENT else seconds)
    return outcome, replay(take_snapshot(simulation))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meshes", nargs="+", choices=MESHES, default=list(MESHES))
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--seconds", type=int, default=400)
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    with Pool(args.jobs) as pool:
        for kind in args.meshes:
            for contender in CONTENDERS:
                cases = [(kind, contender, 1 + seed, args.seconds) for seed in range(args.runs)]
                runs = pool.map(trial, cases, 1)
                real = [each for _, each in runs]
                error = mean(abs(outcome.metrics.mbps / each.mbps - 1) for outcome, each in runs)
                print(
                    f"{kind}, {contender}: {Metrics(*map(mean, zip(*real, strict=True)))};",
                    f"by mesh {[round(each.mbps) for each in real]} Mb/s;",
                    f"{mean(outcome.moves for outcome, _ in runs):.1f} moves;",
                    f"simulator off by {error:.0%}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
