"""Verifies a schedule from the problem's plain data. It shares no code with the solvers."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import combinations, pairwise

from meshtune_controller.planners.schedule.problem import Path, Pattern, Problem
from meshtune_controller.planners.verdict import require


def check_schedule(problem: Problem, patterns: Sequence[Pattern], lower_bound: int = 0) -> None:
    linked = {*problem.links, *((b, a) for a, b in problem.links)}
    delivered = [0] * len(problem.requests)
    for repeat, paths in patterns:
        require(repeat >= 1, "a pattern is repeated less than once")
        for request, nodes, channels in paths:
            source, target, _ = problem.requests[request]
            require((nodes[0], nodes[-1]) == (source, target), "a path has the wrong ends")
            require(len(set(nodes)) == len(nodes), "a path has a loop")
            require(linked.issuperset(pairwise(nodes)), "a path uses a link that does not exist")
            require(len(channels) == len(nodes) - 1, "a path lacks a channel for some hop")
            require(0 <= min(channels) <= max(channels) < problem.channels, "no such channel")
            delivered[request] += repeat
        _check_slot(problem, linked, paths)
    wanted = [request.packets for request in problem.requests]
    require(delivered == wanted, "a request gets more or fewer packets than it asks for")
    slots = sum(repeat for repeat, _ in patterns)
    require(lower_bound <= slots, "the lower bound is over the schedule's length")


def _check_slot(problem: Problem, linked: set[tuple[int, int]], paths: Sequence[Path]) -> None:
    if problem.one_path:
        require(len({path.request for path in paths}) == len(paths), "a request has two paths")
    radios: Counter[int] = Counter()
    sharing = defaultdict(list)
    for path in paths:
        radios.update(path.nodes[:-1] + path.nodes[1:])
        for hop, channel in zip(pairwise(path.nodes), path.channels, strict=True):
            sharing[channel].append(hop)
    for node, used in radios.items():
        require(used <= problem.radios[node], f"{problem.names[node]!r} has too few radios")
    for hops in sharing.values():
        for (a, b), (c, e) in combinations(hops, 2):
            apart = len({a, b, c, e}) == 4 and linked.isdisjoint(((a, c), (a, e), (c, b)))
            require(apart, "two hops on one channel interfere")
