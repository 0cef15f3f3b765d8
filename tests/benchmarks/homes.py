"""What homes live through while their mesh is first tuned: their speed, and seconds cut off.

Each home has a TCP download that comes and goes, and a call that never ends. It is daytime, every
radio serves clients, and foreign networks share the channels that the mesh was set up on.
"""

import argparse
from multiprocessing import Pool
from random import Random
from statistics import geometric_mean, mean

import numpy as np

from meshtune_controller.generators import random_mesh
from meshtune_controller.scenario import Scenario
from meshtune_emulation.comparison.contenders import NO_AGENT, start_simulation
from meshtune_emulation.simulator.outcome import settle
from tests.benchmarks.today import WITHOUT_DFS

SPACING_M = 55
WITH_DFS = (*range(36, 65, 4), *range(100, 141, 4))
# The routers, and the channels of each of their radios.
MESHES = {
    "one radio": (5, [WITHOUT_DFS]),
    "dual-band": (7, [(1, 6, 11), WITH_DFS]),
}
CONTENDERS = {
    "no agent": (NO_AGENT, "radios"),
    "auto, radios": ("auto", "radios"),
    "auto, full": ("auto", "full"),
    "glcp, full": ("glcp", "full"),
}


def drawn(kind, seed):
    count, radios = MESHES[kind]
    rng, side_m = Random(f"foreign {seed}"), SPACING_M * count**0.5
    served = [{"radio": index, "airtime": 0.03} for index in range(len(radios))]
    routers = [
        {"id": each.id, "x": each.x, "y": each.y, "gateway": each.gateway}
        | {"radio_channels": radios, "access_points": served}
        for each in random_mesh(count, seed=seed, gateways=1, side_m=side_m).routers
    ]
    homes = [{"source": "gateway", "target": each["id"]} for each in routers[1:]]
    download = {"mbps": 100, "tcp": True, "on_s": 20, "off_s": 40}
    foreign = [
        {"x": rng.uniform(0, side_m), "y": rng.uniform(0, side_m), "channel": channel}
        | {"duty": rng.uniform(0.1, 0.5)}
        for channel in (6, 36, rng.choice((40, 44, 48)))
    ]
    channels = [channel for radio in radios for channel in radio]
    return Scenario.model_validate(
        {"standard": "ac", "width_mhz": 80, "fading_db": 2, "base_routing": "every_radio"}
        | {"channels": channels, "routers": routers}
        | {"flows": [home | more for more in (download, {"mbps": 1}) for home in homes]}
        | {"interferers": [each for each in foreign if each["channel"] in channels]}
    )


def trial(case):
    """The typical home's Mb/s while it downloads, the slowest's, and the calls' cuts."""
    kind, contender, seed, seconds = case
    policy, mode = CONTENDERS[contender]
    simulation, steps = start_simulation(drawn(kind, seed), policy, seed, mode), []

    def trace(_, deliveries):
        steps.append([(each.wanted_mbps > 0, each.mbps) for each in deliveries])

    cuts = settle(simulation, seconds, None, 0, trace).cuts
    homes = len(cuts) // 2
    speeds = [max(mbps / on, 0.01) for on, mbps in np.sum(steps, axis=0)[:homes]]
    longest_s, cut_s = zip(*cuts[homes:], strict=True)
    return geometric_mean(speeds), min(speeds), mean(cut_s), max(longest_s)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--seconds", type=int, default=900)
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    with Pool(args.jobs) as pool:
        for kind in MESHES:
            for contender in CONTENDERS:
                cases = [(kind, contender, 1 + seed, args.seconds) for seed in range(args.runs)]
                typical, slowest, cut_s, longest_s = zip(*pool.map(trial, cases, 1), strict=True)
                print(
                    f"{kind}, {contender}: the typical home {mean(typical):.0f} Mb/s",
                    f"(by mesh {[round(each) for each in typical]}), the slowest",
                    f"{mean(slowest):.0f}; a call is cut for {mean(cut_s):.1f} s in all,",
                    f"and for {max(longest_s):.1f} s at the longest",
                    flush=True,
                )


if __name__ == "__main__":
    main()
