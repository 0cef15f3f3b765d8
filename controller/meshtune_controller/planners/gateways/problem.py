"""The backhaul problem of Wen, Lin, Tzeng and Lee, and a plan for it.

Sites (the paper's TAPs), links and devices are indices. Rates are packets per second.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True, order=True)
class Uplink:
    capacity_pps: float
    # Installation and line together.
    cost: float


@dataclass(frozen=True)
class Site:
    name: str
    access_pps: float
    inflow_pps: float
    # Empty where no gateway may stand. Dearer ones are larger.
    uplinks: tuple[Uplink, ...]
    # An existing gateway stays one.
    is_existing: bool = False


@dataclass(frozen=True)
class Arc:
    source: int
    target: int
    capacity_pps: float


@dataclass(frozen=True)
class Device:
    id: str
    demand_pps: float
    # The sites in range.
    sites: tuple[int, ...]
    access_rate_pps: float

    @property
    def access_ms(self) -> float:
        return 1000 / (self.access_rate_pps - self.demand_pps)


@dataclass(frozen=True)
class Problem:
    sites: tuple[Site, ...]
    arcs: tuple[Arc, ...]
    devices: tuple[Device, ...]
    delay_ms: float
    jitter_ms2: float

    @cached_property
    def demand_pps(self) -> float:
        return sum(device.demand_pps for device in self.devices)

    @cached_property
    def arcs_out(self) -> list[list[int]]:
        return self._arcs_by([arc.source for arc in self.arcs])

    @cached_property
    def arcs_in(self) -> list[list[int]]:
        return self._arcs_by([arc.target for arc in self.arcs])

    @cached_property
    def most_flow_pps(self) -> list[float]:
        """Per arc, the flow past which that hop alone breaks the delay or jitter limit."""
        access_ms = min(device.access_ms for device in self.devices)
        hop_ms = min(self.delay_ms - access_ms, max(self.jitter_ms2 - access_ms**2, 0) ** 0.5)
        return [max(arc.capacity_pps - 1000 / max(hop_ms, 1e-9), 0.0) for arc in self.arcs]

    @cached_property
    def most_intake_pps(self) -> list[float]:
        """Per site, the most that could reach its uplink, from its devices and its links."""
        in_range = [0.0] * len(self.sites)
        for device in self.devices:
            for site in device.sites:
                in_range[site] += device.demand_pps
        return [
            min(site.access_pps, nearby)
            + min(site.inflow_pps, sum(self.most_flow_pps[arc] for arc in arcs))
            for site, nearby, arcs in zip(self.sites, in_range, self.arcs_in, strict=True)
        ]

    def cheapest_uplinks(self, loads_pps: Mapping[int, float]) -> dict[int, Uplink]:
        """For each site, the smallest uplink that carries its load, or else the largest."""
        return {
            site: next(
                (u for u in self.sites[site].uplinks if u.capacity_pps >= load * (1 - 1e-9)),
                self.sites[site].uplinks[-1],
            )
            for site, load in sorted(loads_pps.items())
        }

    def _arcs_by(self, ends: list[int]) -> list[list[int]]:
        grouped: list[list[int]] = [[] for _ in self.sites]
        for arc, end in enumerate(ends):
            grouped[end].append(arc)
        return grouped


Gateways = Mapping[int, Uplink]


@dataclass(frozen=True)
class Plan:
    gateways: Gateways
    # The site that each device joins.
    joins: tuple[int, ...]
    # For each site that has devices: the sites from it to its gateway, both included.
    routes: Mapping[int, tuple[int, ...]]

    @property
    def cost(self) -> float:
        return cost_of(self.gateways)


@dataclass(frozen=True)
class Answer:
    plan: Plan
    lower_bound: float

    @property
    def gap(self) -> float | None:
        """Signed, so that an invalid bound would show. None where only the bound is zero."""
        if not self.lower_bound:
            return None if self.plan.cost else 0.0
        return (self.plan.cost - self.lower_bound) / self.lower_bound


def cost_of(gateways: Gateways) -> float:
    return sum(uplink.cost for uplink in gateways.values())
