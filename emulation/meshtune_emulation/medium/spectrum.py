"""Channels that may disturb each other, at one moment: who peers, and how their traffic fares."""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.readings import Station, Survey
from meshtune_controller.propagation import HEARD_DBM
from meshtune_emulation.medium import contention, rates
from meshtune_emulation.medium.aggregation import AggregateFit, Aggregation, Progress, narrower
from meshtune_emulation.medium.antenna import Antenna, Fate, Link
from meshtune_emulation.medium.contention import Contention
from meshtune_emulation.medium.hearing import Flags, Hearing

# The receivers of 802.11n and later follow a short, slow frame that is this much the stronger.
_CAPTURE_DB = 10.0
# The inactive time of a peer that is there.
_HEARD_AGO_S = 0.1


class Spectrum:
    def __init__(self, hearing: Hearing, progress: Progress, fit: AggregateFit) -> None:
        self.fates: dict[Link, Fate] = {}
        self.settled = False
        self._hearing, self._progress, self._fit = hearing, progress, fit
        self._index = {antenna: i for i, antenna in enumerate(hearing.antennas)}
        self._peers: dict[Antenna, dict[Antenna, Station]] = {}
        self._links: list[Link] = []
        # The far ends of those, in either direction.
        self._partners: dict[Antenna, set[Antenna]] = {}
        self._model: Contention | Aggregation | None = None
        self._senders = np.zeros(0, dtype=np.intp)
        self._offered: Mapping[Link, float] | None = None
        self._busy = np.zeros(len(hearing.channels))
        # By the radio that each access point shares.
        self._client_airtime: dict[Antenna | None, float] = {}
        # By sender: the logarithm of the share of the time that it is off the air.
        self._silence: dict[int, float] = {}
        # By radio: the senders that it hears.
        self._heard: dict[int, set[int]] = {}

    def peers(self, antenna: Antenna) -> dict[Antenna, Station]:
        """Those in its cell that it hears and is heard by, as idle stations."""
        if antenna not in self._peers:
            hearing, i = self._hearing, self._index[antenna]
            (near,) = self._meets[i].nonzero()
            peers = [hearing.antennas[j] for j in near.tolist()]
            signals_dbm = hearing.signal_dbm[near, i].tolist()
            channels = [narrower((antenna, peer)) for peer in peers]
            sent_dbm = hearing.signal_dbm[i, near]
            mbps = {
                channel: rates.goodput_mbps(hearing.standard, channel, sent_dbm).tolist()
                for channel in set(channels)
            }
            self._peers[antenna] = {
                peer: Station(
                    peer.radio.mac,
                    round(signals_dbm[k], 1),
                    capacity_mbps=max(mbps[channels[k]][k], rates.TRICKLE_MBPS),
                    inactive_s=_HEARD_AGO_S,
                    aggregates=hearing.standard != "a",
                )
                for k, peer in enumerate(peers)
            }
        return self._peers[antenna]

    def stations(self, antenna: Antenna, earlier: Mapping[Link, Fate]) -> tuple[Station, ...]:
        """Its peers, with their traffic. As a counter would, drops add up since `earlier`."""
        peers = self.peers(antenna)
        busy = {}
        for peer in self._partners.get(antenna, ()):
            out, back = self.fates.get((antenna, peer)), self.fates.get((peer, antenna))
            busy[peer] = peers[peer]._replace(
                tx_mbps=out.mbps * out.passed if out else 0.0,
                rx_mbps=back.mbps * back.passed if back else 0.0,
                retry_share=out.failure if out else None,
                drop_share=_drop_share(out, earlier.get((antenna, peer))) if out else 0.0,
            )
        return tuple((peers | busy).values())

    @property
    def solved(self) -> bool:
        return self._offered is not None

    def busy(self, antenna: Antenna) -> float:
        return float(self._busy[self._index[antenna]])

    def client_airtime(self, antenna: Antenna) -> float:
        return min(self._client_airtime.get(antenna, 0.0), self.busy(antenna))

    def survey(self, antenna: Antenna, channel: Channel) -> Survey:
        """Away from its own channel, a radio sends nothing, and neither does its access point."""
        hearing, place = self._hearing, antenna.node.index
        everyone = np.arange(len(hearing.antennas))
        heard = hearing.arriving_dbm(everyone, np.array([place]))[:, 0] >= HEARD_DBM
        mesh_ids = {
            other.mesh_id
            for other, is_heard in zip(hearing.antennas, heard.tolist(), strict=True)
            if is_heard
            and other.channel.at(20) == channel
            and other is not antenna
            and other.meshes
        }
        busy = 0.0
        if isinstance(self._model, Aggregation):
            radios = [*hearing.antennas, *(each.host for each in hearing.foreigners)]
            absent = np.array([radios[i] is antenna for i in self._senders.tolist()])
            busy = self._model.busy_at(place, channel, absent)
        return Survey(busy, tuple(sorted(mesh_ids)))

    def collision(self, sender: Antenna, receiver: Antenna) -> float:
        """The chance that one short frame meets a hidden sender at the receiver."""
        if self._model is None:
            return 0.0
        i, j = self._index[sender], self._index[receiver]
        hidden = self._heard_by(j) - self._heard_by(i)
        if not hidden:
            return 0.0
        signal_dbm, captures = self._hearing.signal_dbm.item, isinstance(self._model, Aggregation)
        weakest_dbm = signal_dbm(i, j) - _CAPTURE_DB if captures else -math.inf
        clear = sum([self._silence[k] for k in hidden if signal_dbm(k, j) > weakest_dbm])
        return 1.0 - math.exp(contention.FIT.overlap * clear)

    def carry(self, offered_mbps: Mapping[Link, float]) -> None:
        if self.settled and offered_mbps == self._offered:
            return
        self._offered = offered_mbps
        if not offered_mbps and not self._hearing.foreigners:
            self.fates, self._partners, self._model, self.settled = {}, {}, None, True
            self._busy = np.zeros(len(self._busy))
            return
        if self._model is None or offered_mbps.keys() != set(self._links):
            self._model = self._contend(list(offered_mbps))
            # From a cold start, one call would not get close.
            self._model.solve(np.array(list(offered_mbps.values())))
        offered = np.array([offered_mbps[link] for link in self._links])
        outcome = self._model.solve(offered)
        columns = (offered, outcome.passed, outcome.failure, outcome.delay_s, outcome.ceiling_mbps)
        fates = map(Fate, *(column.tolist() for column in (*columns, outcome.dropped)))
        self.fates = dict(zip(self._links, fates, strict=True))
        self._busy, self.settled = outcome.busy, outcome.settled
        hosts = [each.host for each in self._hearing.foreigners]
        foreign = outcome.airtime[len(self._senders) - len(hosts) :]
        self._client_airtime = dict(zip(hosts, foreign.tolist(), strict=True))
        silence = np.log1p(-outcome.on_air)
        self._silence = dict(zip(self._senders.tolist(), silence.tolist(), strict=True))

    def _heard_by(self, radio: int) -> set[int]:
        if self._model and radio not in self._heard:
            self._heard[radio] = set(self._senders[self._model.heard[:, radio]].tolist())
        return self._heard[radio]

    @cached_property
    def _meets(self) -> Flags:
        """Radios peer on one primary, at whatever widths: if both are mesh points with one mesh ID,
        or if one is the other's WDS station.
        """
        hearing, count = self._hearing, len(self._index)
        antennas = hearing.antennas
        numbers: dict[object, int] = {}
        keys = (each.mesh_id if each.meshes else each for each in antennas)
        meshes = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
        linked = meshes[:, None] == meshes
        rows = {(each.node, each.radio.interface): i for i, each in enumerate(antennas)}
        for (node, interface), i in rows.items():
            if (parent := node.wds_parent.get(interface)) in rows:
                linked[i, rows[parent]] = linked[rows[parent], i] = True
        primaries = np.array([each.channel.subchannel for each in antennas])
        heard, places = hearing.signal_dbm[:count, :count] >= HEARD_DBM, hearing.places[:count]
        linked &= (primaries[:, None] == primaries) & (places[:, None] != places)
        meets: Flags = heard & heard.T & linked
        return meets

    def _contend(self, links: list[Link]) -> Contention | Aggregation:
        hearing, self._links = self._hearing, links
        self._partners, self._heard = defaultdict(set), {}
        for sender, receiver in links:
            self._partners[sender].add(receiver)
            self._partners[receiver].add(sender)
        own = sorted({self._index[sender] for sender, _ in links})
        senders = [*own, *range(len(hearing.antennas), len(hearing.channels))]
        self._senders = np.array(senders, dtype=np.intp)
        row = {radio: i for i, radio in enumerate(senders)}
        pairs = [(row[self._index[sender]], self._index[receiver]) for sender, receiver in links]
        ends = np.array(pairs, dtype=np.intp).reshape(-1, 2)
        if hearing.standard != "a":
            return Aggregation(hearing, self._senders, links, ends, self._progress, self._fit)
        duty = np.array([foreigner.duty for foreigner in hearing.foreigners])
        return Contention(hearing.in_channel_dbm, self._senders, ends, duty)


def _drop_share(fate: Fate, earlier: Fate | None) -> float:
    if earlier is None:
        return fate.dropped
    dropped_mbps = fate.dropped * fate.mbps + earlier.dropped * earlier.mbps
    return dropped_mbps / (fate.mbps + earlier.mbps) if dropped_mbps else 0.0
