"""Problems small enough to solve by trying everything."""

import math
import random
from itertools import combinations, product

import networkx as nx

from meshtune_controller.planners.gateways.check import check_plan
from meshtune_controller.planners.gateways.problem import Arc, Device, Plan, Problem, Site, Uplink
from meshtune_controller.planners.verdict import WrongPlanError


def small_problem(seed):
    """Five sites, with limits drawn so that each kind binds in some problems."""
    rng = random.Random(seed)
    pairs = {(rng.randrange(site), site) for site in range(1, 5)} | {(rng.randrange(3), 4)}
    arcs = [Arc(*ends, rng.randint(500, 900)) for p in sorted(pairs) for ends in (p, p[::-1])]
    sites = []
    for number in range(5):
        install = rng.randint(80, 120)
        uplinks = (Uplink(450, install + 30), Uplink(1000, install + 60))
        if number == 0 and rng.random() < 0.3:
            uplinks = (Uplink(450, 0),)
        is_existing = not uplinks[0].cost
        sites.append(Site(f"r{number}", 450, rng.randint(250, 900), uplinks, is_existing))
    devices = [
        Device(f"d{n}", rng.randint(60, 220), tuple({n, rng.choice((n, n, rng.randrange(5)))}), 800)
        for n in range(5)
    ]
    return Problem(
        tuple(sites), tuple(arcs), tuple(devices), rng.uniform(4, 10), rng.uniform(8, 30)
    )


def optimum(problem):
    """The cost of the cheapest plan that the checker accepts."""
    graph = nx.DiGraph((arc.source, arc.target) for arc in problem.arcs)
    sites = range(len(problem.sites))
    choices = [
        dict(zip(chosen, uplinks, strict=True))
        for size in sites
        for chosen in combinations(sites, size + 1)
        for uplinks in product(*(problem.sites[site].uplinks for site in chosen))
    ]
    for gateways in sorted(choices, key=lambda each: sum(u.cost for u in each.values())):
        for plan in _plans(problem, graph, gateways):
            try:
                check_plan(problem, plan)
            except WrongPlanError:
                continue
            return plan.cost
    return math.inf


def _plans(problem, graph, gateways):
    paths = {
        site: [(site,)]
        if site in gateways
        else [tuple(path) for path in nx.all_simple_paths(graph, site, gateways)]
        for site in graph
    }
    for joins in product(*(device.sites for device in problem.devices)):
        for routes in product(*(paths[site] for site in set(joins))):
            yield Plan(gateways, joins, {route[0]: route for route in routes})
