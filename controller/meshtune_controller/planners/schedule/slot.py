"""One time slot: which radios and channels are taken, and whether one more path fits.

A hop a→b on a channel keeps a, b and their neighbours from sending on it, and a and its
neighbours from receiving. Both are kept as one integer with a bit for each (node, channel).
"""

from collections import deque
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from meshtune_controller.planners.schedule.problem import Path, Problem


class Route(NamedTuple):
    request: int
    nodes: tuple[int, ...]
    hops: tuple[tuple[int, int], ...]
    # For each hop, the earlier hops that cannot share its channel.
    clashes: tuple[tuple[int, ...], ...]


class Placed(NamedTuple):
    route: Route
    channels: tuple[int, ...]
    no_send: int
    no_receive: int

    def path(self) -> Path:
        return Path(self.route.request, self.route.nodes, self.channels)


class Air:
    """What every slot of a problem has in common."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.neighbours: list[list[int]] = [[] for _ in problem.names]
        for a, b in problem.links:
            self.neighbours[a].append(b)
            self.neighbours[b].append(a)
        self.near = [{node, *others} for node, others in enumerate(self.neighbours)]
        self.near_bits = [sum(1 << n * problem.channels for n in near) for near in self.near]

    def route(self, request: int, nodes: Sequence[int]) -> Route:
        hops, near = tuple(pairwise(nodes)), self.near
        clashes = tuple(
            tuple(
                i
                for i, (c, e) in enumerate(hops[:index])
                if c in near[a] or e in near[a] or c in near[b]
            )
            for index, (a, b) in enumerate(hops)
        )
        return Route(request, tuple(nodes), hops, clashes)

    def placed(self, route: Route, channels: Sequence[int]) -> Placed:
        no_send = no_receive = 0
        for (a, b), channel in zip(route.hops, channels, strict=True):
            no_send |= (self.near_bits[a] | self.near_bits[b]) << channel
            no_receive |= self.near_bits[a] << channel
        return Placed(route, tuple(channels), no_send, no_receive)


class Slot:
    def __init__(self, air: Air, placed: Iterable[Placed] = ()) -> None:
        self._air = air
        self._channels = air.problem.channels
        self._every_channel = (1 << self._channels) - 1
        self._no_send = self._no_receive = 0
        self.radios_left = list(air.problem.radios)
        self.placed: list[Placed] = []
        for each in placed:
            self.add(each)

    def add(self, placed: Placed) -> None:
        self.placed.append(placed)
        self._no_send |= placed.no_send
        self._no_receive |= placed.no_receive
        for a, b in placed.route.hops:
            self.radios_left[a] -= 1
            self.radios_left[b] -= 1

    def free_channels(self, a: int, b: int) -> int:
        taken = self._no_send >> a * self._channels | self._no_receive >> b * self._channels
        return self._every_channel & ~taken

    def try_place(self, route: Route) -> bool:
        """Give each hop its lowest free channel. All of the route is placed, or none."""
        left, nodes = self.radios_left, route.nodes
        if not left[nodes[0]] or not left[nodes[-1]]:
            return False
        for relay in nodes[1:-1]:
            if left[relay] < 2:
                return False
        free = []
        for a, b in route.hops:
            free.append(self.free_channels(a, b))
            if not free[-1]:
                return False
        return self.try_channels(route, free, retries=0)

    def try_channels(self, route: Route, free: Sequence[int], retries: int) -> bool:
        """Place `route` on channels from `free`, going back on a choice up to `retries` times."""
        chosen: list[int] = []
        untried: list[int] = []
        while len(chosen) < len(free):
            options = free[len(chosen)]
            for earlier in route.clashes[len(chosen)]:
                options &= ~chosen[earlier]
            while not options:
                if not retries or not chosen:
                    return False
                retries -= 1
                chosen.pop()
                options = untried.pop()
            chosen.append(options & -options)
            untried.append(options & options - 1)
        self.add(self._air.placed(route, [bit.bit_length() - 1 for bit in chosen]))
        return True

    def try_detour(self, request: int) -> bool:
        """The supplement (Algorithm 3): a whole path through what the slot has left."""
        source, target, _ = self._air.problem.requests[request]
        left, neighbours, near_bits = self.radios_left, self._air.neighbours, self._air.near_bits
        if not left[source] or not left[target]:
            return False
        if not any(left[a] and self.free_channels(a, target) for a in neighbours[target]):
            return False
        seen = {source}
        queue = deque([([source], self._no_send, self._no_receive)])
        while queue:
            nodes, no_send, no_receive = queue.popleft()
            a = nodes[-1]
            sendable = self._every_channel & ~(no_send >> a * self._channels)
            for b in neighbours[a] if sendable else ():
                if b in seen or (left[b] < 2 and b != target):
                    continue
                if free := sendable & ~(no_receive >> b * self._channels):
                    if b == target:
                        return self.try_place(self._air.route(request, [*nodes, b]))
                    seen.add(b)
                    channel = (free & -free).bit_length() - 1
                    silenced = no_send | (near_bits[a] | near_bits[b]) << channel
                    queue.append(([*nodes, b], silenced, no_receive | near_bits[a] << channel))
        return False
