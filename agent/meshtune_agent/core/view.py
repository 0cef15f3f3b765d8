"""What a policy sees, and what it answers. See docs/tuning.md."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from random import Random
from typing import NamedTuple, Protocol


class Prospect(NamedTuple):
    """What a link would meet on a channel."""

    # The share of time taken at the busier end.
    busy: float
    efficiency: float
    # The share of its airtime that other links would lose in turn.
    harm: float


class Step(Enum):
    """What it takes to send on a pair."""

    USED = "used"
    READY = "ready"
    # Our radio retunes to a cell that the neighbour is in.
    JOIN = "join"
    # Both ends retune to a new cell.
    OPEN = "open"

    # Pairs are keys, and Enum's own hash runs in Python.
    __hash__ = object.__hash__


_MOVES = (Step.JOIN, Step.OPEN)


class Onward(NamedTuple):
    """A downstream neighbour."""

    name: str
    # Airtime to the exit through it, in microseconds per packet.
    distance: int
    # What more it could pass on.
    spare_mbps: float
    # What one more source would get through it, if that has to be shared.
    source_mbps: float
    # The Mb/s that other links lose for each Mb/s that it passes on.
    toll: float = 0.0
    # The airtime that each Mb/s then takes, summed over the hops.
    airtime: float = 0.0
    # What its path costs one more source, and how much each raises that. See `View.by_load`.
    price: float = 0.0
    slope: float = 0.0


class Pair(NamedTuple):
    """A link-channel pair: one way to reach a downstream neighbour."""

    onward: Onward
    # The primary; 0 for a cable.
    channel: int
    step: Step
    # Our radio or cable.
    interface: str
    # Goodput with the channel to itself, after the repeats measured or expected.
    rate_mbps: float
    # The share of time that others take, at the busier end.
    busy: float
    # The airtime that it could have without taking any from others.
    free: float
    # What it can carry, with the neighbour's offer: measured if it is used, else estimated.
    capacity_mbps: float
    # Its part of our traffic now.
    share: float = 0.0
    # The capacity that our radio would give up to go there.
    replaces_mbps: float = 0.0
    # The airtime, traffic and sources of the other links at the neighbour's radio.
    cell_airtime: float = 0.0
    cell_mbps: float = 0.0
    cell_sources: float = 0.0
    # The Mb/s that other links lose to collisions, for each Mb/s on this one.
    toll: float = 0.0
    loss_db: float = 0.0
    noise_dbm: float = -94.0
    min_power_dbm: int = 0
    max_power_dbm: int = 0
    anchor: bool = False
    # It runs in a configured mesh that has no owner to move it, on radios that are free to move.
    ties_radios: bool = False
    width_mhz: int = 20
    # How long the radio would listen for radar first, and carry nothing.
    outage_s: float = 0.0
    # Its time for one packet, after foreign senders; and the load of the others that it would meet.
    packet_us: float = 0.0
    load_us: float = 0.0
    # Other routers depend on our radio, and would move along.
    brings_children: bool = False
    # The neighbour would pass the traffic on in the same cell, so each Mb/s takes two turns there.
    relays: bool = False
    # What passes over it now, by whichever routing.
    carried_mbps: float = 0.0
    # The time that a packet goes on to take in the same cell, beyond the neighbour.
    beyond_us: float = 0.0

    @property
    def needs_move(self) -> bool:
        return self.step in _MOVES


class CellOption(NamedTuple):
    """A channel that every member of a cell can use."""

    channel: int
    width_mhz: int
    # The mean rate that its links would have.
    rate_mbps: float
    prospect: Prospect
    outage_s: float = 0.0
    # The load of its own links there, and of the others.
    own_us: float = 0.0
    load_us: float = 0.0


class OwnCell(NamedTuple):
    """A cell that this router may move as a whole."""

    interface: str
    channel: int
    # What it carries, what its members want it to, and the mean rate of their links.
    mbps: float
    want_mbps: float
    rate_mbps: float
    airtime: float
    # What it meets on its channel, and would meet on each that every member can use.
    here: Prospect
    elsewhere: Mapping[int, Prospect]
    width_mhz: int = 20
    # The load of its own links, and of the others; and the sources that it carries.
    own_us: float = 0.0
    load_us: float = 0.0
    active: float = 0.0
    # `elsewhere` has only channels of its present width. This has those of every width.
    options: Sequence[CellOption] = ()


@dataclass(frozen=True, slots=True)
class View:
    """One hop's worth of the mesh. Moves appear only at times when the damping allows one."""

    # Own and forwarded traffic, both directions together: now, or at a remembered busy time if that
    # is more. And the routers that it comes from.
    demand_mbps: float
    sources: float
    pairs: Sequence[Pair]
    cells: Sequence[OwnCell] = ()
    # The rate of an ordinary link between radios like ours.
    usual_link_mbps: float = 15.0
    # From 0, while half the channels are unused within two hops, to 1, when all are full.
    crowding: float = 0.0
    # Loads and prices are known. A load is the time that it takes to give every source on a channel
    # one packet, and a link's price is its own time for a packet, times the load that it meets.
    by_load: bool = False
    # The routers whose traffic passes this one, itself included.
    active: float = 0.0
    # The plan's links become routes. If not, the base routing sends everything by its fastest link.
    routing: bool = True
    # The radios that the base routing sends by, and that could leave their cells.
    may_leave: Sequence[str] = ()

    @property
    def used(self) -> list[Pair]:
        step = Step.USED
        return [pair for pair in self.pairs if pair.step is step]


class Choice(NamedTuple):
    pair: Pair
    # Traffic is split in proportion to this.
    mbps: float
    # None: the configured power.
    power_dbm: int | None = None


class CellMove(NamedTuple):
    cell: OwnCell
    channel: int
    # None: its present width.
    width_mhz: int | None = None


@dataclass(frozen=True, slots=True)
class Plan:
    """A proposal. The core makes at most one of its moves, and only if the gain is worth it."""

    choices: Sequence[Choice]
    why: str = ""
    cell_move: CellMove | None = None
    # Of the move. By default, the pair's capacity less what it replaces, up to the unmet demand.
    gain_mbps: float | None = None
    # Hold this router's own clients to the rate that they are offered.
    limit: bool = False
    # The policy's score for each pair that it weighed, for `meshtune explain`.
    scores: Mapping[Pair, float] = field(default_factory=dict)
    # The policy never retunes, so this router neither scans nor votes to move a whole band.
    keeps_channels: bool = False
    # Lower each radio's power as far as that costs nothing, the anchor's too.
    trims_power: bool = False
    # One of `View.may_leave`. It goes home, so that the base routing takes another radio.
    leave: str | None = None


class Policy(Protocol):
    def decide(self, view: View, rng: Random) -> Plan:
        """Called every second or few. `rng` repeats its numbers until something has changed."""
