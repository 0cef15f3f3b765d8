"""GLCP's gap to the exact OLCP, in Eq. 6, and the CPU time of both, for one router's decision."""

import statistics
import time
from functools import partial
from random import Random

from meshtune_agent.policies.allocation import rates_mbps, worth
from meshtune_agent.policies.glcp import Glcp
from meshtune_agent.policies.olcp import Olcp, optimum
from meshtune_agent.policies.paper_link import paper_links
from meshtune_controller.generators import random_mesh
from meshtune_emulation.simulator.simulation import Simulation
from tests.agent.policies.paper_views import random_view

VIEWS = 100


class Recorder:
    """GLCP, keeping the views in which it could have made a move."""

    def __init__(self, views):
        self._views = views

    def decide(self, view, rng):
        if any(pair.needs_move for pair in view.pairs):
            self._views.append(view)
        return Glcp().decide(view, rng)


def simulated_views():
    views = []
    Simulation(random_mesh(50, seed=1), partial(Recorder, views), 1).run_until(20)
    return views


def cpu_ms(policy, view):
    began = time.process_time()
    policy.decide(view, Random(0))
    return 1e3 * (time.process_time() - began)


def report(name, views):
    gaps, gaps_in_z, forwarded = [], [], {"GLCP": 0.0, "OLCP": 0.0}
    for seed, view in enumerate(views):
        links, demand_mbps = paper_links(view), view.demand_mbps
        greedy = Glcp(loyalty=1).allocate(links, demand_mbps, Random(seed).random())
        best = optimum(links, demand_mbps)
        gaps.append(worth(best, demand_mbps) - worth(greedy, demand_mbps))
        best_in_z = optimum([link for link in links if link.in_easy_reach] or links, demand_mbps)
        gaps_in_z.append(worth(best_in_z, demand_mbps) - worth(greedy, demand_mbps))
        forwarded["GLCP"] += sum(rates_mbps(greedy, demand_mbps))
        forwarded["OLCP"] += sum(rates_mbps(best, demand_mbps))
    print(f"{name}, {len(views)} views:")
    print(
        f"  gap: mean {statistics.mean(gaps):.3f}, median {statistics.median(gaps):.3f},",
        f"worst {max(gaps):.2f}; under 0.01 in {sum(g < 0.01 for g in gaps) / len(gaps):.0%};",
        f"GLCP forwards {forwarded['GLCP'] / forwarded['OLCP']:.0%} of what OLCP does",
    )
    print(f"  gap to the best within Z': mean {statistics.mean(gaps_in_z):.3f}")
    for label, policy in (("GLCP", Glcp()), ("OLCP", Olcp())):
        times = [cpu_ms(policy, view) for view in views]
        print(f"  {label}: median {statistics.median(times):.2f} ms, worst {max(times):.1f} ms")
    assert min(gaps) > -1e-8, "GLCP beat the optimum"


def main():
    report("A simulated mesh of 50 routers", simulated_views())
    for neighbours in (5, 20):
        views = [random_view(seed, neighbours, channels=12) for seed in range(VIEWS)]
        report(f"Random, {neighbours} neighbours, 12 channels, 4 radios", views)


if __name__ == "__main__":
    main()
