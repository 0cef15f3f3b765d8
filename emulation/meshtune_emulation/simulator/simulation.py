"""Runs every router's core on virtual time, and carries their real messages over the medium."""

import gc
import heapq
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from random import Random
from typing import Any

from meshtune_agent.core import events
from meshtune_agent.core.events import NOTHING
from meshtune_agent.core.model.readings import Readings, UplinkReading
from meshtune_agent.core.router import Router
from meshtune_agent.core.settings import AnchorMoves, AnchorRules, Mode, PlanRules, Settings
from meshtune_agent.core.view import Policy
from meshtune_agent.radio.driver import RadioError
from meshtune_controller.scenario import Event, Scenario
from meshtune_emulation.demand import Demand
from meshtune_emulation.layout import Node, anchor_moves, lay_out
from meshtune_emulation.medium.air import SCAN_S, Air
from meshtune_emulation.medium.antenna import Antenna
from meshtune_emulation.medium.contention import TRIES
from meshtune_emulation.simulator.base_routing import BaseRouting
from meshtune_emulation.simulator.host import Host
from meshtune_emulation.simulator.sessions import Sessions
from meshtune_emulation.simulator.traffic import Traffic
from meshtune_emulation.simulator.uplinks import uplink_reading
from meshtune_emulation.simulator.wiring import End, Wiring

# The table of path losses grows with the square of this.
MAX_ROUTERS = 5000
_KEY = b"a key for simulated meshes only."
# Agents make many short-lived objects and hardly a cycle. Python's 700 costs 6% of the time.
_OBJECTS_PER_COLLECTION = 50_000
_LATENCY_S = 0.002
_RETUNE_CALL_S = 0.05
TRAFFIC_STEP_S = 0.5
# TCP sends a lost segment again after this long, a few times.
_TCP_RETRY_S, _TCP_TRIES = 0.25, 4
# Ethernet, IPv6 and UDP; and for a letter TCP, MQTT and the acknowledgement.
_DATAGRAM_OVERHEAD, _MQTT_OVERHEAD = 62, 194


@dataclass
class Mischief:
    """Faults beyond those of the medium. Each is a chance per message or per retune."""

    loss: float = 0.0
    repeat: float = 0.0
    delay: float = 0.0
    longest_delay_s: float = 3.0
    refused_retune: float = 0.0
    ignored_retune: float = 0.0


class Simulation:
    def __init__(
        self, scenario: Scenario, policy: Callable[[], Policy], seed: int, mode: Mode = "full"
    ) -> None:
        self.scenario = scenario
        self.now = 0.0
        self.hosts = {node: Host(node) for node in lay_out(scenario)}
        self.by_name = {node.name: host for node, host in self.hosts.items()}
        self.air = Air(scenario, list(self.hosts), Random(f"air {seed}"))
        self.air.start_fading(seed, self.now)
        self.wiring = Wiring(self.hosts, self.air)
        self.base = BaseRouting(
            self.wiring, scenario.routing_under(mode), scenario.reroute_under(mode)
        )
        self._demand = Demand(scenario, seed)
        self.traffic = Traffic(scenario.flows, self._demand, self.wiring, self.base)
        self.mischief: Mischief | None = None
        self.anchor_moves: AnchorMoves = anchor_moves(scenario)
        self.control_bytes = 0
        # Called with every action of every agent, before it is carried out.
        self.watchers: list[Callable[[Host, events.Action], None]] = []
        # Called once an agent's actions for one event have all been carried out.
        self.after_step: Callable[[Host], None] | None = None
        self._policy = policy
        self._mode = mode
        self._rng = Random(seed)
        self._queue: list[tuple[float, int, Callable[..., object], tuple[Any, ...]]] = []
        self._order = count()
        self._traffic_settled = False
        self._air_version = -1
        self.sessions = Sessions(self, self.wiring, self.base, Random(f"followers {seed}"))
        self._carry_traffic()
        for host in self.hosts.values():
            self.at(self._rng.random(), self.start_agent, host)
        for event in scenario.events:
            self.at(event.at_s, self.apply, event)

    def at(self, when: float, call: Callable[..., object], *args: Any) -> None:
        heapq.heappush(self._queue, (when, next(self._order), call, args))

    def run_until(self, end: float) -> None:
        queue, air, thresholds = self._queue, self.air, gc.get_threshold()
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        try:
            while queue[0][0] <= end:
                self.now, _, call, args = heapq.heappop(queue)
                air.advance(self.now)
                call(*args)
        finally:
            gc.set_threshold(*thresholds)
        self.now = end
        air.advance(end)

    @property
    def moving(self) -> bool:
        """Whether any radio is about to move, is moving, or is in its radar check."""
        agents = (host.agent for host in self.hosts.values() if host.agent)
        followers = self.sessions.followers.values()
        return (
            self.air.checking(self.now)
            or any(port.heading for agent in agents for port in agent.radios)
            or any(each.moving for each in followers if self.hosts[each.node].powered)
        )

    def apply(self, event: Event) -> None:
        if event.action.startswith("router"):
            self.set_powered(self.by_name[event.target], event.action == "router_up")
        else:
            self.air.apply(event, self.now)

    def set_powered(self, host: Host, powered: bool) -> None:
        if host.powered == powered:
            return
        host.powered, host.installed, self._traffic_settled = powered, NOTHING, False
        if powered:
            self.air.power_on(host.node, self.now)
            self.sessions.boot(host)
            self.start_agent(host)
        else:
            self.air.power_off(host.node)
            self.kill_agent(host)
            self._end_drains(host)

    def start_agent(self, host: Host) -> None:
        node = host.node
        if not (node.agent and host.powered):
            return
        rng = Random(self._rng.getrandbits(64))
        host.agent = Router(
            self.settings_of(host), self._policy(), rng, self.now + host.clock_skew_s
        )
        host.installed, host.frozen, host.stopped_at = NOTHING, False, math.inf
        host.unread = []
        self._traffic_settled = False
        self._end_drains(host)
        self.sessions.open(host)
        self._measure(host, host.agent)

    def settings_of(self, host: Host) -> Settings:
        node = host.node
        return Settings(
            node.name,
            (_KEY,),
            tuple(self.air.antennas[node, radio.interface].radio for radio in node.tuned_radios),
            tuple(node.cables),
            node.prefixes,
            node.exit,
            self._mode,
            AnchorRules(
                self.anchor_moves, None, host.announcement, dict(host.bands), dict(host.originals)
            ),
            host.dependent_peers,
            followers=self.sessions.listed_by(node),
            plan=PlanRules(self.scenario.quiet_hours),
        )

    def kill_agent(self, host: Host) -> None:
        if host.agent:
            host.dependent_peers = host.agent.peers.worth_keeping(self.now + host.clock_skew_s)
        host.agent, host.stopped_at = None, min(host.stopped_at, self.now)

    def freeze_agent(self, host: Host, frozen: bool) -> None:
        if host.agent:
            host.frozen = frozen
            host.stopped_at = min(host.stopped_at, self.now) if frozen else math.inf
            if not frozen:
                unread, host.unread = host.unread, []
                datagrams = [each for each in unread if isinstance(each, events.Datagram)]
                self.handle(host, events.Backlog(datagrams[: events.MAX_BACKLOG]))
                # Its broker has kept these for it, as TCP does.
                for delivery in (each for each in unread if isinstance(each, events.Delivery)):
                    self.handle(host, delivery)

    def handle(self, host: Host, event: events.Event) -> None:
        agent = host.agent
        if agent is None or host.frozen:
            if host.frozen and isinstance(event, events.Datagram | events.Delivery):
                host.unread.append(event)
            return
        for action in agent.handle(event, self.now + host.clock_skew_s):
            for watcher in self.watchers:
                watcher(host, action)
            self._act(host, action)
        self._set_timer(host, agent)
        if self.after_step:
            self.after_step(host)

    def _set_timer(self, host: Host, agent: Router) -> None:
        # The margin keeps rounding from waking it just short of its deadline.
        due = agent.deadline - host.clock_skew_s + 1e-6
        if due < host.timer_at or host.timer_at <= self.now:
            host.timer_at = max(due, self.now)
            self.at(host.timer_at, self._wake, host)

    def _wake(self, host: Host) -> None:
        if host.timer_at != self.now or host.agent is None:
            return
        if self.now + host.clock_skew_s < host.agent.deadline:
            self._set_timer(host, host.agent)
        else:
            self.handle(host, None)

    def _measure(self, host: Host, agent: Router) -> None:
        if host.agent is not agent:
            return
        self.at(self.now + 1.0, self._measure, host, agent)
        self.handle(host, self.readings_of(host))

    def readings_of(self, host: Host) -> Readings:
        node = host.node
        antennas = (self.air.antennas[node, radio.interface] for radio in node.tuned_radios)
        radios = {a.radio.interface: reading for a in antennas if (reading := self.air.read(a))}
        addresses = {name: self.wiring.ends[node, name].address for name in node.interfaces}
        way_out = self.base.next_hop(node, None)
        uplink_works = node.exit is not None and host.uplink_works
        base_exit = "uplink" if uplink_works else way_out[0].interface if way_out else None
        rates = (host.upload_mbps, host.download_mbps)
        return Readings(
            radios,
            addresses,
            *rates,
            uplink_works,
            base_exit,
            reroute_s=self.base.timers.reroute_s,
            time_of_day_s=self._demand.time_of_day_s(self.now),
            uplink=uplink_reading(self.traffic, host, self.now)
            if uplink_works
            else UplinkReading(),
        )

    def _end_drains(self, host: Host) -> None:
        for radio in host.node.radios:
            self.base.drain(self.wiring.ends[host.node, radio.interface], False, self.now)

    def _carry_traffic(self) -> None:
        self.at(self.now + TRAFFIC_STEP_S, self._carry_traffic)
        self._converge()
        self._traffic_settled &= not self._demand.advance(self.now)
        lapsing = any(host.stopped_at < math.inf for host in self.hosts.values())
        if lapsing or not self._traffic_settled or self._air_version != self.air.version:
            self._traffic_settled = self.traffic.update(self.now) and self.air.settled
            self._air_version = self.air.version

    def _converge(self) -> None:
        self._traffic_settled &= not self.base.converge(self.now)

    def _act(self, host: Host, action: events.Action) -> None:
        if isinstance(action, events.SendDatagram):
            self._send_datagram(self.wiring.ends[host.node, action.interface], action)
        elif isinstance(action, events.Publish):
            self._publish(self.wiring.ends[host.node, action.interface], action, _TCP_TRIES)
        elif isinstance(action, events.Forwarding):
            host.installed, self._traffic_settled = action, False
        elif isinstance(action, events.Instruct):
            self.sessions.instruct(host, action)
        elif isinstance(action, events.RadioAction | events.SaveChannel):
            self._order_radio(host, action)

    def _order_radio(self, host: Host, action: events.RadioAction | events.SaveChannel) -> None:
        antenna = self.air.antennas[host.node, action.interface]
        if isinstance(action, events.Join):
            error = self._retune(antenna, action)
            self._answer(host, events.Retuned(action.interface, error), _RETUNE_CALL_S)
        elif isinstance(action, events.Scan):
            self._scan(host, action)
        elif isinstance(action, events.SaveChannel):
            if antenna.meshes and action.interface == host.node.tuned_radios[0].interface:
                host.announcement = action.announcement
            else:
                host.bands[action.interface] = action.announcement
            host.originals[action.interface] = action.original
            self.air.keep(antenna, action.announcement.channel)
        elif isinstance(action, events.SetPower):
            self.air.set_power(antenna, action.power_dbm)
        elif isinstance(action, events.Drain):
            end = self.wiring.ends[host.node, action.interface]
            self.base.drain(end, action.draining, self.now)
        elif isinstance(action, events.ClearChannel):
            with suppress(RadioError):
                self.air.clear(antenna, action.channel, self.now)
        else:
            self.air.tables.forget(antenna, action.mac)

    def _retune(self, antenna: Antenna, action: events.Join) -> str | None:
        if self.mischief and self._rng.random() < self.mischief.refused_retune:
            return "device or resource busy"
        if self.mischief and self._rng.random() < self.mischief.ignored_retune:
            return None
        try:
            self.air.join(antenna, action.mesh_id, action.channel, self.now)
        except RadioError as error:
            return str(error)
        return None

    def _scan(self, host: Host, action: events.Scan) -> None:
        antenna = self.air.antennas[host.node, action.interface]
        try:
            survey = self.air.scan(antenna, action.channel, self.now)
        except RadioError:
            survey = None
        self._answer(host, events.Scanned(action.interface, action.channel, survey), SCAN_S)

    def _answer(self, host: Host, event: events.Event, after_s: float) -> None:
        """Only the run of the agent that gave an order hears how it went."""
        asker = host.agent

        def deliver() -> None:
            if host.agent is asker:
                self.handle(host, event)

        self.at(self.now + after_s, deliver)

    def _send_datagram(self, end: End, action: events.SendDatagram) -> None:
        self.control_bytes += len(action.data) + _DATAGRAM_OVERHEAD
        if action.address is None:
            peers, tries = self.wiring.audience(end), 1
        else:
            peer = self.wiring.by_address[action.address]
            peers, tries = [peer] if self.wiring.passes(end, peer) else [], TRIES
        for peer in peers:
            if self._survives(end, peer, tries):
                self._deliver(peer.node, events.Datagram(peer.interface, end.address, action.data))

    def _publish(self, end: End, action: events.Publish, tries: int) -> None:
        self.control_bytes += len(action.data) + _MQTT_OVERHEAD
        peer = self.wiring.by_address[action.address]
        both_ways = self.wiring.passes(end, peer) and self.wiring.passes(peer, end)
        if both_ways and self._survives(end, peer, TRIES):
            self._deliver(peer.node, events.Delivery(action.data))
        elif tries > 1:
            wait_s = _TCP_RETRY_S * 2 ** (_TCP_TRIES - tries)
            self.at(self.now + wait_s, self._publish, end, action, tries - 1)

    def _survives(self, end: End, peer: End, tries: int) -> bool:
        if end.antenna is None or peer.antenna is None:
            return True
        if peer.antenna.away:
            return False
        collision = self.air.collision(end.antenna, peer.antenna)
        return not collision or self._rng.random() >= collision**tries

    def _deliver(self, node: Node, event: events.Event) -> None:
        host, mischief, rng = self.hosts[node], self.mischief, self._rng
        if mischief is None:
            self.at(self.now + _LATENCY_S, self.handle, host, event)
            return
        for _ in range((rng.random() >= mischief.loss) + (rng.random() < mischief.repeat)):
            late_s = rng.uniform(0, mischief.longest_delay_s) * (rng.random() < mischief.delay)
            self.at(self.now + _LATENCY_S + late_s, self.handle, host, event)
