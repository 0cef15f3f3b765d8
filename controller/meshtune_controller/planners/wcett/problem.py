"""The power and routing problem of da Silva, Senne and Vijaykumar, and a plan for it.

Nodes and directed links are indices. Powers are milliwatts.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
# Links, in order.
Path = tuple[int, ...]

BETA = 0.7
ETX = 1.05
PACKET_BITS = 12_000
NODE_POWER_MW = 100.0


class Carrier(NamedTuple):
    """A channel."""

    name: int
    # Its width, times the streams that it carries.
    bandwidth_mhz: float
    # In all that bandwidth. What its band loses beyond `Problem.gain` counts as noise too.
    noise_mw: float


class Demand(NamedTuple):
    """From any of `sources` to any of `targets`: there are several where any gateway will do."""

    sources: tuple[int, ...]
    targets: tuple[int, ...]
    mbps: float


@dataclass(frozen=True, eq=False)
class Problem:
    names: tuple[str, ...]
    # From each node to each other; zero to itself, so a node's own sending never deafens it.
    gain: Array
    # Per link. Channels count from 0.
    sender: Indices
    receiver: Indices
    channel: Indices
    carriers: tuple[Carrier, ...]
    demands: tuple[Demand, ...]
    beta: float = BETA
    # The best path of a demand while all else is silent, where that is known already.
    quiet_paths: Mapping[Demand, Path] = field(default_factory=dict)

    @cached_property
    def bandwidth_mhz(self) -> Array:
        """Per link."""
        return np.array([each.bandwidth_mhz for each in self.carriers])[self.channel]

    @cached_property
    def noise_mw(self) -> Array:
        """Per link."""
        return np.array([each.noise_mw for each in self.carriers])[self.channel]

    def link_name(self, link: int) -> str:
        return f"{self.names[self.sender[link]]!r} to {self.names[self.receiver[link]]!r}"


@dataclass(frozen=True)
class Plan:
    # One for each demand.
    paths: tuple[Path, ...]
    # Links that are absent are silent.
    power_mw: Mapping[int, float]
    total_wcett_ms: float
