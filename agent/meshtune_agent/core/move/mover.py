"""Starts plans, and hands each notice to the radio that it concerns."""

import math
from dataclasses import replace

from meshtune_agent.core.channel import log_fields
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import PlannedUse, Port
from meshtune_agent.core.move.answer import objection, spare_radios
from meshtune_agent.core.move.member import Member
from meshtune_agent.core.move.part import NextHop, Outcome, Part
from meshtune_agent.core.move.trial import FOLLOWERS_TRIAL_S
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire import messages
from meshtune_agent.core.wire.messages import ChannelPlan, Grounds, Notice, Relation, Scope, Stage

_REMEMBERED = 64
# A guest needs this long to peer, after its drain. From then on its probes hold the radio.
_RESERVE_S = 5.0
# A new load shows in the prices that neighbours have within this time.
_REPRICING_S = 3.0
# A new link has been measured after this long, and neighbours have sent their surroundings.
MEASURED_S = 2.0
# A channel that a plan has failed on is left alone at least this long. More people notice a band's.
HOLD_DOWN_S, BAND_HOLD_DOWN_S = 30.0, 300.0


class _Refusal(Exception):
    pass


class Mover:
    def __init__(self, node: Node, now: float) -> None:
        self._node = node
        # Our radios, anchor first; and then one for each band that only followers are in.
        self.members: dict[Port, Member] = {}
        self._banned: frozenset[int] = frozenset()
        for port in node.radios:
            self.enrol(port, now)
        self._ended: list[Outcome] = []
        # By id: our last word on each plan that has ended, or that we have no part in.
        self._last_words: dict[int, Notice] = {}
        self._admitted_at: dict[Port, float] = {}

    @property
    def open(self) -> list[Part]:
        return [member.part for member in self.members.values() if member.part]

    @property
    def deadline(self) -> float:
        deadlines = [member.deadline for member in self.members.values() if member.part]
        return min(deadlines) if deadlines else math.inf

    def take_ended(self) -> list[Outcome]:
        ended, self._ended = self._ended, []
        return ended

    def enrol(self, port: Port, now: float) -> Member:
        port.banned = self._banned
        self.members[port] = member = Member(self._node, port, self._on_end, now)
        return member

    def ban(self, channel: int, banned: bool) -> None:
        self._banned = self._banned | {channel} if banned else self._banned - {channel}
        for port in self.members:
            port.banned = self._banned

    def in_band(self, band: int) -> Member | None:
        """Neighbours could not tell which is meant of two radios with one band and mesh ID."""
        found = [member for member in self.members.values() if member.band.id == band]
        return found[0] if len(found) == 1 else None

    def draft(
        self, port: Port, target: messages.Cell, scope: Scope, grounds: Grounds, why: str
    ) -> Part:
        """A plan of our own. The branch of a cell's owner is the whole cell."""
        node, band = self._node, self.members[port].band
        shared = scope is Scope.BAND
        if scope is Scope.BRANCH and port.desired.owned_by(node.settings.name):
            scope = Scope.CELL
        plan = ChannelPlan(
            id=node.rng.getrandbits(32),
            scope=scope,
            grounds=grounds,
            target=target,
            previous=port.desired,
            distance=node.feasibility.distance,
            why=str(why)[: messages.MAX_TEXT],
            check_s=port.check_s(target.channel),
            band=band.id if shared else 0,
            # Those who find the mesh take on its announcement.
            epoch=band.announcement.epoch + 1 if shared and grounds is not Grounds.SEARCH else 0,
        )
        return Part(plan, port, target, is_author=True)

    def start(self, part: Part, now: float) -> str | None:
        """Returns why not, if this router itself objects."""
        member, final = self.members[part.port], part.plan.grounds is Grounds.FINAL
        searching = member.part and member.part.plan.grounds is Grounds.SEARCH
        if member.part and not (final or (searching and part.plan.grounds is Grounds.SEARCH)):
            return "its radio is moving already"
        why = None if final else objection(self._node, part, now)
        if why is None:
            if part.plan.grounds is Grounds.AUTOMATIC and part.plan.scope is not Scope.BAND:
                part.port.planned = PlannedUse(part.target, part.plan.airtime, part.plan.load_us)
            member.begin(part, now)
        return why

    def advance(self, now: float) -> None:
        for member in self.members.values():
            if member.part:
                member.advance(now)

    def on_notice(self, writer: Neighbour, notice: Notice, now: float) -> None:
        plan = notice.plan
        for member in self.members.values():
            if member.part and member.part.plan.id == plan.id:
                member.hear(writer.name, notice, now)
                return
        if plan.id not in self._last_words and notice.stage >= Stage.CONFIRMED:
            # Notices overtake each other, and this plan must not begin after it has ended.
            self._remember(Notice(plan, notice.stage, cause=notice.cause))
        elif plan.id not in self._last_words and notice.reader is not Relation.PARENT:
            self._consider(writer, notice, now)
        word = self._last_words.get(plan.id)
        open_ = notice.stage < Stage.CONFIRMED and plan.grounds is not Grounds.FINAL
        if word and open_ and (word.stage >= Stage.CONFIRMED or notice.stage is Stage.ASKING):
            self._node.outbox.send(writer, word)

    def on_announcement(
        self, member: Member, said: messages.Announcement, now: float, countdown_s: float = 0.0
    ) -> None:
        """From a hello, or from a follower. Only a follower holds one whose plan is still open."""
        plan = member.part.plan if member.part else None
        if plan and plan.grounds is Grounds.SEARCH:
            return
        if plan and plan.epoch and said.rank >= plan.announcement.rank:
            if said.rank > plan.announcement.rank:
                member.abandon("another member has called it off", now, ours=False)
            elif said.grounds is Grounds.FINAL and plan.grounds is not Grounds.FINAL:
                member.confirm(now)
            else:
                return
        if said.grounds is Grounds.FINAL:
            member.band.hear(said)
        elif said.rank > member.band.announcement.rank and said.origin not in self._last_words:
            plan = member.band.plan_behind(said)
            times = countdown_s, FOLLOWERS_TRIAL_S
            self._consider(None, Notice(plan, Stage.COUNTDOWN, Relation.OTHER, *times), now)

    def _consider(self, writer: Neighbour | None, notice: Notice, now: float) -> None:
        plan = notice.plan
        try:
            part = self._part_in(writer, notice, now)
            if isinstance(part, Part):
                self._join(part, notice, now)
            else:
                self._remember(Notice(plan, Stage.AGREED, address=part.address if part else None))
        except _Refusal as refusal:
            self._refuse(notice, str(refusal))

    def _join(self, part: Part, notice: Notice, now: float) -> None:
        node, plan, port = self._node, part.plan, part.port
        member = self.members[port]
        if member.part and not _prevails(plan, member.part.plan, member.stage):
            raise _Refusal("its radio is in another move")
        if plan.epoch and plan.announcement.rank <= member.band.announcement.rank:
            raise _Refusal("its band has moved since")
        if why := objection(node, part, now):
            raise _Refusal(why)
        if plan.scope is not Scope.BAND:
            airtime, load_us = port.airtime, node.loads.onward_us.get(port, 0.0)
            usage = (plan.airtime, plan.load_us) if part.is_host else (airtime, load_us)
            port.planned = PlannedUse(part.target, *usage)
        member.begin(part, now, notice)

    def _refuse(self, notice: Notice, why: str) -> None:
        plan, name = notice.plan, self._node.settings.name
        self._remember(Notice(plan, Stage.ABANDONED, cause=f"{name}: {why}"[: messages.MAX_TEXT]))
        member = self.in_band(plan.band) if plan.epoch else None
        if member and plan.grounds is Grounds.FINAL:
            member.band.hear(plan.announcement)
        elif member:
            if notice.stage >= Stage.COUNTDOWN:
                member.band.call_off(plan)
            place = {"plan": f"{plan.id:08x}"} | log_fields(plan.target.channel)
            self._node.outbox.log("warning", f"{member.band.noun} move vetoed", **place, why=why)

    def _part_in(self, writer: Neighbour | None, notice: Notice, now: float) -> Part | Port | None:
        """Our part in the plan; or the radio that stays, and admits its author; or neither."""
        node, plan = self._node, notice.plan
        if plan.scope is Scope.BAND:
            member, was = self.in_band(plan.band), plan.previous.channel.subchannel
            if member is None or not member.band.includes(was):
                return None
            home, channel = member.port.home, plan.target.channel
            if plan.grounds is Grounds.SEARCH and was != home.channel.subchannel:
                return None
            target = home.on(member.band.channel(channel.subchannel, channel.width_mhz))
            return Part(plan, member.port, target, parent=writer.name if writer else None)
        if writer is None or notice.stage > Stage.COUNTDOWN:
            return None
        if notice.reader is Relation.HOST:
            return self._admit(plan, now) or self._host(writer, plan, now)
        for port in (port for port in node.radios if port.cell.id == plan.previous.id):
            whole = plan.scope is Scope.CELL
            hops = [hop for hop in node.hops_on(port) if whole or hop.neighbour is writer]
            if hop := max(hops, key=lambda each: each.weight, default=None):
                next_hop = NextHop(hop.neighbour.name, hop.share or hop.weight, hop.capacity_mbps)
                return Part(plan, port, plan.target, parent=writer.name, next_hop=next_hop)
            if whole:
                return Part(plan, port, plan.target, parent=writer.name)
        return None

    def _admit(self, plan: ChannelPlan, now: float) -> Port | None:
        node = self._node
        ports = [port for port in node.radios if port.cell.id == plan.target.id and port.address]
        if not ports:
            return None
        port = max(ports, key=lambda each: (node.has_hops(each), each.airtime))
        if why := node.mode.permits.why_not_tune:
            raise _Refusal(why)
        if port.heading and port.heading != port.channel:
            raise _Refusal("its radio is in another move")
        # All who ask at once have seen the same low price, and only the first will get it.
        if node.weighs_loads and now < self._admitted_at.get(port, -math.inf) + _REPRICING_S:
            raise _Refusal("another has just joined")
        self._admitted_at[port] = now
        port.reserved_until = now + node.outages.drain_s(port) + plan.check_s + _RESERVE_S
        return port

    def _host(self, guest: Neighbour, plan: ChannelPlan, now: float) -> Part:
        node, cell = self._node, plan.target
        if not cell.owned_by(node.settings.name):
            raise _Refusal("it is no longer in that cell")
        spare = [port for port in spare_radios(node, now) if port.address]
        able = [port for port in spare if cell.channel in node.channels_for(port, now)]
        if not able:
            raise _Refusal(f"no radio to spare for channel {cell.channel}")
        # Taking the radio that idles there already keeps two of ours off one channel.
        port = max(able, key=lambda each: (each.channel.overlaps(cell.channel), -each.airtime))
        return Part(plan, port, cell, parent=guest.name)

    def _on_end(self, outcome: Outcome, notice: Notice, now: float) -> None:
        part, origin, switched, cause = outcome
        port, plan = part.port, part.plan
        assert port.radio
        self._remember(notice)
        self._ended.append(outcome)
        if planned := port.planned:
            port.planned = planned._replace(until=now if cause else now + MEASURED_S)
        least_s = BAND_HOLD_DOWN_S if plan.scope is Scope.BAND else HOLD_DOWN_S
        # A band's own traffic hid what it fled from, so the place may still look clear.
        fled = (plan.scope, plan.grounds) == (Scope.BAND, Grounds.AUTOMATIC)
        if switched and cause and plan.grounds in (Grounds.AUTOMATIC, Grounds.CLEARING):
            if not outcome.has_cleared:
                port.hold_down(part.target.channel, least_s, now)
        elif not cause and (fled or plan.hold_down_s):
            left = set(origin.channel.subchannels) - set(part.target.channel.subchannels)
            held = [c for c in port.radio.channels if left.issuperset(c.subchannels)]
            held += [] if fled else [origin.channel]
            for channel in {each.subchannels: each for each in held}.values():
                port.hold_down(channel, plan.hold_down_s or least_s, now)

    def _remember(self, word: Notice) -> None:
        self._last_words[word.plan.id] = replace(word, reader=Relation.OTHER)
        if len(self._last_words) > _REMEMBERED:
            del self._last_words[next(iter(self._last_words))]


def _prevails(new: ChannelPlan, old: ChannelPlan, stage: Stage) -> bool:
    """Of two plans that cross. The one nearer the exit serves more traffic."""
    if Grounds.FINAL in (new.grounds, old.grounds):
        return new.grounds is Grounds.FINAL
    ranks = [(plan.grounds, plan.distance, plan.id) for plan in (new, old)]
    return stage < Stage.COUNTDOWN and ranks[0] < ranks[1]
