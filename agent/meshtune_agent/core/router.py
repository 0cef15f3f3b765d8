"""One router's agent: events and the time go in, actions and the next deadline come out.

Once a second it measures, divides what it can pass on, and consults the policy. After any change
it works out its routes again, and only then tells its neighbours.
"""

import math
from collections.abc import Iterable
from random import Random

from meshtune_agent.core.anchor import Anchor
from meshtune_agent.core.changes import Conditions
from meshtune_agent.core.damping import Damping
from meshtune_agent.core.discovery import Discovery
from meshtune_agent.core.downstream import Downstream
from meshtune_agent.core.events import (
    Action,
    Backlog,
    Datagram,
    Event,
    Forwarding,
    ForwardingFailed,
    Letter,
    Retuned,
)
from meshtune_agent.core.feeders import Feeders
from meshtune_agent.core.forwarding import NOTHING, Routes
from meshtune_agent.core.hops import Hops
from meshtune_agent.core.messages import (
    UNREACHABLE,
    Answer,
    Challenge,
    Echo,
    Hello,
    Message,
    Probe,
    Proof,
    Proposal,
    State,
)
from meshtune_agent.core.moves import Moves
from meshtune_agent.core.negotiation import Negotiation
from meshtune_agent.core.neighbours import Neighbour
from meshtune_agent.core.offers import SOURCE_MBPS, Offers
from meshtune_agent.core.orders import ChangeMode, MoveAnchor, Order, OrderRefusedError, Pause
from meshtune_agent.core.outbox import Outbox
from meshtune_agent.core.outlook import Outlook
from meshtune_agent.core.ports import Port, ports_of
from meshtune_agent.core.readings import Readings
from meshtune_agent.core.reports import Reports
from meshtune_agent.core.seal import BOOT_BYTES, Seal
from meshtune_agent.core.settings import Mode, Settings
from meshtune_agent.core.sharing import Sharing
from meshtune_agent.core.spectrum import Spectrum
from meshtune_agent.core.steering import Steering
from meshtune_agent.core.strain import LATE_S, Strain
from meshtune_agent.core.supervision import Supervision
from meshtune_agent.core.upkeep import Upkeep
from meshtune_agent.core.view import Policy

# Links are probed fast for this long after the last traffic.
_BUSY_S = 10.0
# A router may change exit group after this long without traffic.
_IDLE_S = 120.0
# Telemetry, time and name look-ups do not count as traffic.
_CHATTER_MBPS = 0.005
# Called this long after its deadline, the agent was frozen or its clock has leapt.
_LEAP_S = 1.0
_ASIDE_NEWS_TICKS = 6
_KERNEL_RETRY_S = 10.0
_COMPLAINT_GAP_S = 60.0


class Router:
    def __init__(self, settings: Settings, policy: Policy, rng: Random, now: float) -> None:
        """`rng` supplies the nonces, so on a real router it must be the system's."""
        self.settings = settings
        self.ports = ports_of(settings)
        self.radios = radios = [port for port in self.ports if port.radio]
        self.seal = Seal(settings.keys, rng.randbytes(BOOT_BYTES))
        self._outbox = outbox = Outbox(self.seal)
        self.discovery = Discovery(settings, self.seal, outbox, rng, self._forget, now)
        self.neighbours = neighbours = self.discovery.neighbours
        self.hops, self.feeders = links = Hops(outbox), Feeders(outbox)
        self.downstream = downstream = Downstream(settings, neighbours, *links, now)
        self.spectrum = Spectrum(settings.name)
        self.offers = Offers(*links)
        self.routes = Routes(settings, self.feeders)
        self.moves = Moves(*links, outbox)
        self.damping = Damping(rng)
        self._strain = strain = Strain()
        self.supervision = Supervision(settings.mode, outbox, now)
        self._negotiation = negotiation = Negotiation(
            settings, radios, neighbours, links, downstream, self.moves, outbox, rng
        )
        outlook = Outlook(
            settings.name, radios, neighbours, links, downstream, negotiation, self.spectrum
        )
        self.steering = Steering(
            policy, outlook, self.hops, self.offers, negotiation, self.moves, self.damping, outbox
        )
        self.anchor = (
            Anchor(radios[0], settings.anchor, neighbours, self.spectrum, outbox, rng)
            if radios
            else None
        )
        self._reports = reports = Reports(
            settings, radios, neighbours, links, downstream, self.offers, self.routes, negotiation,
            self.spectrum, self.anchor,
        )  # fmt: skip
        self._sharing = Sharing(self.ports, reports, strain, outbox, rng)
        self._upkeep = Upkeep(radios, neighbours, links, self.moves, outbox)
        self._by_interface = {port.interface: port for port in self.ports}
        self._installed: Forwarding | None = NOTHING
        self._changed = True
        self._routed = False
        self._aside_ticks = 0
        self._traffic_at = self._kernel_failed_at = self._complain_at = -math.inf
        # Call `handle` again by then, with None if nothing has happened.
        self.deadline = self._called_at = now

    def handle(self, event: Event, now: float) -> list[Action]:
        if now > self.deadline + LATE_S:
            self._wake_late(now)
        # An answer that waited for us was in time, so datagrams are read before timers run out.
        if isinstance(event, Datagram | Backlog):
            self._receive_datagrams(
                event.datagrams if isinstance(event, Backlog) else (event,), now
            )
        if now >= self.deadline:
            self._expire(now)
        if isinstance(event, Letter):
            self._receive(event.data, None, "", now)
        elif isinstance(event, Readings):
            self._tick(event, now)
        elif isinstance(event, Retuned):
            self.moves.on_retuned(self._by_interface[event.interface], event, now)
        elif isinstance(event, ForwardingFailed):
            if now >= self._kernel_failed_at + _KERNEL_RETRY_S:
                self._outbox.log("error", "routes refused", cause=event.error)
            self.downstream.standing_aside = "the kernel refused its routes"
            self._kernel_failed_at, self._changed = now, True
        self._settle(now)
        self._speak(now)
        return self._outbox.take()

    def reconfigure(self, keys: tuple[bytes, ...], policy: Policy, mode: Mode, now: float) -> None:
        self.seal.keys, self.steering.policy = keys, policy
        self.supervision.change_mode(mode, now)
        self.damping.disturb(now)

    def obey(self, order: Order, now: float) -> None:
        """Raises OrderRefusedError. The actions come with the next call of `handle`."""
        if isinstance(order, Pause):
            self.supervision.paused = order.paused
        elif isinstance(order, ChangeMode):
            self.supervision.change_mode(order.mode, now)
        elif isinstance(order, MoveAnchor):
            refusal = self.anchor.order(order.channel, now) if self.anchor else "it has no radio"
            if refusal:
                raise OrderRefusedError(refusal)
        else:
            self._upkeep.restrict(order)
        self.damping.disturb(now)

    def _wake_late(self, now: float) -> None:
        late_s = now - self.deadline
        # Its first call comes after the kernel has been set up, however long that takes.
        if self.neighbours:
            if now >= self._complain_at:
                self._complain_at = now + _COMPLAINT_GAP_S
                why = "the agent was kept from the processor, and will do less for a while"
                self._outbox.log("warning", "running late", why=why, late_s=round(late_s, 2))
            self._strain.note(now)
            self.hops.be_patient(now)
        if late_s > _LEAP_S:
            self.downstream.be_wary(self._called_at, now)
            self._changed = True
            self._expire(now)

    def _expire(self, now: float) -> None:
        if self.anchor:
            self.anchor.advance(now)
        self.hops.expire(now)
        self.feeders.expire(now)
        if self.moves.active:
            self.moves.advance(now)
        self._changed |= now >= self.downstream.review_at
        self._settle(now)

    def _receive_datagrams(self, datagrams: Iterable[Datagram], now: float) -> None:
        for interface, source, data in datagrams:
            if port := self._by_interface.get(interface):
                self._receive(data, port, source, now)

    def _receive(self, data: bytes, port: Port | None, source: str, now: float) -> None:
        admitted = self.discovery.admit(data, port, source, now)
        if admitted is None:
            return
        neighbour, message, counter = admitted
        if neighbour.silent:
            neighbour.silent, self._changed = False, True
        if port is None:
            self._read_letter(neighbour, message, counter, now)
        elif isinstance(message, Probe):
            neighbour.state_seen = message.state_seen
            self.feeders.on_probe(port, neighbour, source, message, now)
        elif isinstance(message, Echo):
            neighbour.state_seen = message.state_seen
            self._changed |= neighbour.learn_route(message.distance, message.group, counter)
            self.hops.on_echo(port, neighbour, message, now)
        elif isinstance(message, Hello):
            neighbour.hello_at = now
            self._changed |= neighbour.learn_hello(message, counter)
            if self.anchor and port.radio:
                self.anchor.on_hello(message, now)
        elif isinstance(message, Challenge):
            self._sharing.greet(port, source, now)
        elif isinstance(message, Proof) and neighbour.hello is None:
            self._sharing.hasten_hello(now)

    def _read_letter(
        self, neighbour: Neighbour, message: Message, counter: int, now: float
    ) -> None:
        if isinstance(message, State):
            self._changed |= neighbour.learn_state(message, counter)
        elif isinstance(message, Proposal):
            self._negotiation.on_proposal(neighbour, message, now)
        elif isinstance(message, Answer):
            self._negotiation.on_answer(neighbour, message, now)

    def _forget(self, neighbour: Neighbour) -> None:
        self.hops.drop(neighbour)
        self.feeders.drop(neighbour)
        self._sharing.forget(neighbour)
        self._changed = True

    def _tick(self, readings: Readings, now: float) -> None:
        self._measure(readings, now)
        self.discovery.expire(now, self.spectrum.in_doubt)
        self._take_role(readings, now)
        if self.supervision.has_tuned and not self.supervision.paused:
            self._upkeep.send_home(self.supervision.undoing, now)
        self._negotiation.catch_up(now)
        if self.anchor:
            self.anchor.unwilling = self.supervision.reason_not_to_tune
            has_route = self.downstream.distance < UNREACHABLE or bool(readings.base_exit)
            self.anchor.tick(has_route, self.downstream.idle, now)
        offers, downstream = self.offers, self.downstream
        if downstream.routing:
            offers.measure(readings.upload_mbps, readings.download_mbps)
        else:
            offers.infer(self.radios, [way.neighbour for way in downstream.ways])
        uplink = self.settings.exit
        uplink_mbps = uplink.uplink_mbps if uplink and downstream.is_exit else None
        offers.update(uplink_mbps, self.steering.plan.limit and downstream.routing)
        if offers.demand_mbps > _CHATTER_MBPS:
            self._traffic_at = now
        self.hops.fast = now < self._traffic_at + _BUSY_S
        downstream.idle = now > self._traffic_at + _IDLE_S
        if change := self.damping.observe(self._conditions(), now):
            self._outbox.log("debug", "conditions changed", why=change)
        active = self.damping.in_episode(now) or self.steering.advising
        self._reports.restless = active and offers.demand_mbps > SOURCE_MBPS
        self.steering.decide(now, sparing=self._strain.felt(now))
        self._upkeep.set_power(self.supervision.tuning, now)
        self._changed = True
        self._settle(now, ticking=True)

    def _measure(self, readings: Readings, now: float) -> None:
        for port in self.ports:
            port.address = readings.addresses.get(port.interface)
        for port in self.radios:
            foreign = self.spectrum.foreign.get(port.cell.channel, 0.0)
            port.measure(readings.radios.get(port.interface), foreign)
        for neighbour in self.neighbours.values() if self.radios else ():
            self._changed |= neighbour.measure(self.radios[0])
        self.spectrum.update(self.radios, self.neighbours.values(), now)
        self._upkeep.believe_readings(now)

    def _take_role(self, readings: Readings, now: float) -> None:
        downstream, supervision = self.downstream, self.supervision
        was_exit = downstream.is_exit
        if downstream.routing != (supervision.mode == "full"):
            self._installed = None
        downstream.is_exit = self.settings.exit is not None and readings.uplink_works
        reaches_exit = readings.base_exit is not None or downstream.distance < UNREACHABLE
        supervision.watch(reaches_exit, now)
        downstream.routing = supervision.mode == "full"
        self._negotiation.abstaining = supervision.reason_not_to_tune
        self.steering.advising = not supervision.tuning
        if now >= self._kernel_failed_at + _KERNEL_RETRY_S:
            downstream.standing_aside = self._better_base_route(readings.base_exit)
        if downstream.is_exit != was_exit:
            self._outbox.log("info", "uplink up" if downstream.is_exit else "uplink down")
        # At a start it stands aside until it has met the agent on the cable, which is no news.
        self._aside_ticks = self._aside_ticks + 1 if downstream.standing_aside else 0
        if self._aside_ticks == _ASIDE_NEWS_TICKS:
            self._outbox.log("info", "standing aside", why=downstream.standing_aside)

    def _better_base_route(self, interface: str | None) -> str | None:
        """A cable that leads to no agent may be faster than any path that we know."""
        port = self._by_interface.get(interface or "")
        if interface is None or self.settings.exit or not self.downstream.routing:
            return None
        if port and (port.radio or any(port in n.contacts for n in self.neighbours.values())):
            return None
        return f"the base routing leaves by {interface}, where there is no agent"

    def _conditions(self) -> Conditions:
        tuned = {port.cell.channel for port in self.radios if port.base or port.airtime}
        return Conditions(
            self.offers.demand_mbps,
            min(self.offers.onward_mbps, self.offers.demand_mbps),
            frozenset(way.neighbour.name for way in self.downstream.ways),
            {c: share for c, share in self.spectrum.foreign.items() if c in tuned},
            self.spectrum.heard,
            own_mbps=self.offers.own_mbps,
            feeders_restless=any(
                (hello := feeder.neighbour.hello) and hello.seeking
                for feeder, _ in self.feeders.claims()
            ),
            crowding=self.steering.view.crowding,
        )

    def _settle(self, now: float, ticking: bool = False) -> None:
        """Bring the routes up to date with what has changed, then tell the neighbours."""
        hops, feeders, downstream = self.hops, self.feeders, self.downstream
        if not (self._changed or hops.changed or feeders.changed or self.moves.changed):
            return
        if self.moves.active:
            self.moves.advance(now)
        self.steering.learn(now)
        downstream.update(now)
        self.routes.update(hops.table.values(), downstream.is_exit, self.offers.upload.limit_mbps)
        wanted = self.routes.wanted if downstream.routing else NOTHING
        if downstream.standing_aside and wanted.default is None:
            wanted = NOTHING
        if wanted != self._installed:
            self._installed = wanted
            self._outbox.add(wanted)
        if self._routed != (downstream.distance < UNREACHABLE):
            self._routed = not self._routed
            self._outbox.log("info", "route found" if self._routed else "route lost")
        if ticking or self.moves.changed:
            self._sharing.review_common(now)
        self._sharing.review_hello(now)
        self._send_states(ticking, now)
        self._changed = hops.changed = feeders.changed = self.moves.changed = False

    def _send_states(self, to_all: bool, now: float) -> None:
        peers = {neighbour for _, neighbour in (*self.hops.table, *self.feeders.table)}
        distance = self.downstream.distance
        others = [
            neighbour
            for neighbour in (self.neighbours.values() if to_all else ())
            if neighbour.distance > distance and any(map(neighbour.clear_mbps, neighbour.contacts))
        ]
        self._sharing.send_states(
            {n for n in peers if self.neighbours.get(n.name) is n}, others, now
        )

    def _speak(self, now: float) -> None:
        self.hops.probe(now)
        self.feeders.ask_release(now)
        if self.anchor and self.anchor.changed:
            self.anchor.changed = False
            self._sharing.hasten_hello(now)
        self._sharing.send_hello(now)
        if self._sharing.retry_due(now):
            self._send_states(False, now)
        soonest = min(
            self.hops.deadline(),
            self.feeders.deadline(),
            self.moves.deadline(),
            self._sharing.deadline(),
            self.downstream.review_at,
            self.anchor.deadline if self.anchor else math.inf,
        )
        self.deadline, self._called_at = max(soonest, now), now
