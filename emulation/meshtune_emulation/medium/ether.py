"""All of the spectrum, in parts that are worked out separately, and only when they have changed."""

from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np

from meshtune_agent.core.channel import Channel
from meshtune_controller import propagation
from meshtune_controller.propagation import FOREIGN_FRAME_US, foreign_frame_us
from meshtune_controller.scenario import Interferer, Scenario
from meshtune_emulation.medium.aggregation import AggregateFit, Progress
from meshtune_emulation.medium.antenna import Antenna, Fate, Foreigner, Link
from meshtune_emulation.medium.hearing import Hearing
from meshtune_emulation.medium.rates import Floats
from meshtune_emulation.medium.spectrum import Spectrum

# Subchannels that are worked out together.
_Part = frozenset[int]


class Ether:
    def __init__(
        self, scenario: Scenario, antennas: Collection[Antenna], fit: AggregateFit
    ) -> None:
        # Rises whenever the links, or what they can carry, may have changed.
        self.version = 0
        # Rises whenever who peers with whom, or at what bitrate, may have changed.
        self.peering_version = 0
        self.loss_db = propagation.loss_matrix_db(scenario)
        self._scenario, self._antennas, self._fit = scenario, antennas, fit
        self._interferers = dict(enumerate(scenario.interferers))
        self._part_of = _parts(scenario)
        self._parts = list(dict.fromkeys(self._part_of.values()))
        self._spectra: dict[_Part, Spectrum] = {}
        self._fade_db: Floats | float = 0.0
        self._losses_db: dict[int, Floats] = {}
        self._progress = Progress({}, {})
        self._offered_mbps: Mapping[Link, float] = {}

    @property
    def interferers(self) -> list[Interferer]:
        return list(self._interferers.values())

    @property
    def settled(self) -> bool:
        spectra = map(self._spectra.get, self._parts)
        return all(spectrum is not None and spectrum.settled for spectrum in spectra)

    def set_interferer(self, interferer: Interferer) -> None:
        """Add it, or replace the one that has its id."""
        same = (i for i, each in self._interferers.items() if each.id and each.id == interferer.id)
        place = next(same, len(self._interferers))
        before = self._interferers.get(place, interferer)
        self._interferers[place], self._losses_db = interferer, {}
        for part in self._parts:
            if self._disturbs(before, part) or self._disturbs(interferer, part):
                self._spectra.pop(part, None)
        self.version += 1

    def fade(self, fade_db: Floats) -> None:
        """From now on, the paths between routers lose this much more than `loss_db`."""
        self._fade_db, self._losses_db, self._spectra = fade_db, {}, {}
        self.version += 1
        self.peering_version += 1

    def touch(self, channel: Channel) -> None:
        """Something on it has changed."""
        self._spectra.pop(self._part_of[channel.subchannel], None)
        self.version += 1
        self.peering_version += 1

    def around(self, channel: Channel) -> Spectrum:
        part = self._part_of[channel.subchannel]
        return self._spectra.get(part) or self._spectrum(part)

    def carrying(self, channel: Channel) -> Spectrum:
        """The same, with the traffic that was last offered."""
        part = self._part_of[channel.subchannel]
        spectrum = self._spectrum(part)
        if not spectrum.solved:
            offers = self._offered_mbps.items()
            in_it = {link: mbps for link, mbps in offers if link[0].channel.subchannel in part}
            spectrum.carry(self._by_part(in_it)[part])
        return spectrum

    def carry(self, offered_mbps: Mapping[Link, float]) -> dict[Link, Fate]:
        self._offered_mbps = offered_mbps
        by_part = self._by_part(offered_mbps)
        fates: dict[Link, Fate] = {}
        for part in self._parts:
            spectrum = self._spectrum(part)
            spectrum.carry(by_part[part])
            fates |= spectrum.fates
        return fates

    def _by_part(self, offered_mbps: Mapping[Link, float]) -> dict[_Part, dict[Link, float]]:
        by_part: dict[_Part, dict[Link, float]] = defaultdict(dict)
        for (sender, receiver), mbps in offered_mbps.items():
            part = self._part_of[sender.channel.subchannel]
            if sender.on_air and receiver in self._spectrum(part).peers(sender):
                by_part[part][sender, receiver] = mbps
        return by_part

    def _spectrum(self, part: _Part) -> Spectrum:
        if part not in self._spectra:
            antennas = [a for a in self._antennas if a.on_air and a.channel.subchannel in part]
            first = len(self.loss_db)
            foreigners = [
                as_foreigner(self._scenario, each, first + i)
                for i, each in self._interferers.items()
                if each.active and each.duty and self._disturbs(each, part)
            ]
            foreigners += filter(None, map(_access_point, antennas))
            loss_db = self._loss_in(Channel.of(min(part)).band)
            hearing = Hearing(self._scenario.standard, antennas, foreigners, loss_db)
            self._spectra[part] = Spectrum(hearing, self._progress, self._fit)
        return self._spectra[part]

    def _disturbs(self, interferer: Interferer, part: _Part) -> bool:
        channel = Channel.of(interferer.channel)
        return any(_interact(self._scenario, channel, Channel.of(n)) for n in part)

    def _loss_in(self, band: int) -> Floats:
        """Between all places: the routers, then the interferers."""
        if band not in self._losses_db:
            loss_db = propagation.with_interferers_db(
                self._scenario, self.loss_db + self._fade_db, self.interferers
            )
            extra_db = propagation.extra_loss_db(self._scenario, band)
            if extra_db:
                loss_db = loss_db + extra_db * (1 - np.eye(len(loss_db)))
            self._losses_db[band] = loss_db
        return self._losses_db[band]


def as_foreigner(scenario: Scenario, interferer: Interferer, place: int) -> Foreigner:
    """Its duty says how often it sends, so longer frames take more of the time."""
    channel = Channel.of(interferer.channel)
    frame_us = foreign_frame_us(scenario.standard, channel)
    duty = min(interferer.duty * (frame_us / FOREIGN_FRAME_US), 1.0)
    return Foreigner(channel, interferer.power_dbm, duty, place, frame_us)


def _access_point(antenna: Antenna) -> Foreigner | None:
    """Its clients are taken to be beside it, and to send as strongly."""
    served, channel = antenna.access_point, antenna.access_point_channel
    if not (served and channel and served.airtime):
        return None
    power_dbm = antenna.radio.power_on(channel)
    return Foreigner(channel, power_dbm, served.airtime, antenna.node.index, host=antenna)


def _interact(scenario: Scenario, a: Channel, b: Channel) -> bool:
    """Under 802.11a only channels that overlap do. Wider ones leak far across their band."""
    return a.overlaps(b) if scenario.standard == "a" else a.band == b.band


def _parts(scenario: Scenario) -> dict[int, _Part]:
    """By subchannel, in the scenario's order."""
    parts: dict[int, _Part] = {}
    for number in scenario.channels:
        near = (parts[n] for n in parts if _interact(scenario, Channel.of(number), Channel.of(n)))
        part = frozenset({number}).union(*near)
        parts |= dict.fromkeys(part, part)
    return parts
