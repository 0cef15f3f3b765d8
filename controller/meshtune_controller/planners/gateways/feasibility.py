"""Says why no plan can exist, where one router or device is to blame."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from meshtune_agent.errors import InputError
from meshtune_controller.planners.gateways.problem import Device, Problem
from meshtune_controller.topology.wording import some_of


def candidates_in_reach(problem: Problem) -> list[frozenset[int]]:
    """Per device, where its gateway could stand. Refuses a problem that plainly has no plan."""
    _check_access(problem)
    candidates = np.array([bool(site.uplinks) for site in problem.sites])
    idle = _IdleMesh(problem)
    reaches = []
    for device in problem.devices:
        delay_ms, jitter_ms2 = idle.best_service(device)
        reach = candidates
        for is_met, fault in (
            (np.isfinite(delay_ms), "over links with the capacity for its demand"),
            (
                delay_ms <= problem.delay_ms + 1e-9,
                f"within the delay limit, {problem.delay_ms:g} ms",
            ),
            (
                jitter_ms2 <= problem.jitter_ms2 + 1e-9,
                f"within the jitter limit, {problem.jitter_ms2:g} ms²",
            ),
        ):
            reach = reach & is_met
            if not reach.any():
                raise InputError(f"{_name(problem, device)}: reaches no candidate gateway {fault}")
        reaches.append(frozenset(np.flatnonzero(reach).tolist()))
    _check_uplinks(problem, reaches)
    return reaches


class _IdleMesh:
    def __init__(self, problem: Problem) -> None:
        self._shape = len(problem.sites), len(problem.sites)
        self._ends = [arc.source for arc in problem.arcs], [arc.target for arc in problem.arcs]
        self._capacity = np.array([arc.capacity_pps for arc in problem.arcs])
        self._graphs: dict[float, list[csr_array]] = {}

    def best_service(self, device: Device) -> list[NDArray[np.float64]]:
        """The least delay and the least jitter to each site, with no other traffic."""
        demand = device.demand_pps
        if demand not in self._graphs:
            with np.errstate(divide="ignore"):
                hop_ms = 1000 / np.maximum(self._capacity - demand, 0)
            self._graphs[demand] = [csr_array((hop_ms**n, self._ends), self._shape) for n in (1, 2)]
        return [
            dijkstra(graph, indices=list(device.sites), min_only=True) + device.access_ms**n
            for n, graph in enumerate(self._graphs[demand], 1)
        ]


def _check_access(problem: Problem) -> None:
    captive: dict[int, float] = defaultdict(float)
    for device in problem.devices:
        roomiest = max(problem.sites[site].access_pps for site in device.sites)
        if device.demand_pps >= device.access_rate_pps or device.demand_pps > roomiest:
            raise InputError(f"{_name(problem, device)}: its demand is over the access capacity")
        if len(device.sites) == 1:
            captive[device.sites[0]] += device.demand_pps
    for index, demand in captive.items():
        site = problem.sites[index]
        if demand > site.access_pps:
            raise InputError(
                f"router {site.name!r}: the devices that can join no other need "
                f"{demand / site.access_pps:.0%} of its access capacity"
            )


def _check_uplinks(problem: Problem, reaches: Sequence[frozenset[int]]) -> None:
    demands: dict[frozenset[int], float] = defaultdict(float)
    for device, reach in zip(problem.devices, reaches, strict=True):
        demands[reach] += device.demand_pps
    for reach in [*sorted(demands, key=len), frozenset[int]().union(*demands)]:
        demand = sum([pps for own, pps in demands.items() if own <= reach])
        bought = sum(problem.sites[site].uplinks[-1].capacity_pps for site in reach)
        if demand > bought * (1 + 1e-9):
            names = some_of(problem.sites[site].name for site in sorted(reach))
            raise InputError(
                f"uplink capacity: the traffic that must leave by {names} is "
                f"{demand / bought:.0%} of what their largest uplinks carry"
            )


def _name(problem: Problem, device: Device) -> str:
    return f"{device.id!r} at router {problem.sites[device.sites[0]].name!r}"
