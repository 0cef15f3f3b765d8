"""What the parts of one router's core share. Any part may read a table; only its owner writes."""

from collections.abc import Collection
from random import Random

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.followers import Followers, in_one_band
from meshtune_agent.core.mode import ModeTrial
from meshtune_agent.core.model.neighbour import Neighbour, Neighbours
from meshtune_agent.core.model.peers import Peers
from meshtune_agent.core.model.port import FILLING, Port, ports_of
from meshtune_agent.core.model.readings import Readings
from meshtune_agent.core.outage import Outages
from meshtune_agent.core.outbox import Outbox
from meshtune_agent.core.routing.feasibility import Feasibility
from meshtune_agent.core.routing.next_hops import Hop, Hops
from meshtune_agent.core.routing.upstream import UpstreamLinks
from meshtune_agent.core.sensing.load import Loads
from meshtune_agent.core.sensing.occupancy import LEAST_FREE, Occupancy
from meshtune_agent.core.sensing.scanning import Scanner
from meshtune_agent.core.sensing.throughput import Throughput
from meshtune_agent.core.settings import Settings
from meshtune_agent.core.wire.messages import PACKET_BITS, UNREACHABLE, tag


class Node:
    def __init__(
        self, settings: Settings, neighbours: Neighbours, outbox: Outbox, rng: Random, now: float
    ) -> None:
        self.settings, self.neighbours, self.outbox, self.rng = settings, neighbours, outbox, rng
        self.ports = ports_of(settings.radios, settings.cables)
        # The anchor first.
        self.radios = radios = [port for port in self.ports if port.radio]
        # It plans by load and not by trial: its radios can look first, or they have clients.
        self.weighs_loads = any(each.scans or each.access_point_mhz for each in settings.radios)
        self.mode = ModeTrial(settings.mode, outbox, now)
        self.peers = Peers(settings.dependent_peers, settings.peers_on_anchor, now)
        self.followers = Followers(settings, radios, neighbours, outbox)
        self.occupancy, self.loads = Occupancy(settings.name, radios), Loads()
        self.scanner = Scanner(radios, self.occupancy, self.loads, outbox.add, now)
        self.outages = Outages(settings.plan, self.mode, radios, self.peers, self.occupancy, now)
        self.throughput = Throughput(tag(settings.name), now)
        self.hops, self.upstream = links = Hops(outbox), UpstreamLinks(outbox)
        self.feasibility = Feasibility(settings, radios, neighbours, *links, now)

    @property
    def is_wired(self) -> bool:
        """It needs no radio to reach an exit."""
        by_cable = any(each.port.radio is None for each in self.feasibility.successors)
        return self.feasibility.is_exit or by_cable

    @property
    def is_crowded(self) -> bool:
        """One of its radios is full, or one behind it."""
        behind = any(claim.crowded for _, claim in self.upstream.claims())
        return behind or any(port.is_full or port.airtime > FILLING for port in self.radios)

    @property
    def bands_frozen(self) -> bool:
        return not self.mode.permits.tuning or self.settings.anchor.moves == "never"

    def reaches_exit(self, readings: Readings) -> bool:
        """By agents, or by the base routing, whose static routes outlast the peer they lead to."""
        if self.feasibility.distance < UNREACHABLE or readings.uplink_works:
            return True
        if readings.base_exit is None or readings.base_exit_answers is not None:
            return bool(readings.base_exit_answers)
        port = next((p for p in self.radios if p.interface == readings.base_exit), None)
        return port is None or bool(port.stations)

    @property
    def senders(self) -> list[Neighbour]:
        """Those in hearing whose use of the air is known: agents, and followers."""
        followers = (peer for port in self.radios for peer in self.followers.peers_of(port))
        return [*self.neighbours.values(), *followers]

    def link_mbps(self, neighbour: Neighbour, port: Port) -> float:
        """The rate that a link is priced at. Only a route can follow its fades."""
        usual_mbps = 0.0 if self.mode.permits.routes else neighbour.clear_mbps(port, port.channel)
        return usual_mbps or neighbour.link_mbps(port)

    def packet_us(self, neighbour: Neighbour, channel: Channel, mbps: float) -> float:
        """One packet's time on a link of that rate, with what others take at the worse end."""
        lost = max(
            self.occupancy.foreign_on(channel), self.occupancy.foreign_near(neighbour, channel)
        )
        lost += self.loads.unweighed_on(channel, but=neighbour)
        return PACKET_BITS / (mbps * self.usable_share(channel, lost, neighbour))

    def usable_share(
        self, channel: Channel, lost: float, neighbour: Neighbour | None = None
    ) -> float:
        """What is left of a link's rate there: by what others take, or by its repeats if worse.

        Repeats show senders that no scan can, such as those behind our own traffic. A link that has
        not been tried there is expected to fare like those that have.
        """
        seen = neighbour.efficiencies.get(channel) if neighbour else None
        if seen is None:
            known = (each.efficiencies for each in self.neighbours.values())
            tried = [each[channel] for each in known if channel in each]
            seen = sum(tried) / len(tried) if tried else 1.0
        return max(min(seen, 1 - lost), LEAST_FREE)

    def polls(self, port: Port) -> bool:
        """Whether the mesh chooses this radio's shared channel by itself, from everyone's scans.

        Neighbours could not tell which is meant of two radios with one band and mesh ID.
        """
        twins = (p for p in self.radios if p is not port and not p.base and in_one_band(p, port))
        known = port.base or port.is_solo or not any(twins)
        # A radio in a bridge has no other way to move.
        bridged = bool(port.radio and port.radio.keeps_mesh) and not (port.base or port.is_solo)
        moves = self.settings.anchor.moves
        return known and (moves == "auto" or (bridged and moves != "never"))

    def neighbours_on(self, port: Port) -> list[Neighbour]:
        """Those that are the radio's peers."""
        return [neighbour for neighbour in self.neighbours.values() if neighbour.station(port)]

    def linked(self) -> Collection[Neighbour]:
        """Our next hops, and those whose next hop we are, in an order that a seed repeats."""
        return dict.fromkeys(neighbour for _, neighbour in (*self.hops.table, *self.upstream.table))

    def hops_on(self, port: Port) -> list[Hop]:
        return [hop for hop in self.hops.table.values() if hop.port is port]

    def in_hearing(self) -> set[int]:
        """The tags of this router and its neighbours."""
        return {tag(self.settings.name), *(n.tag for n in self.neighbours.values())}

    def drop_links(self, gone: Port | Neighbour) -> None:
        self.hops.drop(gone)
        self.upstream.drop(gone)

    def has_hops(self, port: Port) -> bool:
        return any(hop.port is port and hop.share for hop in self.hops.table.values())

    def peer_overflows(self, port: Port) -> bool:
        """A queue is dropping packets at the far end of one of the radio's links."""
        peers = (n for each, n in (*self.hops.table, *self.upstream.table) if each is port)
        return any(far.overflows for peer in peers if (far := peer.radio_in(port.cell)))

    def is_engaged(self, port: Port, now: float) -> bool:
        """It is in a move, or promised to one."""
        return port.heading is not None or now < port.reserved_until

    def is_in_use(self, port: Port, now: float) -> bool:
        return self.is_engaged(port, now) or self.has_hops(port) or bool(self.upstream.on(port))

    def channels_for(self, port: Port, now: float, patient: bool = False) -> list[Channel]:
        """Where the radio may go by choice: clear of our other radios, of bans, and of radar.

        `patient`: also those that must wait, since nobody can spare it for a radar check now.
        """
        radio, closed = port.radio, set[int]()
        assert radio
        others = [other for other in self.radios if other is not port]
        for other in others:
            assert other.radio
            if other.pinned or other.radio.access_point_mhz or self.is_in_use(other, now):
                closed |= other.radio.footprint(other.channel).reach
            if other.heading:
                closed |= other.radio.footprint(other.heading).reach
        closed |= {Channel(radio.channel.band, number).subchannel for number in port.banned}
        channels = [c for c in radio.channels if closed.isdisjoint(radio.footprint(c).subchannels)]
        if radio.access_point_mhz and not (patient or self.scanner.scans(port)):
            channels = [c for c in channels if c == port.channel or self.occupancy.is_heard_of(c)]
        if port.held_down:
            channels = [c for c in channels if c == port.channel or not port.is_held_down(c, now)]
        if not (radio.dfs_channels or port.blocked_s):
            return channels
        if not (patient or self._can_fall_silent(port)):
            channels = [c for c in channels if c == port.channel or not port.may_silence(c)]
        return [channel for channel in channels if not self.has_radar(port, channel)]

    def must_wait(self, port: Port, channel: Channel) -> bool:
        return port.may_silence(channel) and not self._can_fall_silent(port)

    def _can_fall_silent(self, port: Port) -> bool:
        others = (other for other in self.radios if other is not port)
        return self.outages.can_spare(port) and not any(p.may_fall_silent for p in others)

    def has_radar(self, port: Port, channel: Channel) -> bool:
        radar = self.occupancy.radar_nearby
        if not (radar and port.radio and channel in port.radio.dfs_channels):
            return False
        return not radar.isdisjoint(port.radio.footprint(channel).subchannels)
