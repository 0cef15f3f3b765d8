"""Each plan's reported cuts, beside what the simulator saw of the same routers."""

from collections import defaultdict
from itertools import groupby
from typing import NamedTuple

from meshtune_controller.monitor.plans import plans_in
from meshtune_controller.scenario import GATEWAY, Scenario
from tests.controller.monitor.simulated import Watched

STEP_S = 0.1
HIGH = [36, 40, 44, 48, 149, 153, 157, 161]


class Cut(NamedTuple):
    reported_s: float
    # The longest that the radio had no peer, and that a call to the router got nothing.
    radio_s: float
    call_s: float


def jammed(bands, base_routing):
    """Three routers in a row, each with a download and a call. A foreign network has channel 36."""
    names = ["hub", "mill", "barn"]
    radios = {"radio_channels": [[1, 6, 11], HIGH][-bands:]}
    return Scenario.model_validate(
        {
            "standard": "ac",
            "width_mhz": 80,
            "base_routing": base_routing,
            "channels": [1, 6, 11] * (bands - 1) + HIGH,
            "routers": [
                {"id": name, "x": 70 * n, "y": 0, "gateway": not n} | radios
                for n, name in enumerate(names)
            ],
            "flows": [
                {"source": GATEWAY, "target": name, "mbps": mbps}
                for mbps in (1, 150)
                for name in names[1:]
            ],
            "interferers": [{"x": 70, "y": 20, "channel": n, "duty": 0.8} for n in (36, 44)],
        }
    )


def cuts(scenario, seed, seconds):
    watched, silent = Watched(scenario, "radios", seed=seed), defaultdict(list)
    simulation = watched.simulation
    for step in range(round(seconds / STEP_S)):
        simulation.run_until(step * STEP_S)
        for (node, interface), antenna in simulation.air.antennas.items():
            silent[node.name, interface].append(not simulation.air.peers(antenna))
        for flow, delivery in zip(scenario.flows[:2], simulation.traffic.deliveries, strict=False):
            silent[flow.target].append(delivery.mbps < 0.01)

    def longest_s(key, since, until):
        steps = silent[key][max(round(since / STEP_S), 0) : round(until / STEP_S)]
        return STEP_S * max((len(list(run)) for cut, run in groupby(steps) if cut), default=0)

    found = []
    for plan in plans_in(watched.events):
        logged = (e for e in watched.events if e.get("plan") == plan["plan"] and "cut_s" in e)
        for end in (each for each in logged if each["router"] != "hub"):
            router, cut_s = end["router"], plan["cuts_s"].get(end["router"], 0.0)
            times = (end["time"] - cut_s - 12, end["time"] + 3)
            radio_s = longest_s((router, end["interface"]), *times)
            found.append(Cut(cut_s, radio_s, longest_s(router, *times)))
    return found
