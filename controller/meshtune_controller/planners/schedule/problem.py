"""The transfer problem of Cao, Wu and Berry, and a schedule for it. Nodes are indices."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple


class Request(NamedTuple):
    source: int
    target: int
    packets: int


@dataclass(frozen=True)
class Problem:
    # As the user's file has them, numbers or text.
    names: tuple[int | str, ...]
    links: tuple[tuple[int, int], ...]
    requests: tuple[Request, ...]
    radios: tuple[int, ...]
    channels: int
    # Whether a request may use only one path in a slot.
    one_path: bool = False


class Path(NamedTuple):
    """All its hops are active in one slot, and deliver one packet."""

    request: int
    nodes: tuple[int, ...]
    channels: tuple[int, ...]


class Pattern(NamedTuple):
    """Compatible paths, kept up for `repeat` slots."""

    repeat: int
    paths: tuple[Path, ...]

    def link_patterns(self) -> dict[int, list[tuple[int, int]]]:
        """The links that share each channel (the output of Algorithm 1)."""
        links = defaultdict(list)
        for path in self.paths:
            for hop, channel in zip(pairwise(path.nodes), path.channels, strict=True):
                links[channel].append(hop)
        return dict(sorted(links.items()))


@dataclass(frozen=True)
class Answer:
    patterns: list[Pattern]
    lower_bound: int

    @property
    def slots(self) -> int:
        return slots_of(self.patterns)


def slots_of(patterns: list[Pattern]) -> int:
    return sum(pattern.repeat for pattern in patterns)
