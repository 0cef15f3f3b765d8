"""The agents' SSH sessions with their followers, carried by the base routing."""

from collections.abc import Callable
from functools import partial
from random import Random
from typing import Any, NamedTuple, Protocol

from meshtune_agent import __version__
from meshtune_agent.core import events
from meshtune_agent.core.followers import ANSWER_S
from meshtune_agent.core.router import Router
from meshtune_emulation.layout import Node
from meshtune_emulation.medium.air import SCAN_S
from meshtune_emulation.simulator.base_routing import BaseRouting
from meshtune_emulation.simulator.follower import SimulatedFollower
from meshtune_emulation.simulator.host import Host
from meshtune_emulation.simulator.wiring import Wiring

_CONNECT_S, _RECONNECT_S, _RESEND_S, _ONE_WAY_S = 1.0, 3.0, 1.0, 0.02


class _Clock(Protocol):
    now: float

    def at(self, when: float, call: Callable[..., object], *args: Any) -> None: ...

    def handle(self, host: Host, event: events.Event) -> None: ...


class _Exchange(NamedTuple):
    """One Instruct, and its report."""

    host: Host
    agent: Router
    follower: SimulatedFollower
    boots: int
    give_up_at: float


class Sessions:
    def __init__(self, clock: _Clock, wiring: Wiring, base: BaseRouting, rng: Random) -> None:
        self.followers = {
            node.name: SimulatedFollower(node, wiring.air, partial(self.connects, node), rng)
            for node in wiring.hosts
            if node.follower
        }
        # The followers whose SSH port no agent can reach. They still ping, and forward.
        self.blocked: set[str] = set()
        self._clock, self._wiring, self._base = clock, wiring, base
        for follower in self.followers.values():
            clock.at(rng.random(), self._tick, follower)

    def listed_by(self, node: Node) -> tuple[str, ...]:
        """The first gateway with an agent lists every follower, and each other agent its own
        neighbours. With no such gateway, the first agent does."""
        agents = [each for each in self._wiring.hosts if each.agent] if self.followers else []
        if not agents or node is max(agents, key=lambda each: each.exit is not None):
            return tuple(self.followers)
        return tuple(each.name for each in self._wiring.air.in_range(node) if each.follower)

    def boot(self, host: Host) -> None:
        if host.node.follower:
            self.followers[host.node.name].boot(self._clock.now)

    def open(self, host: Host) -> None:
        """For an agent that has just started."""
        assert host.agent
        for name in host.agent.settings.followers:
            self._clock.at(self._clock.now + _CONNECT_S, self._connect, host, host.agent, name)

    def instruct(self, host: Host, action: events.Instruct) -> None:
        assert host.agent
        follower, now = self.followers[action.follower], self._clock.now
        session = _Exchange(host, host.agent, follower, follower.boots, now + ANSWER_S)
        self._clock.at(now + _ONE_WAY_S, self._carry, session, self._obey, action)

    def connects(self, node: Node, far: Node) -> bool:
        """Whether packets pass both ways between them."""
        while node is not far:
            hop = self._base.next_hop(node, far)
            if not (hop and self._wiring.passes(*hop) and self._wiring.passes(*hop[::-1])):
                return False
            node = hop[1].node
        return True

    def _tick(self, follower: SimulatedFollower) -> None:
        self._clock.at(self._clock.now + 1.0, self._tick, follower)
        if self._wiring.hosts[follower.node].powered:
            follower.tick(self._clock.now)

    def _is_open(self, host: Host, follower: SimulatedFollower) -> bool:
        node = follower.node
        return host.live and node.name not in self.blocked and self.connects(node, host.node)

    def _connect(self, host: Host, agent: Router, name: str) -> None:
        follower = self.followers[name]
        if host.agent is agent and self._is_open(host, follower):
            self._clock.handle(host, events.FollowerReached(name, __version__, follower.describe()))
        elif host.agent is agent:
            self._clock.handle(host, events.FollowerLost(name, "no answer"))
            self._clock.at(self._clock.now + _RECONNECT_S, self._connect, host, agent, name)

    def _carry(self, session: _Exchange, arrive: Callable[..., None], message: object) -> None:
        host, follower, now = session.host, session.follower, self._clock.now
        if host.agent is not session.agent:
            return
        if now > session.give_up_at or follower.boots != session.boots:
            name = follower.node.name
            self._clock.handle(host, events.FollowerLost(name, "no answer"))
            self._clock.at(now + _CONNECT_S, self._connect, host, session.agent, name)
        elif self._is_open(host, follower):
            arrive(session, message)
        else:
            self._clock.at(now + _RESEND_S, self._carry, session, arrive, message)

    def _obey(self, session: _Exchange, action: events.Instruct) -> None:
        now = self._clock.now
        report = session.follower.obey(action.orders, session.host.node, now)
        self._clock.at(now + SCAN_S + _ONE_WAY_S, self._carry, session, self._report, report)

    def _report(self, session: _Exchange, report: events.FollowerReport) -> None:
        self._clock.handle(session.host, report)
