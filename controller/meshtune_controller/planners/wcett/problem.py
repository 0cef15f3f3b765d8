"""The power and routing problem of da Silva, Senne and Vijaykumar, and a plan for it.

Nodes and directed links are indices. Powers are milliwatts.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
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
BANDWIDTH_MHZ = 20.0
NODE_POWER_MW = 100.0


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
    noise_mw: float
    # Per link. Channels count from 0.
    sender: Indices
    receiver: Indices
    channel: Indices
    # What each channel is called.
    channel_names: tuple[int, ...]
    demands: tuple[Demand, ...]
    beta: float = BETA
    # The best path of a demand while all else is silent, where that is known already.
    quiet_paths: Mapping[Demand, Path] = field(default_factory=dict)

    def link_name(self, link: int) -> str:
        return f"{self.names[self.sender[link]]!r} to {self.names[self.receiver[link]]!r}"


@dataclass(frozen=True)
class Plan:
    # One for each demand.
    paths: tuple[Path, ...]
    # Links that are absent are silent.
    power_mw: Mapping[int, float]
    total_wcett_ms: float
