"""The cells of a policy's view: those that this router may move as a whole, and where to."""

from collections.abc import Iterator
from functools import reduce

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.move import branch
from meshtune_agent.core.node import Node
from meshtune_agent.core.rates.admission import usual_of
from meshtune_agent.core.rates.demand import Usual
from meshtune_agent.core.sensing.interference import Interference, fragility, narrowing_cost
from meshtune_agent.core.sensing.occupancy import LEAST_FOREIGN, LEAST_FREE
from meshtune_agent.core.sensing.shares import foreign_across, most_on, sent_by, worst
from meshtune_agent.core.view import CellOption, OwnCell, Prospect
from meshtune_agent.core.wire.messages import Branch

# Another cell is hidden from some of ours, and so costs more than the turns that it takes.
_STRANGERS = 2.0


def led_cells(node: Node, now: float) -> Iterator[OwnCell]:
    # No channel gives more than the uplink does.
    for port in () if node.throughput.fills_uplink else node.radios:
        if port.is_fixed or node.is_engaged(port, now):
            continue
        branches = branch.children(node, port)
        if node.weighs_loads and not all(link.claim for link in node.upstream.on(port)):
            continue
        if members := _members(node, port, branches):
            yield _cell(node, port, members, branches, now)


def _members(node: Node, port: Port, branches: list[Branch] | None) -> list[Neighbour]:
    # The top of a branch leads it, even out of a mesh that it does not own.
    tops = branches is not None and node.weighs_loads and not node.has_hops(port)
    # A relay with one free radio needs it for its own way out, and is no top for long.
    tops = tops and (node.is_wired or sum(not (p.pinned or p.is_solo) for p in node.radios) > 1)
    leads = tops or port.cell.owned_by(node.settings.name)
    return [link.neighbour for link in node.upstream.on(port)] if leads else []


def _cell(
    node: Node, port: Port, members: list[Neighbour], branches: list[Branch] | None, now: float
) -> OwnCell:
    radio = port.radio
    assert radio
    stations = [station for member in members if (station := member.station(port))]
    mbps = sum(station.mbps for station in stations)
    air = _Estimate(node, port, members, branches or [])
    rate_mbps = len(members) / sum(1 / member.link_mbps(port) for member in members)
    options = [
        CellOption(
            channel=channel.primary,
            width_mhz=channel.width_mhz,
            rate_mbps=rate_mbps * scale,
            prospect=air.elsewhere(channel),
            outage_s=port.check_s(channel),
            own_us=air.own_us(channel) / scale * narrowing_cost(radio, channel),
            load_us=air.load_us(channel),
        )
        for channel in air.best_primaries(_open_to(node, port, members, branches, now))
        if (scale := _rate_scale(port, members, channel))
    ]
    claims = [claim for link in node.upstream.on(port) if (claim := link.claim)]
    usual = reduce(Usual.plus, map(usual_of, claims), Usual())
    # Where there are no claims, a full cell is taken to want more.
    guess_mbps = 2 * mbps if port.is_full else mbps
    want_mbps = max(sum(c.want_mbps for c in claims), usual.busy_mbps) or guess_mbps
    return OwnCell(
        interface=port.interface,
        channel=port.channel.primary,
        mbps=mbps,
        want_mbps=want_mbps,
        rate_mbps=rate_mbps,
        airtime=port.airtime,
        here=air.here(),
        elsewhere={o.channel: o.prospect for o in options if o.width_mhz == port.channel.width_mhz},
        width_mhz=port.channel.width_mhz,
        own_us=air.own_us(port.channel) * narrowing_cost(radio, port.channel),
        load_us=air.load_us(port.channel),
        active=sum(claim.active for claim in claims),
        options=options,
    )


def _open_to(
    node: Node, port: Port, members: list[Neighbour], branches: list[Branch] | None, now: float
) -> list[Channel]:
    here = port.channel
    channels = [c for c in node.channels_for(port, now) if c.subchannels != here.subchannels]
    if branches is not None:
        return sorted(branch.open_to_all(channels, branches))
    radios = [r for member in members if member.state for r in member.state.radios]
    theirs = [r.cell.channel for r in radios if r.fixed or r.in_use]
    as_wide = (c for c in channels if c.width_mhz == here.width_mhz)
    return [c for c in as_wide if not any(map(c.overlaps, theirs))]


class _Estimate:
    """What the links of one cell meet, less what would move along with them."""

    def __init__(
        self, node: Node, port: Port, members: list[Neighbour], branches: list[Branch]
    ) -> None:
        self._node, self._port, self._branches = node, port, branches
        direct = {member.tag for member in members}
        self._movers = direct.union(*(each.routers for each in branches))
        self._deep = len(self._movers) > len(direct)
        if port.cell.owned_by(node.settings.name):
            self._movers |= {peer.tag for peer in node.neighbours_on(port)}
        self._worst = worst([node.occupancy.foreign, *(each.foreign for each in branches)])
        theirs = filter(None, (member.radio_in(port.cell) for member in members))
        # The members' links with those behind them.
        self._relayed = sum(r.airtime for r in theirs) - port.airtime
        in_hearing = node.in_hearing()
        self._links = {
            m: Interference(node.occupancy, m, in_hearing, self._movers) for m in members
        }
        around = node.occupancy.surroundings
        self._by_strangers = sent_by(around, but=self._movers)
        self._by_members = sent_by(around, but={tag for tag, _, _ in around.senders} - self._movers)
        self._strangers_us = node.loads.strangers_us(self._movers)
        self._outward = port.sending / (port.sending + port.receiving) if port.airtime else 0.5

    def own_us(self, channel: Channel) -> float:
        """The load of its links at their present rates, among the foreign senders there."""
        node, here = self._node, self._port.channel
        below_us = sum(each.load_us for each in self._branches)
        here_us = max(node.loads.inward_us.get(self._port, 0.0), below_us)
        foreign, foreign_here = self._foreign(channel), self._foreign(here)
        kept_here = node.usable_share(here, foreign_here)
        # Where strangers work, they explain the repeats, and their load counts for them.
        kept = max(1 - foreign, LEAST_FREE)
        if not self.load_us(channel):
            kept = node.usable_share(channel, foreign)
        if min(foreign, foreign_here) > LEAST_FOREIGN:
            # If foreign senders here do more harm than their time suggests, so will those there.
            kept = min(kept, (1 - foreign) * kept_here / max(1 - foreign_here, LEAST_FREE)) or 0.01
        if channel.overlaps(here) and not (self.load_us(here) or node.occupancy.knows(here)):
            kept = min(kept, kept_here)
        return here_us * kept_here / kept

    def load_us(self, channel: Channel) -> float:
        """An access point stays wide, so a narrow cell escapes only half of its block's load."""
        assert self._port.radio
        block = self._port.radio.footprint(channel)
        return _STRANGERS * max(self._others_us(channel), self._others_us(block) / 2)

    def _others_us(self, channel: Channel) -> float:
        loads = self._node.loads
        if channel.overlaps(self._port.channel):
            # Members' loads lag behind ours, so more load there need not be a stranger's.
            hidden = any(link.hidden_on(channel) for link in self._links.values())
            beyond_us = loads.beyond_us(channel) if hidden and not self._deep else 0.0
            return most_on(self._strangers_us, channel) + beyond_us
        return max(loads.link_us(channel, member) for member in self._links)

    def best_primaries(self, channels: list[Channel]) -> list[Channel]:
        return next(iter(self._links.values())).best_primaries(channels)

    def here(self) -> Prospect:
        port, channel = self._port, self._port.channel
        # What its members send to each other would come along.
        among = most_on(self._by_members, channel) - port.receiving
        others = (port.busy or 0.0) - port.airtime - port.client_airtime - max(among, 0.0)
        others = max(others, self._foreign(channel) if channel.is_wide else 0.0)
        return self._mean(channel)._replace(busy=min(others, 1.0))

    def elsewhere(self, channel: Channel) -> Prospect:
        prospect = self._mean(channel)
        busy = most_on(self._by_strangers, channel) + self._foreign(channel)
        # All that we hear on our own channel includes ourselves.
        ours = channel.overlaps(self._port.channel)
        return prospect._replace(busy=min(busy, 1.0)) if ours else prospect

    def _foreign(self, channel: Channel) -> float:
        return foreign_across(channel, lambda part: self._worst.get(part, 0.0))

    def _mean(self, channel: Channel) -> Prospect:
        port, prospects = self._port, []
        assert port.radio
        own = max(self._relayed, 0.0) * channel.overlaps(port.channel)
        for member, interference in self._links.items():
            snr_db = member.snr_db(port, channel, port.noise_dbm)
            frail = 0.0 if snr_db is None else fragility(port.radio.curve(channel), snr_db)
            prospects.append(interference.on(channel, self._outward, frail, own))
        busy, sound, harm = zip(*prospects, strict=True)
        return Prospect(max(busy), sum(sound) / len(sound), sum(harm) / len(harm))


def _rate_scale(port: Port, members: list[Neighbour], channel: Channel) -> float:
    """By how much another width, or less legal power, would change the rates. 0 if a link dies."""
    rates = [(m.clear_mbps(port, port.channel), m.clear_mbps(port, channel)) for m in members]
    known = [(here, there) for here, there in rates if here]
    if not known:
        return 1.0
    if not all(there for _, there in known):
        return 0.0
    return sum(1 / here for here, _ in known) / sum(1 / there for _, there in known)
