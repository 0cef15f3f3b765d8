"""One router's agent: events and the time go in, actions and the next deadline come out.

Once a second it measures. Then it *reviews*: it divides what it can pass on, and consults the
policy. After any change it works out its routes again, and only then tells its neighbours.
"""

import math
from operator import attrgetter
from random import Random

from meshtune_agent.core import commands, events
from meshtune_agent.core.decide.executor import Executor
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.model.readings import SOURCE_MBPS, Readings
from meshtune_agent.core.move import orders
from meshtune_agent.core.move.author import SPARING_GAP_S, Author
from meshtune_agent.core.move.duties import Duties
from meshtune_agent.core.move.mover import Mover
from meshtune_agent.core.move.power import PowerControl
from meshtune_agent.core.move.rejoin import Rejoin
from meshtune_agent.core.move.relay import Relay
from meshtune_agent.core.node import Node
from meshtune_agent.core.outbox import Outbox
from meshtune_agent.core.peering.advertise import Advertiser
from meshtune_agent.core.peering.discovery import Discovery
from meshtune_agent.core.peering.pacing import Pacer
from meshtune_agent.core.rates.admission import Admission
from meshtune_agent.core.rates.prices import update_prices
from meshtune_agent.core.rates.uplink_watch import UplinkWatch
from meshtune_agent.core.routing.next_hops import LATE_S, OVERLOAD_S
from meshtune_agent.core.routing.table import Routes
from meshtune_agent.core.settings import Mode, Settings
from meshtune_agent.core.view import Policy
from meshtune_agent.core.wire import messages
from meshtune_agent.core.wire.auth import BOOT_BYTES, Authenticator

# Links are probed fast for this long after the last traffic.
_BUSY_S = 10.0
# A router may change exit group after this long without traffic.
_IDLE_S = 120.0
# Telemetry, time and name look-ups do not count as traffic.
_CHATTER_MBPS = 0.005
# Called this long after its deadline, the agent was frozen or its clock has leapt.
_LEAP_S = 1.0
# After the anchor has been away, the neighbours have all been heard again within this time.
_REUNION_S = 4.0
_ASIDE_NEWS_TICKS = 6
_KERNEL_RETRY_S = 10.0
_COMPLAINT_GAP_S = 60.0
_CHANGED = attrgetter("changed")


class Router:
    def __init__(self, settings: Settings, policy: Policy, rng: Random, now: float) -> None:
        """`rng` supplies the nonces, so on a real router it must be the system's."""
        self.auth = Authenticator(settings.keys, rng.randbytes(BOOT_BYTES))
        self._outbox = outbox = Outbox(self.auth)
        self.discovery = Discovery(settings, self.auth, outbox, rng, self._forget, now)
        self._node = node = Node(settings, self.discovery.neighbours, outbox, rng, now)
        self.ports, self.radios, self.mode = node.ports, node.radios, node.mode
        self.neighbours, self.peers, self.followers = node.neighbours, node.peers, node.followers
        self.hops, self.upstream, self.feasibility = node.hops, node.upstream, node.feasibility
        self.occupancy, self.outages = node.occupancy, node.outages
        self.admission, self.routes = Admission(node), Routes(settings, node.upstream, outbox)
        self.uplink = UplinkWatch(settings.exit, outbox) if settings.exit else None
        self.settings = self.uplink.known(settings) if self.uplink else settings
        self.mover = mover = Mover(node, now)
        self.author = author = Author(node, mover, self.admission)
        self._duties = Duties(node, mover)
        self._rejoin = Rejoin(node, mover, now) if self.radios and self.radios[0].base else None
        self._power = PowerControl(node, now)
        self.executor = Executor(node, policy, self.admission, author)
        self.relay = Relay(node, mover, author)
        self._advertiser = Advertiser(node, self.admission, self.routes, author)
        self._pacer = Pacer(node, self._advertiser)
        self._by_interface = {port.interface: port for port in self.ports}
        self._installed: events.Forwarding | None = events.NOTHING
        self._changed = True
        self._routed = False
        self._aside_ticks = 0
        self._reviewed_at = self._traffic_at = -math.inf
        self._kernel_failed_at = self._complain_at = -math.inf
        # Call `handle` again by then, with None if nothing has happened.
        self.deadline = self._called_at = now

    def handle(self, event: events.Event, now: float) -> list[events.Action]:
        if now > self.deadline + LATE_S:
            self._wake_late(now)
        # An answer that waited for us was in time, so datagrams are read before timers run out.
        if isinstance(event, events.Datagram | events.Backlog):
            self._receive_datagrams(event, now)
        if now >= self.deadline:
            self._expire(now)
        if isinstance(event, events.Delivery):
            self._receive(event.data, None, "", now)
        elif isinstance(event, Readings):
            self._tick(event, now)
        elif isinstance(event, events.Retuned):
            self.mover.members[self._by_interface[event.interface]].on_retuned(event, now)
        elif isinstance(event, events.Scanned):
            self._node.scanner.on_scanned(self._by_interface[event.interface], event, now)
        elif isinstance(event, events.FollowerEvent):
            self.relay.on_event(event, now)
        elif isinstance(event, events.ForwardingFailed):
            if now >= self._kernel_failed_at + _KERNEL_RETRY_S:
                self._outbox.log("error", "routes refused", cause=event.error)
            self.feasibility.standing_aside = "the kernel refused its routes"
            self._kernel_failed_at, self._changed = now, True
        self._settle(now)
        self._speak(now)
        return self._outbox.take(self.mode.permits)

    def reconfigure(self, keys: tuple[bytes, ...], policy: Policy, mode: Mode, now: float) -> None:
        self.auth.keys, self.executor.policy = keys, policy
        self.obey(commands.ChangeMode(mode), now)

    def obey(self, order: commands.Command, now: float) -> None:
        """Raises OrderRefusedError. The actions come with the next call of `handle`."""
        match order:
            case commands.Pause(paused):
                self.mode.pause(paused)
            case commands.ChangeMode(mode):
                self.mode.change_mode(mode, now)
            case commands.Pin():
                orders.pin(self._node, order)
            case commands.Ban(channel, banned):
                self.mover.ban(channel, banned)
            case commands.MoveAnchor() | commands.MoveBand():
                orders.move_band(self._node, self.mover, order, now)
            case commands.Approve(approved):
                orders.refuse(self.author.decide(approved, now))
            case commands.Undo(everything=False):
                orders.undo_last(self._node, self.author, now)
            case commands.Undo():
                self.mode.restoring = True
        self.author.start_afresh(now)
        self._reviewed_at = -math.inf

    def _wake_late(self, now: float) -> None:
        late_s = now - self.deadline
        # Its first call comes after the kernel has been set up, however long that takes.
        if self.neighbours:
            if now >= self._complain_at:
                self._complain_at = now + _COMPLAINT_GAP_S
                why = "the agent was kept from the processor, and will do less for a while"
                self._outbox.log("warning", "running late", why=why, late_s=round(late_s, 2))
            self._pacer.sparing_until = now + OVERLOAD_S
            self.hops.be_patient(now)
        if late_s > _LEAP_S:
            self.feasibility.be_wary(self._called_at, now)
            self._changed = True
            self._expire(now)

    def _expire(self, now: float) -> None:
        self.hops.expire(now)
        self.upstream.expire(now)
        self.mover.advance(now)
        self._changed |= now >= self.feasibility.review_at
        self._settle(now)

    def _receive_datagrams(self, event: events.Datagram | events.Backlog, now: float) -> None:
        datagrams = event.datagrams if isinstance(event, events.Backlog) else (event,)
        for interface, source, data in datagrams:
            if port := self._by_interface.get(interface):
                self._receive(data, port, source, now)

    def _receive(self, data: bytes, port: Port | None, source: str, now: float) -> None:
        if (admitted := self.discovery.admit(data, port, source, now)) is None:
            return
        neighbour, message, counter = admitted
        if neighbour.silent:
            neighbour.set_silent(False)
            self._changed = True
        if port is None:
            self._read_delivery(neighbour, message, counter, now)
        elif isinstance(message, messages.Probe):
            neighbour.state_seen = message.state_seen
            self.upstream.on_probe(port, neighbour, source, message, now)
        elif isinstance(message, messages.Echo):
            neighbour.state_seen = message.state_seen
            self._changed |= neighbour.learn_echo(message, counter)
            self.hops.on_echo(port, neighbour, message, now)
        elif isinstance(message, messages.Hello):
            self._changed |= neighbour.learn_hello(message, counter, now)
            self._node.throughput.hear(message.carried, now)
            for said in message.bands if port.radio else ():
                if said.announcement.epoch and (member := self.mover.in_band(said.band)):
                    self.mover.on_announcement(member, said.announcement, now)
        elif isinstance(message, messages.Notice):
            self.mover.on_notice(neighbour, message, now)
        elif isinstance(message, messages.Challenge):
            self._pacer.greet(port, source, now)
        elif isinstance(message, messages.Proof) and neighbour.hello is None:
            self._pacer.hasten_hello(now)

    def _read_delivery(
        self, neighbour: Neighbour, message: messages.Message, counter: int, now: float
    ) -> None:
        if isinstance(message, messages.State):
            self._changed |= neighbour.learn_state(message, counter)
        elif isinstance(message, messages.Ballot):
            for band in self.author.bands.values():
                band.poll.on_ballot(neighbour, message)

    def _forget(self, neighbour: Neighbour) -> None:
        self._node.drop_links(neighbour)
        self._pacer.forget(neighbour)
        self._changed = True

    def _tick(self, readings: Readings, now: float) -> None:
        self._measure(readings, now)
        self.discovery.expire(now, self.occupancy.in_doubt)
        if len(self.radios) > 1:
            self.discovery.find_jams(self.radios[0], self.radios[1:], now)
        self._take_role(readings, now)
        self._tend_radios(readings, now)
        admission, feasibility = self.admission, self.feasibility
        if routing := self.mode.permits.routes:
            admission.measure(readings.upload_mbps, readings.download_mbps)
        else:
            admission.infer([s.neighbour for s in feasibility.successors], self._node.is_wired)
        if admission.demand_mbps > _CHATTER_MBPS:
            self._traffic_at = now
        self.hops.fast = routing and now < self._traffic_at + _BUSY_S
        feasibility.idle = now > self._traffic_at + _IDLE_S
        moves = not self.executor.plan.keeps_channels
        self.author.tick(moves, self.executor.awaits_survey, now)
        self._advertiser.seeking = moves and self.author.seeks(now)
        # Unless its routes are in the kernel, no traffic waits for the latest figures.
        sparing = now < self._pacer.sparing_until or not routing
        if reviewing := not sparing or now >= self._reviewed_at + SPARING_GAP_S:
            self._review(now)
        if routing or reviewing:
            self.routes.learn(readings, now)
            self._changed = True
        elif self.author.turn.rank or self.author.turn.nearby():
            self._pacer.review_hello(now)
        self._settle(now, reviewing)

    def _review(self, now: float) -> None:
        self._reviewed_at, admission = now, self.admission
        uplink = self.uplink.supply if self.uplink and self.feasibility.is_exit else None
        admission.update(uplink, self.executor.plan.limit and self.mode.permits.routes, now)
        if self._node.weighs_loads:
            update_prices(self._node, admission.own_mbps > SOURCE_MBPS, now)
        self.executor.decide(now)
        self._power.update(self.executor.plan.trims_power, now)

    def _tend_radios(self, readings: Readings, now: float) -> None:
        node, executor = self._node, self.executor
        ports = [*self.radios, *(radio.port for radio in self.followers.members())]
        node.outages.observe(readings, node.reaches_exit(readings), ports, now)
        surveying = executor.awaits_survey and node.scanner.has_begun(now)
        node.throughput.measure(self.radios, self._wire_mbps(), surveying, now)
        self.relay.tick(executor.scans, now)
        self.mover.advance(now)
        self._duties.tick(now)
        if self._rejoin:
            self._rejoin.tick(now)
            stage = self.mover.members[self.radios[0]].stage
            if messages.Stage.COUNTDOWN <= stage <= messages.Stage.ARRIVED:
                self.occupancy.blind_until = self.feasibility.outage_until = now + _REUNION_S
        node.scanner.tick(executor.scans, now)

    def _wire_mbps(self) -> float | None:
        """The rate of its uplink, or of its cable toward one."""
        if self.feasibility.is_exit and self.settings.exit:
            return self.settings.exit.uplink_mbps
        return max((each.port.cable_mbps for each in self.feasibility.successors), default=None)

    def _measure(self, readings: Readings, now: float) -> None:
        for port in self.ports:
            port.address = readings.addresses.get(port.interface)
            port.blocked_s = readings.blocked_s.get(port.interface, 0.0)
        for port in self.radios:
            due = self._node.loads.due(port) if self._node.weighs_loads else None
            port.measure(readings.radios.get(port.interface), due, self._node.peer_overflows(port))
        for neighbour in self.neighbours.values() if self.radios else ():
            was_known = neighbour.loss_db is not None
            neighbour.measure(self.radios, self.mode.permits.routes)
            self._changed |= was_known != (neighbour.loss_db is not None)
        self.followers.observe(now)
        self.occupancy.update(self._node.senders, now)
        for port in self.radios:
            self.mover.members[port].reconciler.observe(now)
        self._duties.observe(now)

    def _take_role(self, readings: Readings, now: float) -> None:
        feasibility, mode = self.feasibility, self.mode
        was_exit, was_routing = feasibility.is_exit, mode.permits.routes
        if uplink := self.uplink:
            mbps = self.admission.own_mbps + sum(c.want_mbps for _, c in self.upstream.claims())
            uplink.observe(readings.uplink, mbps, self._node.is_crowded, now)
            self.settings = uplink.known(self.settings)
            feasibility.is_exit = readings.uplink_works and not uplink.is_silent
        mode.watch(self._node.reaches_exit(readings), now)
        if mode.permits.routes != was_routing:
            self._installed, self._changed = None, True
        if now >= self._kernel_failed_at + _KERNEL_RETRY_S:
            why = readings.obstacle or self._better_base_route(readings.base_exit)
            feasibility.standing_aside = why
        if feasibility.is_exit != was_exit:
            self._outbox.log("info", "uplink up" if feasibility.is_exit else "uplink down")
        # At a start it stands aside until it has met the agent on the cable, which is no news.
        self._aside_ticks = self._aside_ticks + 1 if feasibility.standing_aside else 0
        if self._aside_ticks == _ASIDE_NEWS_TICKS:
            self._outbox.log("info", "standing aside", why=feasibility.standing_aside)

    def _better_base_route(self, interface: str | None) -> str | None:
        """A cable that leads to no agent may be faster than any path that we know."""
        port = self._by_interface.get(interface or "")
        if interface is None or self.settings.exit or not self.mode.permits.routes:
            return None
        if port and (port.radio or any(port in n.contacts for n in self.neighbours.values())):
            return None
        return f"the base routing leaves by {interface}, where there is no agent"

    def _settle(self, now: float, reviewing: bool = False) -> None:
        """Bring the routes up to date with what has changed, then tell the neighbours."""
        hops, upstream, feasibility = self.hops, self.upstream, self.feasibility
        members = self.mover.members.values()
        if not (self._changed or hops.changed or upstream.changed or any(map(_CHANGED, members))):
            return
        self.mover.advance(now)
        self.executor.learn(now)
        feasibility.update(self.mode.permits, now)
        unheard_s = self._pacer.unheard_s((neighbour for _, neighbour in hops.table), now)
        limit_mbps = self.admission.upload.limit_mbps
        self.routes.update(hops.table.values(), feasibility.is_exit, limit_mbps, unheard_s)
        wanted = self.routes.wanted if self.mode.permits.routes else events.NOTHING
        if feasibility.standing_aside and wanted.default is None:
            wanted = events.NOTHING
        if wanted != self._installed:
            self._installed = wanted
            self._outbox.add(wanted)
        if self._routed != (feasibility.distance < messages.UNREACHABLE):
            self._routed = not self._routed
            self._outbox.log("info", "route found" if self._routed else "route lost")
        if moved := any(map(_CHANGED, members)):
            self._reviewed_at = -math.inf
        if reviewing or moved:
            self._pacer.review_common(now)
        self._pacer.review_hello(now)
        self._send_states(reviewing, now)
        self._changed = hops.changed = upstream.changed = False
        for member in members:
            member.changed = False

    def _send_states(self, to_all: bool, now: float) -> None:
        peers, distance = self._node.linked(), self.feasibility.distance
        further = (n for n in self.neighbours.values() if n.distance > distance) if to_all else ()
        others = [each for each in further if any(map(each.clear_mbps, each.contacts))]
        self._pacer.send_states({n for n in peers if self.neighbours.get(n.name) is n}, others, now)

    def _speak(self, now: float) -> None:
        self.hops.probe(now)
        self.upstream.ask_release(now)
        self.relay.pass_on(now)
        self._pacer.send_hello(now)
        if now >= self._pacer.retry_at:
            self._send_states(False, now)
        soonest = min(
            self.hops.deadline(),
            self.upstream.deadline(),
            self.mover.deadline,
            self._pacer.deadline(),
            self.feasibility.review_at,
        )
        self.deadline, self._called_at = max(soonest, now), now
