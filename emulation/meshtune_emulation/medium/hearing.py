"""Who receives how much of whom, among the senders in one part of the spectrum."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from meshtune_agent.core.channel import Channel
from meshtune_controller.channel_plan import Standard
from meshtune_controller.propagation import HEARD_DBM
from meshtune_emulation.medium import overlap
from meshtune_emulation.medium.antenna import Antenna, Foreigner
from meshtune_emulation.medium.rates import Floats

Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

# IEEE 802.11: any energy this strong makes a 20 MHz channel busy.
ENERGY_DBM = -62.0


class Hearing:
    """The antennas are numbered first, then the foreigners. Tables are by sender, then listener."""

    def __init__(
        self,
        standard: Standard,
        antennas: Sequence[Antenna],
        foreigners: Sequence[Foreigner],
        loss_db: Floats,
    ) -> None:
        """`loss_db` is between places. A router's place is its index."""
        self.standard = standard
        self.antennas, self.foreigners = antennas, foreigners
        self.channels = [each.channel for each in antennas] + [each.channel for each in foreigners]
        places = [each.node.index for each in antennas] + [each.place for each in foreigners]
        self.places = np.array(places, dtype=np.intp)
        powers = [each.sending_dbm for each in antennas] + [each.power_dbm for each in foreigners]
        self._power_dbm = np.array(powers, dtype=np.float64)
        self._loss_db = loss_db
        # The whole signal, wherever in the spectrum it lies.
        self.signal_dbm = self._power_dbm[:, None] - loss_db[self.places[:, None], self.places]

    def arriving_dbm(self, senders: Indices, places: Indices) -> Floats:
        return self._power_dbm[senders, None] - self._loss_db[self.places[senders, None], places]

    def within_dbm(
        self,
        senders: Indices,
        sent_on: Sequence[Channel],
        places: Indices,
        listened_on: Sequence[Channel],
    ) -> Floats:
        """The power within each listener's channel. A router does not leak into its own radios."""
        together = self.places[senders, None] == places
        share_db = np.where(
            together,
            overlap.table(overlap.overlap_db, sent_on, listened_on),
            overlap.table(self._share_db, sent_on, listened_on),
        )
        return self.arriving_dbm(senders, places) + share_db

    def busies(
        self,
        senders: Indices,
        sent_on: Sequence[Channel],
        places: Indices,
        listened_on: Sequence[Channel],
    ) -> Flags:
        """Whose frames make each listener's primary busy: by their preamble, or by sheer energy."""
        primaries = [channel.at(20) for channel in listened_on]
        within_dbm = self.within_dbm(senders, sent_on, places, primaries)
        # A wide frame repeats its preamble in every 20 MHz.
        whole_db = 10 * np.log10([channel.width_mhz / 20 for channel in sent_on])[:, None]
        covers = overlap.table(Channel.overlaps, sent_on, primaries) > 0
        flags: Flags = (covers & (within_dbm + whole_db >= HEARD_DBM)) | (within_dbm >= ENERGY_DBM)
        return flags

    @cached_property
    def in_channel_dbm(self) -> Floats:
        return self.signal_dbm + overlap.table(overlap.overlap_db, self.channels, self.channels)

    @property
    def _share_db(self) -> Callable[[Channel, Channel], float]:
        return overlap.overlap_db if self.standard == "a" else overlap.spill_db
