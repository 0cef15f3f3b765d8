"""Every radio of a mesh: where it is tuned, how it retunes, and what it would measure."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import count
from random import Random

import numpy as np

from meshtune_agent.core.channel import Channel as Channel20
from meshtune_agent.core.model.readings import RadioReading
from meshtune_agent.radio.driver import RadioError
from meshtune_controller import propagation
from meshtune_controller.scenario import Interferer, Scenario
from meshtune_emulation.layout import Node
from meshtune_emulation.medium.channel import Antenna, Channel, Fate, Foreigner, Link
from meshtune_emulation.medium.contention import FIT, Fit

# As Linux mesh points behave under mac80211_hwsim.
_PEERING_S = (1.0, 2.0)
_COUNTDOWN_S = 0.3
_SWITCH_OUTAGE_S = (0.03, 0.25)
LEFT_BEHIND = 0.03


class Air:
    def __init__(self, scenario: Scenario, nodes: list[Node], rng: Random, fit: Fit = FIT) -> None:
        self.antennas = {
            (node, radio.interface): Antenna(
                node, radio, radio.mesh_id, radio.channel.primary, radio.power_dbm
            )
            for node in nodes
            for radio in node.radios
        }
        # Rises whenever the set of links may have changed.
        self.version = 0
        self.left_behind = LEFT_BEHIND
        self._scenario = scenario
        self._rng = rng
        self._fit = fit
        self._loss_db = propagation.loss_matrix_db(scenario)
        self._interferers = dict(enumerate(scenario.interferers))
        self._channels: dict[int, Channel] = {}
        self._pending: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()
        self._offered_mbps: Mapping[Link, float] = {}

    @property
    def interferers(self) -> list[Interferer]:
        return list(self._interferers.values())

    def next_change_at(self) -> float:
        return self._pending[0][0] if self._pending else float("inf")

    def advance(self, now: float) -> None:
        while self._pending and self._pending[0][0] <= now:
            heapq.heappop(self._pending)[2]()

    def join(self, antenna: Antenna, mesh_id: str, channel: int, now: float) -> None:
        _check(antenna, channel)
        self._retune(antenna, mesh_id, channel, now + self._rng.uniform(*_PEERING_S))

    def switch(self, antenna: Antenna, channel: int, now: float) -> None:
        """Peers repeat the announcement, so it moves all that are connected, or nearly."""
        _check(antenna, channel)
        if not antenna.on_air or channel == antenna.channel:
            raise RadioError("no switch is possible now")
        reached, frontier = {antenna: True}, [antenna]
        while frontier:
            for peer in self.peers(frontier.pop()):
                if peer not in reached:
                    follows = self._rng.random() >= self.left_behind
                    reached[peer] = follows and Channel20.of(channel) in peer.radio.channels
                    frontier += [peer] * reached[peer]
        for each in (each for each, follows in reached.items() if follows):
            back_at = now + _COUNTDOWN_S + self._rng.uniform(*_SWITCH_OUTAGE_S)
            self._at(
                now + _COUNTDOWN_S, partial(self._follow, each, each.retunes, channel, back_at)
            )

    def set_power(self, antenna: Antenna, power_dbm: int) -> None:
        if not antenna.radio.min_power_dbm <= power_dbm <= antenna.radio.max_power_dbm:
            raise RadioError(f"{power_dbm} dBm is outside the radio's range")
        antenna.power_dbm = power_dbm
        self._touch(antenna.channel)

    def keep(self, antenna: Antenna, channel: int) -> None:
        """Make it the radio's configured channel."""
        _check(antenna, channel)
        antenna.radio = replace(antenna.radio, channel=Channel20.of(channel))

    def power_off(self, node: Node) -> None:
        for radio in node.radios:
            antenna = self.antennas[node, radio.interface]
            antenna.on_air, antenna.retunes = False, antenna.retunes + 1
            self._touch(antenna.channel)

    def power_on(self, node: Node, now: float) -> None:
        """The radios come up as configured."""
        for radio in node.radios:
            antenna = self.antennas[node, radio.interface]
            antenna.power_dbm = radio.power_dbm
            self.join(antenna, radio.mesh_id, antenna.radio.channel.primary, now)

    def set_interferer(self, interferer: Interferer) -> None:
        """Add it, or replace the one that has its id."""
        same = (i for i, each in self._interferers.items() if each.id and each.id == interferer.id)
        place = next(same, len(self._interferers))
        self._touch(self._interferers.get(place, interferer).channel)
        self._interferers[place] = interferer
        self._touch(interferer.channel)

    def switch_interferer(self, name: str, active: bool) -> None:
        for each in self.interferers:
            if each.id == name:
                self.set_interferer(each.model_copy(update={"active": active}))

    def peers(self, antenna: Antenna) -> Mapping[Antenna, object]:
        return self._channel(antenna.channel).peers(antenna) if antenna.on_air else {}

    def in_range(self, node: Node) -> list[Node]:
        """The routers whose anchor could reach this one's, were they on one channel."""
        most_db = propagation.MAX_POWER_DBM - propagation.HEARD_DBM
        others = dict.fromkeys(
            other for other, _ in self.antennas if node.radios and other is not node
        )
        return [other for other in others if self._loss_db[node.index, other.index] <= most_db]

    def collision(self, sender: Antenna, receiver: Antenna) -> float:
        return self._channel(sender.channel).collision(sender, receiver)

    def carry(self, offered_mbps: Mapping[Link, float]) -> dict[Link, Fate]:
        """Work out the fate of this traffic. Links whose ends are not peers are left out."""
        self._offered_mbps = offered_mbps
        by_channel = self._offered_by_channel(offered_mbps)
        fates: dict[Link, Fate] = {}
        for number in self._scenario.channels:
            channel = self._channel(number)
            channel.carry(by_channel[number])
            fates |= channel.fates
        return fates

    @property
    def settled(self) -> bool:
        channels = (self._channels.get(number) for number in self._scenario.channels)
        return all(channel is not None and channel.settled for channel in channels)

    def read(self, antenna: Antenna) -> RadioReading | None:
        if not antenna.on_air:
            return None
        channel = self._channel(antenna.channel)
        if not channel.solved:
            on_it = {k: v for k, v in self._offered_mbps.items() if k[0].channel == antenna.channel}
            channel.carry(self._offered_by_channel(on_it)[antenna.channel])
        fates, stations = channel.fates, []
        for peer, station in channel.peers(antenna).items():
            out, back = fates.get((antenna, peer)), fates.get((peer, antenna))
            if out or back:
                station = station._replace(
                    tx_mbps=out.mbps * out.passed if out else 0.0,
                    rx_mbps=back.mbps * back.passed if back else 0.0,
                    retry_share=out.failure if out else None,
                )
            stations.append(station)
        busy = channel.busy(antenna)
        return RadioReading(
            Channel20.of(antenna.channel),
            antenna.mesh_id,
            antenna.power_dbm,
            busy,
            propagation.NOISE_DBM,
            tuple(stations),
        )

    def _offered_by_channel(
        self, offered_mbps: Mapping[Link, float]
    ) -> dict[int, dict[Link, float]]:
        by_channel: dict[int, dict[Link, float]] = defaultdict(dict)
        for link, mbps in offered_mbps.items():
            if link[1] in self.peers(link[0]):
                by_channel[link[0].channel][link] = mbps
        return by_channel

    def _follow(self, antenna: Antenna, retunes: int, channel: int, back_at: float) -> None:
        if antenna.retunes == retunes:
            self._retune(antenna, antenna.mesh_id, channel, back_at)

    def _retune(self, antenna: Antenna, mesh_id: str, channel: int, back_at: float) -> None:
        self._touch(antenna.channel)
        antenna.mesh_id, antenna.channel, antenna.on_air = mesh_id, channel, False
        antenna.retunes += 1
        self._at(back_at, partial(self._return, antenna, antenna.retunes))

    def _return(self, antenna: Antenna, retunes: int) -> None:
        if antenna.retunes == retunes:
            antenna.on_air = True
            self._touch(antenna.channel)

    def _at(self, when: float, change: Callable[[], None]) -> None:
        heapq.heappush(self._pending, (when, next(self._order), change))

    def _touch(self, channel: int) -> None:
        self._channels.pop(channel, None)
        self.version += 1

    def _channel(self, number: int) -> Channel:
        if number not in self._channels:
            antennas = [a for a in self.antennas.values() if a.on_air and a.channel == number]
            active = [i for i in self.interferers if i.active and i.duty and i.channel == number]
            foreigners = [
                Foreigner(i.power_dbm, i.duty, propagation.interferer_dbm(self._scenario, i))
                for i in active
            ]
            x, y = np.array([(i.x, i.y) for i in active]).reshape(-1, 2).T
            apart = propagation.path_loss_db(np.hypot(x[:, None] - x, y[:, None] - y))
            self._channels[number] = Channel(antennas, foreigners, self._loss_db, apart, self._fit)
        return self._channels[number]


def _check(antenna: Antenna, channel: int) -> None:
    if Channel20.of(channel) not in antenna.radio.channels:
        raise RadioError(f"channel {channel} is not allowed")
