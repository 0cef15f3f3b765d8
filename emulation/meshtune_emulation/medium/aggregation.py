"""What the links in one band deliver under 802.11n, ac and ax.

A fluid model. Senders that sense each other take turns, and a turn is one aggregate. A sender that
goes unsensed spoils the part of an aggregate that it overlaps, until it is on the air so much that
rate control settles for the bitrate that survives it. Times are in microseconds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meshtune_agent.core.channel import Channel
from meshtune_controller.channel_plan import standard_on
from meshtune_controller.propagation import NOISE_DBM
from meshtune_emulation.medium import overlap, rates
from meshtune_emulation.medium.antenna import Antenna, Link
from meshtune_emulation.medium.contention import SETTLED, Outcome, union, unmoved
from meshtune_emulation.medium.hearing import ENERGY_DBM, Flags, Hearing, Indices
from meshtune_emulation.medium.rates import Floats

# IEEE 802.11: the longest frame, and the signal that makes a secondary channel busy.
_LONGEST_TURN_US = 5400.0
SECONDARY_DBM = -72.0
# In ns-3 a link stalls if a sender that no bitrate survives is on a secondary of the link's own
# sender at this signal or more, and yet too weak to make that secondary busy.
STALLING_DBM = -82.0
_PREAMBLE_US = 44.0
# With the wait for the channel and the acknowledgement.
_TURN_OVERHEAD_US = 200.0
# ns-3 drops what has waited this long.
_LONGEST_WAIT_S = 0.5
_ROUNDS = 10


class AggregateFit(NamedTuple):
    """The model's free constants, fitted to ns-3 by `./run bench medium` (docs/simulator.md).

    A robust least-squares fit of the total, the fairness and each flow, each measured for 0.6 s:
    on 60 single links beside foreign networks, and 122 snapshots of random 802.11ac meshes with
    8 to 22 routers, 1 to 3 radios and up to 8 foreign networks.
    """

    # Half of a 20 MHz sender's preambles are detected at this signal, and of a wide one's higher.
    sensed_dbm: float = -86.7
    sensed_db_per_doubling: float = 2.31
    # The signal must rise this much more for the odds of that to grow by a factor of e.
    sensed_spread_db: float = 1.44
    # How far a sender defers to one that covers its primary from another primary,
    off_primary: float = 0.69
    # and to a strong one on its secondaries, where it may send a narrower frame instead.
    secondary: float = 0.16
    # What a link loses by those narrower frames, while such a one is on the air.
    narrowing: float = 0.39
    # How much of a collision each of those two kinds of deferring prevents.
    off_primary_safety: float = 0.26
    secondary_safety: float = 0.7
    # Of the safety that comes from deferring, the part that is the link's own sender's doing.
    own_deferral: float = 1.0
    # A turn of this length wins half of the time that it contends for.
    even_turn_us: float = 1281.6
    # What a light sender's short turns take, beyond its payload.
    short_turns: float = 0.1
    # The packets in such a turn.
    burst_packets: float = 3.37
    # A hidden sender spoils more than its time on the air, since it also hits preambles.
    overlap: float = 2.13
    # And this many times as much, for a sender that stalls the link.
    stalling: float = 6.34
    # Added to a hidden sender's signal.
    margin_db: float = -0.15
    # How slowly rate control adapts to a hidden sender as that takes more of the time.
    adaptation: float = 0.79
    # The share of its rate that a link keeps under the worst interference.
    least: float = 0.078
    # The most time that others can keep a sender from.
    most_deferred: float = 0.92


FIT = AggregateFit()


class Progress(NamedTuple):
    """Where the iteration stands. It outlives a model, so that a change elsewhere is no upset."""

    served: dict[Antenna, float]
    efficiency: dict[Link, float]


def narrower(link: Link) -> Channel:
    ours, theirs = link[0].channel, link[1].channel
    return theirs if theirs.width_mhz < ours.width_mhz else ours


class Aggregation:
    def __init__(
        self,
        hearing: Hearing,
        senders: Indices,
        links: Sequence[Link],
        ends: Indices,
        progress: Progress,
        fit: AggregateFit,
    ) -> None:
        """`senders` lists radios, with all the foreigners last. `ends` has a row for each link: a
        place in `senders`, and the receiving radio.
        """
        self._hearing, self._senders, self._links = hearing, senders, links
        self._progress, self._fit = progress, fit
        self._tx, rx = ends.T
        self._own = [hearing.antennas[i] for i in senders if i < len(hearing.antennas)]
        self._duty = np.array([0.0] * len(self._own) + [each.duty for each in hearing.foreigners])
        self._framing = rates.FRAMING[hearing.standard]
        channels = [narrower(link) for link in links]
        # A sender is as wide as the widest of its links.
        self._sent_on = [hearing.channels[i] for i in senders]
        for row, channel in sorted(zip(self._tx.tolist(), channels, strict=True)):
            self._sent_on[row] = channel
        self.heard = hearing.busies(senders, self._sent_on, hearing.places, hearing.channels)
        self._hears = self.heard.T.astype(np.float64)
        others = 1 - np.eye(len(senders))
        self._defers, self._safety = (each * others for each in self._deference())
        self._apart = (1 - self._defers) * (1 - self._defers.T) * others
        wanted_dbm = hearing.signal_dbm[senders[self._tx], rx]
        self._mbps = np.maximum(self._goodput_mbps(channels, wanted_dbm), rates.TRICKLE_MBPS)
        standards = (standard_on(hearing.standard, channel) for channel in channels)
        packets = np.array([rates.FRAMING[each].aggregate_packets for each in standards])
        self._turn_us = np.minimum(packets * self._packet_bits / self._mbps, _LONGEST_TURN_US)
        self._weigh_interference(channels, rx, wanted_dbm)
        self._airtime = np.zeros(len(senders))
        self._foreign_served = np.ones(len(hearing.foreigners))

    def solve(self, offered_mbps: Floats) -> Outcome:
        """Iterate from the last answer, so that repeated calls converge."""
        fit, tx, duty = self._fit, self._tx, self._duty
        served = served_before = self._served()
        known = self._progress.efficiency
        efficiency = efficiency_before = np.array([known.get(link, 1.0) for link in self._links])
        clean = offered_mbps / self._mbps
        packets_per_us = self._by_sender(offered_mbps) / self._packet_bits
        clean_by_sender = np.maximum(self._by_sender(clean), 1e-12)
        turn_us = clean_by_sender / np.maximum(self._by_sender(clean / self._turn_us), 1e-15)
        turn_us[len(self._own) :] = [each.turn_us for each in self._hearing.foreigners]
        persistence = turn_us / (turn_us + fit.even_turn_us)
        bursts_per_us = packets_per_us / fit.burst_packets
        # The senders around it have a like share of the turns.
        rivals = 1 + self._defers @ np.minimum(bursts_per_us * _TURN_OVERHEAD_US, 1.0)
        short_turns = np.minimum(bursts_per_us * _TURN_OVERHEAD_US, fit.short_turns / rivals)
        round_us = rivals * _TURN_OVERHEAD_US
        count, shares = len(duty), np.empty((2, 1, len(duty)))
        for _ in range(_ROUNDS):
            wanted = self._by_sender(clean / efficiency) + duty
            served = np.minimum(served, np.reciprocal(np.maximum(wanted, 1.0)))
            airtime = served * wanted
            overhead = short_turns * np.square(1.0 - airtime)
            # What each hears of the others' claims, and of their airtime, in one call.
            shares[0], shares[1] = airtime * persistence + overhead, airtime
            others = union((self._defers * shares).reshape(-1, count), self._apart)
            load = np.minimum(others[:count], fit.most_deferred) + airtime
            served = np.minimum(served / np.maximum(load, 0.5), 1.0)
            idle = np.maximum(1.0 - load, 0.0)
            spare_turns_per_us = np.minimum(bursts_per_us, idle / round_us)
            on_air = np.minimum(airtime + spare_turns_per_us * _PREAMBLE_US, 0.98)
            # Time that is claimed twice over carries no more for that.
            claimed = np.maximum(others[count:] + airtime, 1.0)
            left = np.maximum(self._efficiency(on_air) / claimed[tx], fit.least)
            efficiency = (efficiency + left) / 2.0
        self._progress.served.update(zip(self._own, served.tolist(), strict=False))
        known.update(zip(self._links, efficiency.tolist(), strict=True))
        self._foreign_served, self._airtime = served[len(self._own) :], airtime + overhead
        # A sender has one queue, so its worst link holds up the others.
        passed = served[tx]
        return Outcome(
            passed=passed,
            failure=1 - efficiency,
            delay_s=self._delay_s(served, packets_per_us, load, turn_us)[tx],
            ceiling_mbps=offered_mbps * passed + idle[tx] * self._mbps * efficiency,
            dropped=1 - served[tx],
            busy=np.minimum(union(self._hears * self._airtime, self._apart), 1.0),
            on_air=on_air,
            airtime=airtime,
            settled=unmoved(SETTLED, efficiency - efficiency_before, served - served_before),
        )

    def busy_at(self, place: int, channel: Channel, absent: Flags) -> float:
        """What a listener there would find, without the senders that are `absent`."""
        heard = self._hearing.busies(self._senders, self._sent_on, np.array([place]), [channel])
        return min(float(union((heard.T & ~absent) * self._airtime, self._apart)[0]), 1.0)

    @property
    def _packet_bits(self) -> int:
        return 8 * self._framing.packet_bytes

    def _served(self) -> Floats:
        own = [self._progress.served.get(antenna, 1.0) for antenna in self._own]
        return np.concatenate([own, self._foreign_served])

    def _deference(self) -> tuple[Floats, Floats]:
        """By listener, then sender: the share of the sender's time that the listener waits out,
        and the share of their collisions that this prevents.
        """
        fit, hearing, senders, sent_on = self._fit, self._hearing, self._senders, self._sent_on
        places = hearing.places[senders]
        primaries = [channel.at(20) for channel in sent_on]
        doublings = np.log2([channel.width_mhz / 20 for channel in sent_on])[:, None]
        on_primary_dbm = hearing.within_dbm(senders, sent_on, places, primaries)
        whole_dbm = on_primary_dbm + 10 * np.log10(2) * doublings
        over_db = whole_dbm - fit.sensed_dbm - fit.sensed_db_per_doubling * doublings
        detected = (1 + np.tanh(over_db / fit.sensed_spread_db / 2)) / 2
        same = overlap.table(Channel.__eq__, primaries, primaries)
        covers = overlap.table(Channel.overlaps, sent_on, primaries)
        wide = np.array([channel.is_wide for channel in sent_on])
        strong = hearing.within_dbm(senders, sent_on, places, sent_on) >= SECONDARY_DBM

        def weighed(off_primary: float, secondary: float) -> Floats:
            by_preamble = detected * np.maximum(same, covers * off_primary)
            by_energy = np.maximum((strong & wide) * secondary, on_primary_dbm >= ENERGY_DBM)
            by_sender: Floats = np.maximum(by_preamble, by_energy)
            return by_sender.T

        return (
            weighed(fit.off_primary, fit.secondary),
            weighed(fit.off_primary_safety, fit.secondary_safety),
        )

    def _weigh_interference(self, channels: list[Channel], rx: Indices, wanted_dbm: Floats) -> None:
        """For each link, the senders that may overlap its frames, the most harmful first."""
        fit, hearing = self._fit, self._hearing
        other_dbm = hearing.within_dbm(self._senders, self._sent_on, hearing.places[rx], channels).T
        noise_dbm = NOISE_DBM + 10 * np.log10([channel.width_mhz / 20 for channel in channels])
        rise_db = 10 * np.log10(1 + 10 ** ((other_dbm + fit.margin_db - noise_dbm[:, None]) / 10))
        left = self._goodput_mbps(channels, wanted_dbm[:, None] - rise_db) / self._mbps[:, None]
        safe = fit.own_deferral * self._safety + (1 - fit.own_deferral) * self._safety.T
        hidden = (1 - safe - np.eye(len(safe)))[self._tx] * (left < 1)
        beside_dbm = self._on_secondaries_dbm(channels)
        self._narrows = (beside_dbm >= SECONDARY_DBM) * fit.overlap
        stalls = (beside_dbm >= STALLING_DBM) & (beside_dbm < SECONDARY_DBM) & (left == 0)
        hidden *= np.where(stalls, fit.stalling, 1.0)
        self._by_harm = np.argsort(left, axis=1, kind="stable")
        self._hidden = np.take_along_axis(hidden, self._by_harm, axis=1) * fit.overlap
        # What is left with every sender there, and what the absence of each in turn adds to that.
        left.sort(axis=1)
        self._worst, self._relief = left[:, 0], np.diff(left, axis=1, append=0.0)

    def _on_secondaries_dbm(self, channels: list[Channel]) -> Floats:
        """By link, then sender: what the link's own sender receives, unless on its primary."""
        hearing, senders = self._hearing, self._senders
        own = senders[self._tx]
        signal_dbm = hearing.within_dbm(senders, self._sent_on, hearing.places[own], channels)
        wide = np.array([channel.is_wide for channel in channels], dtype=np.bool_)
        return np.where(wide & ~self.heard[:, own], signal_dbm, overlap.NOTHING_DB).T

    def _efficiency(self, on_air: Floats) -> Floats:
        """The share of its lone rate that each link gets from its time on the air."""
        fit, absence = self._fit, np.log1p(-on_air)
        # The chance that this sender is absent, and every more harmful one too.
        clear = np.exp((self._hidden * absence[self._by_harm]).cumsum(axis=1))
        undisturbed = clear[:, -1]
        disturbed = self._worst + np.einsum("ij,ij->i", clear, self._relief)
        kept = undisturbed + (1.0 - undisturbed) ** fit.adaptation * disturbed
        efficiency: Floats = kept * (1.0 + fit.narrowing * np.expm1(self._narrows.dot(absence)))
        return efficiency

    def _delay_s(
        self, served: Floats, packets_per_us: Floats, load: Floats, turn_us: Floats
    ) -> Floats:
        full_us = self._framing.queue_packets / np.maximum(served * packets_per_us, 1e-12)
        # Aggregates grow with the load, and a packet waits for about one of each busy neighbour.
        cycle_us = np.minimum(_TURN_OVERHEAD_US / np.maximum(1 - load, 1e-3), turn_us)
        waiting_us = cycle_us * (1 + self._defers @ (self._airtime > 0.05))
        return np.minimum(np.where(served < 0.995, full_us, waiting_us) / 1e6, _LONGEST_WAIT_S)

    def _goodput_mbps(self, channels: list[Channel], signal_dbm: Floats) -> Floats:
        """`signal_dbm` has a row for each of `channels`."""
        mbps = np.zeros(signal_dbm.shape)
        for width_mhz, channel in {each.width_mhz: each for each in channels}.items():
            rows = np.array([each.width_mhz == width_mhz for each in channels])
            mbps[rows] = rates.goodput_mbps(self._hearing.standard, channel, signal_dbm[rows])
        return mbps

    def _by_sender(self, by_link: Floats) -> Floats:
        return np.bincount(self._tx, by_link, len(self._senders)).astype(np.float64, copy=False)
