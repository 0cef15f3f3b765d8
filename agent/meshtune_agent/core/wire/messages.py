"""What agents say to each other. `codec` turns these into bytes."""

import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import lru_cache
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.wire.fields import (
    Address,
    Amount,
    ByChannel,
    Byte,
    ChannelSet,
    Dbm,
    Name,
    Prefix,
    Price,
    Serial,
    Share,
    Some,
    Subchannel,
    Width,
    WireChannel,
)

# Distances are microseconds of airtime per packet, summed to the nearest exit.
PACKET_BITS, UNREACHABLE = 8000, 1_000_000
MAX_RADIOS = 8
MAX_BRANCH, MAX_SENDERS, MAX_PARTS = 128, 512, 32
MAX_GATEWAYS = 16
ANCHOR_BAND = 0
MAX_CLIENT_ROUTERS = 1024
MAX_PREFIXES = 16
MAX_CONFLICTS = MAX_UNHEARD = 32
MAX_IPV6_SOURCES = 8
ANY_IPV6_SOURCE = "::/0"
# An epoch has 32 bits, and must leave room to be outbid.
LAST_EPOCH = 2**31
MAX_TEXT = 200
_Text = Annotated[str, Field(max_length=MAX_TEXT)]
_Mac = Annotated[str, Field(max_length=17)]
_Parts = Annotated[tuple[Subchannel, ...], Field(max_length=MAX_PARTS)]
_Seconds = Annotated[float, Field(ge=0, le=300)]
_CELL_PREFIX = "mt-"
# An operator's own mesh ID may begin like a cell's.
_CELL_NAME = re.compile(_CELL_PREFIX + "[0-9a-f]{8}-[0-9a-f]{6}")


def tag(name: str) -> int:
    """A short stand-in for a name, where the name would not fit."""
    return zlib.crc32(name.encode())


def device_of(addresses: Sequence[str]) -> str:
    """The end of the first of a router's addresses, as in its default name."""
    return addresses[0].replace(":", "")[-6:] if addresses else ""


class Cell(NamedTuple):
    """Radios that talk on one channel. The mesh ID of a cell that agents made names its owner."""

    mesh_id: Annotated[str, Field(max_length=32)]
    channel: WireChannel

    @classmethod
    def opened_by(cls, owner: str, channel: Channel, serial: int) -> "Cell":
        return cls(f"{_CELL_PREFIX}{tag(owner):08x}-{serial:06x}", channel)

    @property
    def id(self) -> tuple[str, int]:
        """What radios must have in common to peer. Their widths may differ."""
        return self.mesh_id, self.channel.subchannel

    @property
    def has_owner(self) -> bool:
        return bool(_CELL_NAME.fullmatch(self.mesh_id))

    def on(self, channel: Channel) -> "Cell":
        return Cell(self.mesh_id, channel)

    def owned_by(self, name: str) -> bool:
        return self.mesh_id.startswith(f"{_CELL_PREFIX}{tag(name):08x}-")


class Use(NamedTuple):
    """The shares of a subchannel's time that one radio sends and receives for."""

    channel: Subchannel
    sending: Share
    receiving: Share

    @staticmethod
    @lru_cache(maxsize=256)
    def across(channel: Channel, sending: float, receiving: float) -> tuple["Use", ...]:
        shares = round(min(sending, 1.0), 2), round(min(receiving, 1.0), 2)
        return tuple(Use(part, *shares) for part in channel.subchannels)


class Grounds(IntEnum):
    """Why a plan is made. state.json and followers hold these numbers."""

    # By the operator.
    ORDERED = 0
    # By a policy, because it pays.
    AUTOMATIC = 1
    # Nobody is asked, and there is no way back: flight from radar, or a move that has been made.
    FINAL = 2
    # To look for the rest of the mesh. It is confirmed by whoever finds it.
    SEARCH = 3
    # To clear a DFS channel for later. It is never confirmed.
    CLEARING = 4


class Announcement(NamedTuple):
    """Where a shared band belongs: what is left of its last plan. The highest wins."""

    epoch: Serial
    # The plan's id, which ranks those of one epoch.
    origin: Serial
    # Subchannels: its primary, and the one that it came from.
    primary: Byte
    previous: Byte
    grounds: Grounds
    # 0 is the width that a radio is configured for.
    width_mhz: Width | Literal[0] = 0
    previous_width_mhz: Width | Literal[0] = 0

    @property
    def channel(self) -> Channel:
        return Channel.of(self.primary, self.width_mhz or 20)

    @property
    def rank(self) -> tuple[int, int]:
        return self.epoch, self.origin


NO_ANNOUNCEMENT = Announcement(0, 0, 0, 0, Grounds.FINAL)


class Scope(IntEnum):
    """Whose radios a plan moves, besides its author's."""

    RADIO = 0
    # Those that reach the exit through it.
    BRANCH = 1
    # The same, and a next hop hosts them.
    LINK = 2
    # All in a cell that it owns.
    CELL = 3
    # Every router's radio in a shared band.
    BAND = 4


@dataclass(frozen=True, slots=True)
class ChannelPlan:
    """Where some radios are to go together, and where they come back to if that fails."""

    # Random.
    id: Serial
    scope: Scope
    grounds: Grounds
    target: Cell
    previous: Cell
    # The author's distance from the exit. Of two plans that cross, the nearer wins.
    distance: Serial = 0
    why: _Text = ""
    # For a band: which, and the epoch that its announcement will have.
    band: Serial = 0
    epoch: Annotated[int, Field(ge=0, lt=LAST_EPOCH)] = 0
    approved: bool = False
    # For a search. Its members show their announcement, so that those they find follow them home.
    fetches: bool = False
    # Nobody has heard the mesh there.
    blind: bool = False
    # Its members keep off the channel that they leave for this long.
    hold_down_s: Amount = 0.0
    # How long its author will listen for radar.
    check_s: _Seconds = 0.0
    # What the new cell should take, for its host to announce.
    airtime: Share = 0.0
    load_us: Amount = 0.0

    @property
    def announcement(self) -> Announcement:
        to, was = self.target.channel, self.previous.channel
        primaries, widths = (to.subchannel, was.subchannel), (to.width_mhz, was.width_mhz)
        return Announcement(self.epoch, self.id, *primaries, self.grounds, *widths)


class Stage(IntEnum):
    """How far a member has got with a plan. `move/member.py` has the transitions."""

    ASKING = 0
    AGREED = 1
    COUNTDOWN = 2
    SWITCHING = 3
    ARRIVED = 4
    CONFIRMED = 5
    ABANDONED = 6


class Relation(IntEnum):
    """What the reader of a notice is to its writer."""

    OTHER = 0
    # It brought the writer the plan, and waits for its answer.
    PARENT = 1
    # It is asked to open the plan's cell, or to admit the writer to it.
    HOST = 2


@dataclass(frozen=True, slots=True)
class Notice:
    """A member's word on a plan: the question, the answer, the countdown and the outcome."""

    plan: ChannelPlan
    stage: Stage
    reader: Relation = Relation.OTHER
    # The time before the switch, and for the trial after it. Until the countdown, the most that the
    # writer or any member behind it needs. From then on, what is left.
    countdown_s: _Seconds = 0.0
    trial_s: _Seconds = 0.0
    # Of the writer's radio.
    address: Address | None = None
    # Why it was abandoned.
    cause: _Text = ""


class TreePlace(NamedTuple):
    """A router's place in the spanning tree that ballots go up. Routers go by their tags."""

    root: Serial
    depth: Byte
    parent: Serial


class BandState(NamedTuple):
    # Tells the mesh's shared bands apart. ANCHOR_BAND for the anchor.
    band: Serial
    announcement: Announcement
    # None if the writer takes no part in polls.
    place: TreePlace | None = None


class Load(NamedTuple):
    """On one subchannel, the microseconds that it takes to give every source one packet."""

    subchannel: Subchannel
    # Over the writer's links to its next hops; over those that end at it; and all that it hears.
    onward_us: Serial
    inward_us: Serial
    around_us: Serial


class Carried(NamedTuple):
    """What the radios of one gateway have carried in the last few seconds."""

    gateway: Serial
    serial: Byte
    mbps: Amount
    # It had little room to spare; and one of its radios was in a move, or in its survey.
    short: bool
    moving: bool


class Hello(NamedTuple):
    """To everyone on the anchor and on each cable."""

    distance: Annotated[int, Field(ge=0, le=UNREACHABLE)]
    group: Serial
    # Its routes are in the kernel; false in the modes that leave forwarding alone.
    routing: bool
    # It, or a router behind it, may move soon, and so wants fresh state.
    seeking: bool
    power_dbm: Dbm
    uses: Some[Use]
    # (subchannel, the share of time for which it hears agents send, itself included).
    sent: Some[tuple[Subchannel, Amount]] = ()
    bands: Annotated[tuple[BandState, ...], Field(max_length=MAX_RADIOS)] = ()
    # None from a router that does not weigh its links so.
    loads: Some[Load] | None = None
    # The rank of its intent to take new spectrum, and the lowest among its neighbours'. 0 if none.
    intends: Serial = 0
    intends_nearby: Serial = 0
    carried: Some[Carried] = ()
    # The primaries on which its queues are dropping packets.
    overflows: Some[Subchannel] = ()
    # The stations of its anchor whose agents it does not hear there.
    unheard: Annotated[tuple[_Mac, ...], Field(max_length=MAX_UNHEARD)] = ()

    def band(self, band: int) -> BandState | None:
        return next((state for state in self.bands if state.band == band), None)


class Probe(NamedTuple):
    """From a sender to its next hop, over the link itself."""

    serial: int
    port: int
    # The sender no longer relies on any promise of a distance below this.
    release: int
    fast: bool
    # An echo has come back lately, so the link works both ways.
    verified: bool
    state_seen: int


class Echo(NamedTuple):
    """The answer to a probe: a promise to stay at most this far from the exit, for a while."""

    # That of the probe; 0 when unasked, to have older promises released.
    serial: int
    distance: int
    group: int
    state_seen: int
    # The source prefixes whose IPv6 packets it takes to an exit.
    ipv6_sources: tuple[str, ...] = (ANY_IPV6_SOURCE,)


@dataclass(frozen=True, slots=True)
class Challenge:
    nonce: Annotated[int, Field(ge=0, lt=2**64)]


@dataclass(frozen=True, slots=True)
class Proof:
    nonce: Annotated[int, Field(ge=0, lt=2**64)]
    name: Name
    # Of its radios, anchor first.
    macs: Annotated[tuple[_Mac, ...], Field(max_length=MAX_RADIOS)]


@dataclass(frozen=True, slots=True)
class Surroundings:
    """Who is on the air around a router. It is sent only to neighbours that are seeking."""

    # (tag, subchannels, the share of their time).
    senders: Annotated[tuple[tuple[Serial, _Parts, Share], ...], Field(max_length=MAX_SENDERS)]
    # By subchannel: the time taken by links with an end in hearing, and by senders two hops away.
    heard: ByChannel
    distant: ByChannel


@dataclass(frozen=True, slots=True)
class RadioState:
    cell: Cell
    address: Address
    power_dbm: Dbm | None = None
    # It will stay on its channel: an anchor, or a radio that may not move.
    fixed: bool = False
    in_use: bool = False
    # Where it would open a cell if asked.
    opens: ChannelSet = ()
    # The airtime that its links take, what they carry, and the sources that share it.
    airtime: Share = 0.0
    mbps: Amount = 0.0
    sources: Amount = 0.0
    # It is in a radar check.
    silent: bool = False
    # One of its queues is dropping packets.
    overflows: bool = False
    # The time that one packet takes in this cell, from here toward the exit.
    path_us: Amount = 0.0


@dataclass(frozen=True, slots=True)
class Branch:
    """The writer's radio, and all that reach the exit through it in the same cell."""

    routers: Annotated[tuple[Serial, ...], Field(max_length=MAX_BRANCH)]
    # Where all of them could go.
    channels: ChannelSet
    # By subchannel, the most that any of them meets.
    foreign: ByChannel
    # Of all their links.
    load_us: Amount = 0.0


@dataclass(frozen=True, slots=True)
class Claim:
    """One link on which the writer uses the reader as a next hop."""

    port: Byte
    # Of the writer's traffic.
    share: Share
    want_mbps: Amount = 0.0
    sources: Amount = 0.0
    # Of its transmissions, the share that gets through at the first try.
    efficiency: Share = 1.0
    power_dbm: Dbm | None = None
    # None on the anchor, on a cable, and from a router that does not scan.
    branch: Branch | None = None
    # As `sources`, but each counts in full wherever it is.
    active: Amount = 0.0
    # Of `want_mbps`, the share that goes toward the exit.
    upward: Share = 0.0
    # What it has wanted over the last hours.
    mean_mbps: Amount = 0.0
    deviation_mbps: Amount = 0.0
    # A radio of the writer, or of a router behind it, is full.
    crowded: bool = False


class Offer(NamedTuple):
    mbps: Amount
    # Of the writer's transmissions on that link.
    efficiency: Share
    # The reader's share of the uplink, in a direction that is full.
    up_mbps: Amount | None = None
    down_mbps: Amount | None = None


@dataclass(frozen=True, slots=True)
class Clients:
    """The networks of one router at or behind the writer, for downloads to be routed back."""

    router: Name
    prefixes: Annotated[tuple[Prefix, ...], Field(max_length=MAX_PREFIXES)]
    # Of that router's traffic, the share that passes the writer.
    share: Share = 1.0
    limit_mbps: Amount | None = None
    # The end of one of its addresses, which tells apart two routers of one name.
    device: Annotated[str, Field(max_length=16)] = ""
    # Prefixes that its config lists, and that do not end at it.
    not_held: Annotated[tuple[Prefix, ...], Field(max_length=MAX_PREFIXES)] = ()


class Conflict(NamedTuple):
    """Two routers list this prefix, or one of them a part of it."""

    prefix: Prefix
    routers: tuple[Name, Name]
    # Both say that it ends at them, so it is left to the base routing.
    contested: bool


@dataclass(frozen=True, slots=True)
class State:
    """A router's interference and congestion state, and its dealings with the reader."""

    serial: Serial
    radios: Annotated[tuple[RadioState, ...], Field(max_length=MAX_RADIOS)]
    # The share of time taken by anything but agents, where it has measured that.
    foreign: ByChannel
    noise_dbm: Dbm
    # What more it could pass on, and what one more source would get if that has to be shared.
    spare_mbps: Amount
    source_mbps: Amount
    # The Mb/s that other links lose for each Mb/s on its way to the exit.
    toll: Amount = 0.0
    # The airtime that each Mb/s takes on the way, summed over the hops.
    path_airtime: Amount = 0.0
    # It is paused or only observes, and will agree to no move.
    abstains: bool = False
    surroundings: Surroundings | None = None
    claims: Some[Claim] = ()
    clients: Annotated[tuple[Clients, ...], Field(max_length=MAX_CLIENT_ROUTERS)] = ()
    # Offered rates, by the port in the reader's claim.
    offers: dict[Byte, Offer] = field(default_factory=dict)
    # The subchannels on which it has lately heard radar.
    radar: Some[Subchannel] = ()
    # What its path to the exit costs one more source, and how much each raises that. See `load`.
    price: Price = 0.0
    slope: Price = 0.0
    # A queue between it and the exit overflows.
    saturated: bool = False
    # Those that concern the reader, or routers behind it.
    conflicts: Annotated[tuple[Conflict, ...], Field(max_length=MAX_CONFLICTS)] = ()

    def dealings(self) -> object:
        """The links and the networks that it speaks of, without the figures."""
        networks = [(each.router, each.prefixes, each.not_held) for each in self.clients]
        ports = [claim.port for claim in self.claims]
        return ports, networks, list(self.offers), self.conflicts

    def urgent(self) -> object:
        """A gateway must hear of a full radio before it takes that for its uplink's rate."""
        return self.dealings(), [claim.crowded for claim in self.claims]


class Quote(NamedTuple):
    """What a channel would cost some routers."""

    channel: WireChannel
    # In airtime.
    cost: Amount
    # Any of them would have to listen for radar first; and people would notice that.
    checks: bool = False
    cuts_off: bool = False


@dataclass(frozen=True, slots=True)
class Ballot:
    """To the parent in the spanning tree: the answers of the writer and of all below it."""

    band: Serial
    root: Serial
    routers: Serial
    # For the channels that all can use. Empty while any has yet to vote.
    quotes: Annotated[tuple[Quote, ...], Field(max_length=320)]
    # What their links carry now.
    mbps: Amount = 0.0
    # Any of them has clients; has scanned, or may try a channel out; is short of room.
    clients: bool = False
    scanned: bool = False
    short: bool = False
    # Any of them moves only with the operator's approval.
    approve: bool = False
    # All are idle, in their quiet hours.
    resting: bool = False
    # Why one of them would not move now.
    obstacle: _Text = ""


Message = Hello | Probe | Echo | Challenge | Proof | State | Notice | Ballot
