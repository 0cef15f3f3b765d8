"""One channel at one moment: who peers with whom on it, and how their traffic fares."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meshtune_agent.core.model.readings import Radio, Station
from meshtune_controller.propagation import HEARD_DBM, OUT_OF_REACH_DB
from meshtune_emulation.layout import Node
from meshtune_emulation.medium.contention import Contention, Fit, Floats, goodput_mbps


@dataclass(eq=False)
class Antenna:
    """A radio as the medium sees it."""

    node: Node
    radio: Radio
    mesh_id: str
    channel: int
    power_dbm: int
    # Powered, and not between two cells.
    on_air: bool = True
    # Counts its retunes, so that one cut short does not complete.
    retunes: int = 0


Link = tuple[Antenna, Antenna]


class Foreigner(NamedTuple):
    power_dbm: float
    duty: float
    # What each router receives from it.
    signal_dbm: Floats


class Fate(NamedTuple):
    """Of the traffic offered to a link."""

    mbps: float
    passed: float
    failure: float
    delay_s: float
    ceiling_mbps: float


class Channel:
    def __init__(
        self,
        antennas: list[Antenna],
        foreigners: list[Foreigner],
        loss_db: Floats,
        among_foreign: Floats,
        fit: Fit,
    ) -> None:
        """`loss_db` is between routers; `among_foreign` between the foreigners."""
        self.fates: dict[Link, Fate] = {}
        self.settled = False
        self._antennas = antennas
        self._index = {antenna: i for i, antenna in enumerate(antennas)}
        self._duty = np.array([foreigner.duty for foreigner in foreigners])
        self._fit = fit
        where = np.array([antenna.node.index for antenna in antennas], dtype=np.intp)
        count = len(antennas)
        loss = np.full((count + len(foreigners),) * 2, OUT_OF_REACH_DB)
        loss[:count, :count] = loss_db[np.ix_(where, where)]
        loss[count:, count:] = among_foreign
        for i, foreigner in enumerate(foreigners, count):
            loss[i, :count] = loss[:count, i] = foreigner.power_dbm - foreigner.signal_dbm[where]
        powers = [each.power_dbm for each in antennas] + [each.power_dbm for each in foreigners]
        power = np.array(powers, dtype=np.float64)
        # By sender, then listener.
        self._signal_dbm = power[:, None] - loss
        self._heard = self._signal_dbm >= HEARD_DBM
        self._peers: dict[Antenna, dict[Antenna, Station]] = {}
        self._links: list[Link] = []
        self._contention: Contention | None = None
        self._senders = np.zeros(0, dtype=np.intp)
        self._offered: Mapping[Link, float] | None = None
        self._busy = np.zeros(len(power))
        self._silence = np.zeros(0)
        self._collisions: dict[Antenna, list[float]] = {}

    def peers(self, antenna: Antenna) -> dict[Antenna, Station]:
        """Those in its cell that it hears and is heard by, as idle stations."""
        if antenna not in self._peers:
            i, count = self._index[antenna], len(self._antennas)
            near = np.flatnonzero(self._heard[i, :count] & self._heard[:count, i])
            signals = np.round(self._signal_dbm[near, i], 1).tolist()
            rates = goodput_mbps(self._signal_dbm[i, near]).tolist()
            self._peers[antenna] = {
                peer: Station(peer.radio.mac, signal_dbm, capacity_mbps=mbps)
                for j, signal_dbm, mbps in zip(near.tolist(), signals, rates, strict=True)
                if (peer := self._antennas[j]).mesh_id == antenna.mesh_id
                and peer.node is not antenna.node
            }
        return self._peers[antenna]

    @property
    def solved(self) -> bool:
        return self._offered is not None

    def busy(self, antenna: Antenna) -> float:
        return float(self._busy[self._index[antenna]])

    def collision(self, sender: Antenna, receiver: Antenna) -> float:
        """The chance that one short frame meets a hidden sender at the receiver."""
        if not len(self._silence):
            return 0.0
        if sender not in self._collisions:
            hidden = ~self._heard[self._senders, self._index[sender]]
            clear = (self._silence * hidden) @ self._heard[self._senders]
            self._collisions[sender] = (1 - np.exp(self._fit.overlap * clear)).tolist()
        return self._collisions[sender][self._index[receiver]]

    def carry(self, offered_mbps: Mapping[Link, float]) -> None:
        if self.settled and offered_mbps == self._offered:
            return
        self._offered = offered_mbps
        if not offered_mbps and not len(self._duty):
            self.fates, self._contention, self._collisions, self.settled = {}, None, {}, True
            self._busy, self._silence = np.zeros(len(self._busy)), np.zeros(0)
            return
        if self._contention is None or offered_mbps.keys() != set(self._links):
            self._contention = self._contend(list(offered_mbps))
        offered = np.array([offered_mbps[link] for link in self._links])
        outcome = self._contention.solve(offered)
        columns = (column.tolist() for column in (offered, *outcome[:4]))
        self.fates = dict(zip(self._links, map(Fate, *columns), strict=True))
        self._busy, self.settled = outcome.busy, outcome.settled
        self._silence, self._collisions = np.log1p(-outcome.on_air), {}

    def _contend(self, links: list[Link]) -> Contention:
        self._links = links
        own = sorted({self._index[sender] for sender, _ in links})
        senders = [*own, *range(len(self._antennas), len(self._signal_dbm))]
        self._senders = np.array(senders, dtype=np.intp)
        row = {radio: i for i, radio in enumerate(senders)}
        ends = [(row[self._index[sender]], self._index[receiver]) for sender, receiver in links]
        table = np.array(ends, dtype=np.intp).reshape(-1, 2)
        contention = Contention(self._signal_dbm, self._senders, table, self._duty, self._fit)
        # From a cold start, one call would not get close.
        contention.solve(np.array([(self._offered or {})[link] for link in links]))
        return contention
