"""Fills slot after slot with compatible paths (Algorithm 2), on routes that are given.

Mended: a path is placed whole or not at all, and deliveries are subtracted. The supplement builds
whole paths, and checks them against the whole slot. A pattern repeats until a request runs out.
"""

import random
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from meshtune_agent.errors import InputError
from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.schedule.problem import Path, Pattern, Problem
from meshtune_controller.planners.schedule.slot import Air, Route, Slot

# Given the packets that each request has left, the unfinished ones in the order to try them.
Priority = Callable[[Sequence[int]], list[int]]

# Any three hops in a row clash; on a shortest path, no others do.
_CHANNELS_FOR_ANY_PATH = 3
# When time is up, slots are filled from this many requests, so that the schedule is soon whole.
_HASTY_REQUESTS = 32


def largest_first(left: Sequence[int]) -> list[int]:
    return sorted((i for i, packets in enumerate(left) if packets), key=lambda i: -left[i])


def shortest_routes(air: Air, rng: random.Random) -> list[Route]:
    """For each request, a random one of its shortest paths, as a flooded route request finds."""
    problem = air.problem
    hops_to = {target: _hops_to(air, target) for target in {r.target for r in problem.requests}}
    routes = []
    for index, (source, target, _) in enumerate(problem.requests):
        hops = hops_to[target]
        _refuse_if_impossible(air, index, hops)
        nodes = [source]
        while nodes[-1] != target:
            nearer = [n for n in air.neighbours[nodes[-1]] if hops.get(n) == hops[nodes[-1]] - 1]
            nodes.append(rng.choice([n for n in nearer if n == target or problem.radios[n] > 1]))
        routes.append(air.route(index, nodes))
    return routes


def fill_slots(
    air: Air, routes: Sequence[Route], priority: Priority, budget: Budget, *, detours: int
) -> list[Pattern]:
    """Before a slot closes, up to `detours` of the requests left out get to seek a detour."""
    left = [request.packets for request in air.problem.requests]
    total = sum(left)
    patterns = []
    while waiting := priority(left):
        budget.report(f"{1 - sum(left) / total:.0%} of the packets placed")
        for first in range(0, len(waiting), _HASTY_REQUESTS) if budget.is_spent() else ():
            hasty = waiting[first : first + _HASTY_REQUESTS]
            while hasty := [index for index in hasty if left[index]]:
                patterns.append(take(_fill(air, routes, hasty, 0), left))
        if any(left):
            patterns.append(take(_fill(air, routes, waiting, detours), left))
    return patterns


def take(paths: Iterable[Path], left: list[int], most: int | None = None) -> Pattern:
    """Repeat `paths` until one runs out of packets, and subtract what they deliver from `left`."""
    copies: Counter[int] = Counter()
    kept = []
    for path in paths:
        if copies[path.request] < left[path.request]:
            copies[path.request] += 1
            kept.append(path)
    repeat = min((left[request] // count for request, count in copies.items()), default=0)
    repeat = repeat if most is None else min(repeat, most)
    for request, count in copies.items():
        left[request] -= repeat * count
    return Pattern(repeat, tuple(kept))


def _fill(air: Air, routes: Sequence[Route], waiting: Sequence[int], detours: int) -> list[Path]:
    slot = Slot(air)
    left_out = [index for index in waiting if not slot.try_place(routes[index])]
    has_radio = slot.radios_left
    for index in left_out:
        if not detours:
            break
        if has_radio[routes[index].nodes[0]] and has_radio[routes[index].nodes[-1]]:
            slot.try_detour(index)
            detours -= 1
    return [placed.path() for placed in slot.placed]


def _hops_to(air: Air, target: int) -> dict[int, int]:
    """Through relays that have the two radios which relaying takes."""
    hops = {target: 0}
    frontier = [target]
    for node in frontier:
        for other in air.neighbours[node]:
            if other not in hops:
                hops[other] = hops[node] + 1
                if air.problem.radios[other] > 1:
                    frontier.append(other)
    return hops


def _refuse_if_impossible(air: Air, index: int, hops: dict[int, int]) -> None:
    problem = air.problem
    source, target, _ = problem.requests[index]
    if bare := [end for end in (source, target) if not problem.radios[end]]:
        cause = f"router {problem.names[bare[0]]!r} has no radio"
    elif source not in hops:
        cause = _why_unreachable(air, source, target)
    elif problem.channels < (needed := min(hops[source], _CHANNELS_FOR_ANY_PATH)):
        cause = f"its {hops[source]} hops need {needed} channels, and there are {problem.channels}"
    else:
        return
    raise InputError(f"request {index}, {_ends(problem, index)}: {cause}")


def _why_unreachable(air: Air, source: int, target: int) -> str:
    # For each node, the last relay between it and the target that has too few radios.
    blocker: dict[int, int | None] = {target: None}
    frontier = [target]
    for node in frontier:
        is_weak = node != target and air.problem.radios[node] < 2
        for other in air.neighbours[node]:
            if other not in blocker:
                blocker[other] = node if is_weak else blocker[node]
                frontier.append(other)
    if (relay := blocker.get(source)) is None:
        return "no chain of links joins them"
    return (
        f"router {air.problem.names[relay]!r} has to relay it, which takes 2 radios; "
        f"it has {air.problem.radios[relay]}"
    )


def _ends(problem: Problem, index: int) -> str:
    source, target, _ = problem.requests[index]
    return f"from {problem.names[source]!r} to {problem.names[target]!r}"
