"""Every radio of a mesh: where it is tuned, how it retunes, and what it would measure."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from random import Random

import numpy as np

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.readings import RadioReading, Station, Survey
from meshtune_agent.radio.driver import RadioError
from meshtune_controller import propagation
from meshtune_controller.channel_plan import radar_subchannels, widest_around
from meshtune_controller.scenario import Event, Interferer, Scenario
from meshtune_emulation.layout import Node
from meshtune_emulation.medium import fading, radar, rates
from meshtune_emulation.medium.aggregation import FIT, AggregateFit
from meshtune_emulation.medium.antenna import Antenna, Fate, Link, Retune
from meshtune_emulation.medium.ether import Ether
from meshtune_emulation.medium.stations import StationTables
from meshtune_emulation.medium.timeline import Timeline

# As Linux mesh points behave under mac80211_hwsim.
_PEERING_S = (1.0, 2.0)
# What `wifi up` adds, as netifd takes a radio down and sets it up again.
_RESTART_S = (3.0, 5.0)
# Linux listens this long on a channel where it may not send.
SCAN_S = 0.11
# Traffic is a fluid, so the time away is spread over this long: one step of the simulator.
_SCAN_FELT_S = 0.5


class Air:
    def __init__(
        self, scenario: Scenario, nodes: list[Node], rng: Random, fit: AggregateFit = FIT
    ) -> None:
        self.antennas = {
            (node, radio.interface): Antenna(
                node, radio, radio.mesh_id, radio.channel, radio.power_dbm
            )
            for node in nodes
            for radio in node.radios
        }
        self.scenario = scenario
        self._with_radios = [node for node in nodes if node.radios]
        self._rng = rng
        self.ether = Ether(scenario, self.antennas.values(), fit)
        self.tables = StationTables(self.peers)
        # All that agents and followers have ordered, in order.
        self.retunes: list[Retune] = []
        self._timeline = Timeline()
        self._radars = radar.Radars(scenario, self._timeline, rng, self._fall_silent)
        # Of those that have scanned lately: the share of their time that it took.
        self._absence: dict[Antenna, float] = {}
        # Of the last two steps, which in the simulator make up the second between two readings.
        self._fates: deque[dict[Link, Fate]] = deque([{}], maxlen=2)
        self._started = False
        for antenna in self.antennas.values():
            # The mesh is running already, so its checks are behind it.
            antenna.watched = self._radar_subchannels(antenna, antenna.channel)
            self._pass_check(antenna)

    @property
    def version(self) -> int:
        """Rises whenever the links, or what they can carry, may have changed."""
        return self.ether.version

    @property
    def settled(self) -> bool:
        return self.ether.settled

    @property
    def interferers(self) -> list[Interferer]:
        return self.ether.interferers

    def checking(self, now: float) -> bool:
        """Whether any radio is in its radar check."""
        return any(each.checking(now) for each in self.antennas.values())

    def needs_check(self, antenna: Antenna, channel: Channel) -> bool:
        """Whether going there would begin a radar check."""
        needed = self._radar_subchannels(antenna, channel)
        return not (
            needed <= antenna.watched or needed <= self._radars.cleared(antenna, self._timeline.now)
        )

    def advance(self, now: float) -> None:
        if not self._started:
            self._started = True
            self._sweep(now)
        self._timeline.advance(now)

    def start_fading(self, seed: int, now: float) -> None:
        fades_db = fading.fades_db(len(self.ether.loss_db), self.scenario.fading_db, seed)

        def step(at: float) -> None:
            for antenna in self.antennas.values() if at > now else ():
                self.tables.note(antenna, at)
            self.ether.fade(next(fades_db))
            self._timeline.at(at + fading.STEP_S, partial(step, at + fading.STEP_S))

        if self.scenario.fading_db:
            step(now)

    def join(self, antenna: Antenna, mesh_id: str, channel: Channel, now: float) -> None:
        self._rejoin(antenna, mesh_id, channel, now, 0.0)

    def restart(self, antenna: Antenna, channel: Channel, now: float) -> None:
        """As `wifi up` does it, which is a follower's only way to another channel."""
        self._rejoin(antenna, antenna.radio.mesh_id, channel, now, self._rng.uniform(*_RESTART_S))

    def clear(self, antenna: Antenna, channel: Channel, now: float) -> None:
        """Begin a radar check in the background, in place of any other. Radar ends it quietly."""
        self._check(antenna, channel, now)
        subchannels = self._radar_subchannels(antenna, channel)
        if not (antenna.radio.checks_in_background and subchannels):
            raise RadioError(f"it cannot check channel {channel} for radar in the background")
        self._radars.check_aside(antenna, subchannels, now)

    def scan(self, antenna: Antenna, channel: Channel, now: float) -> Survey:
        """The radio is back, and may report this, after SCAN_S."""
        # A follower searches for its mesh whether or not agents are allowed to scan.
        scans = antenna.radio.scans or antenna.node.follower
        if not scans or channel.is_wide or channel not in antenna.radio.channels:
            raise RadioError(f"it cannot listen on channel {channel}")
        if antenna.watched and not antenna.radio.keeps_cleared:
            raise RadioError("it must keep listening for radar on its own channel")
        if antenna.away or not antenna.on_air:
            raise RadioError("device or resource busy")
        antenna.away = True
        self._timeline.at(now + SCAN_S, partial(setattr, antenna, "away", False))
        self._add_absence(antenna, SCAN_S / _SCAN_FELT_S)
        self._timeline.at(
            now + _SCAN_FELT_S, partial(self._add_absence, antenna, -SCAN_S / _SCAN_FELT_S)
        )
        return self.ether.carrying(channel).survey(antenna, channel)

    def set_power(self, antenna: Antenna, power_dbm: int) -> None:
        if not antenna.radio.min_power_dbm <= power_dbm <= antenna.radio.max_power_dbm:
            raise RadioError(f"{power_dbm} dBm is outside the radio's range")
        self.tables.note(antenna, self._timeline.now)
        antenna.power_dbm = power_dbm
        self.ether.touch(antenna.channel)

    def keep(self, antenna: Antenna, channel: Channel) -> None:
        """Make its primary the radio's configured one. The configured width stays, if it fits."""
        if channel not in antenna.radio.channels:
            raise RadioError(f"channel {channel} is not allowed")
        antenna.radio = replace(antenna.radio, channel=antenna.beside(channel) or channel)

    def power_off(self, node: Node) -> None:
        self._radars.forget(node)
        for radio in node.radios:
            antenna = self.antennas[node, radio.interface]
            self._vanish(antenna)
            antenna.powered = antenna.silent = antenna.radar = False
            antenna.watched_aside = frozenset()

    def power_on(self, node: Node, now: float) -> None:
        """The radios come up as configured."""
        for radio in node.radios:
            antenna = self.antennas[node, radio.interface]
            antenna.powered = True
            if not antenna.missing:
                self._come_up(antenna, now)

    def set_present(self, antenna: Antenna, present: bool, now: float) -> None:
        """Its interface is deleted, or made anew as configured."""
        antenna.missing = not present
        self.tables.close(antenna)
        self._stop(antenna)
        antenna.silent = antenna.radar = False
        antenna.watched_aside = frozenset()
        if present:
            self._come_up(antenna, now)

    def set_interferer(self, interferer: Interferer) -> None:
        """Add it, or replace the one that has its id."""
        self.ether.set_interferer(interferer)

    def switch_interferer(self, name: str, active: bool) -> None:
        for each in self.interferers:
            if each.id == name:
                self.set_interferer(each.model_copy(update={"active": active}))

    def switch_radar(self, name: str, active: bool, now: float) -> None:
        self._radars.switch(name, active)
        self._sweep(now)

    def apply(self, event: Event, now: float) -> None:
        """One that concerns an interferer or a radar."""
        if event.action.startswith("radar"):
            self.switch_radar(event.target, event.action == "radar_on", now)
        else:
            self.switch_interferer(event.target, event.action == "interferer_on")

    def peers(self, antenna: Antenna) -> Mapping[Antenna, Station]:
        return self.ether.around(antenna.channel).peers(antenna) if antenna.on_air else {}

    def listed(self, antenna: Antenna) -> tuple[Station, ...]:
        """Its station table without the traffic: its peers, and those that have vanished."""
        return (*self.peers(antenna).values(), *self.tables.vanished(antenna, self._timeline.now))

    def in_range(self, node: Node) -> list[Node]:
        """The routers whose anchor could reach this one's, were they on one channel."""
        if not node.radios:
            return []
        extra_db = propagation.extra_loss_db(self.scenario, node.radios[0].channel.band)
        most_db = propagation.MAX_POWER_DBM - propagation.HEARD_DBM - extra_db
        loss_db, here = self.ether.loss_db, node.index
        near = (np.maximum(loss_db[here], loss_db[:, here]) <= most_db).tolist()
        return [other for other in self._with_radios if near[other.index] and other is not node]

    def prospects_mbps(self, antenna: Antenna) -> dict[Antenna, float]:
        """The radios that could join it where it is, each with the rate that it could send at."""
        extra_db = propagation.extra_loss_db(self.scenario, antenna.channel.band)
        signal_dbm = antenna.sending_dbm - extra_db - self.ether.loss_db[antenna.node.index]
        mbps = rates.goodput_mbps(self.scenario.standard, antenna.channel, signal_dbm)
        return {
            other: max(float(mbps[node.index]), rates.TRICKLE_MBPS)
            for (node, _), other in self.antennas.items()
            if node is not antenna.node
            and signal_dbm[node.index] >= propagation.HEARD_DBM
            and antenna.channel.at(20) in other.radio.channels
        }

    def collision(self, sender: Antenna, receiver: Antenna) -> float:
        return self.ether.around(sender.channel).collision(sender, receiver)

    def carry(self, offered_mbps: Mapping[Link, float]) -> dict[Link, Fate]:
        """Work out the fate of this traffic. Links whose ends are not peers are left out."""
        fates = self.ether.carry(offered_mbps)
        self._fates.append(fates)
        for link, fate in fates.items() if self._absence else ():
            if absence := max(self._absence.get(end, 0.0) for end in link):
                # A link with time to spare catches up from its queue.
                ceiling_mbps = fate.ceiling_mbps * (1 - min(absence, 1.0))
                passed = min(fate.passed, ceiling_mbps / max(fate.mbps, 1e-9))
                delay_s = fate.delay_s + absence * SCAN_S / 2
                fates[link] = fate._replace(
                    passed=passed, ceiling_mbps=ceiling_mbps, delay_s=delay_s
                )
        return fates

    def read(self, antenna: Antenna) -> RadioReading | None:
        if not (antenna.on_air or antenna.silent):
            return None
        stations: tuple[Station, ...] = ()
        busy, clients, client_airtime = None, 0, 0.0
        if not antenna.silent:
            spectrum = self.ether.carrying(antenna.channel)
            busy, stations = spectrum.busy(antenna), spectrum.stations(antenna, self._fates[0])
            stations += self.tables.vanished(antenna, self._timeline.now)
            if served := antenna.access_point:
                clients, client_airtime = served.clients, spectrum.client_airtime(antenna)
        return RadioReading(
            channel=antenna.channel,
            mesh_id=antenna.mesh_id,
            power_dbm=antenna.sending_dbm,
            busy=busy,
            noise_dbm=propagation.NOISE_DBM,
            stations=stations,
            radar=antenna.radar,
            silent=antenna.silent,
            clients=clients,
            client_airtime=client_airtime,
            cleared=self._radars.cleared(antenna, self._timeline.now),
        )

    def _check(self, antenna: Antenna, channel: Channel, now: float) -> None:
        if why := self._refusal(antenna, channel, now):
            raise RadioError(why)

    def _refusal(self, antenna: Antenna, channel: Channel, now: float) -> str | None:
        if antenna.missing:
            return "no such device"
        if antenna.radio.interface in antenna.node.wds_parent:
            return "a WDS station stays on the channel of its access point"
        if channel not in antenna.radio.channels:
            return f"channel {channel} is not allowed"
        if self._radars.barred(antenna.node, self._radar_subchannels(antenna, channel), now):
            return f"radar was detected on channel {channel} in the last 30 minutes"
        return None

    def _radar_subchannels(self, antenna: Antenna, channel: Channel) -> frozenset[int]:
        """Its access point may be the wider."""
        beside = widest_around(channel, antenna.radio.access_point_mhz, antenna.radio.channels)
        return radar_subchannels(self.scenario.standard, max(channel, beside or channel))

    def _come_up(self, antenna: Antenna, now: float) -> None:
        antenna.power_dbm, radio = antenna.radio.power_dbm, antenna.radio
        parent = antenna.node.wds_parent.get(radio.interface)
        channel = (parent and antenna.beside(self.antennas[parent].channel)) or radio.channel
        self._retune(antenna, radio.mesh_id, channel, now, self._rng.uniform(*_PEERING_S))

    def _rejoin(
        self, antenna: Antenna, mesh_id: str, channel: Channel, now: float, down_s: float
    ) -> None:
        self._check(antenna, channel, now)
        self.retunes.append(Retune(now, antenna, antenna.channel, channel, mesh_id))
        self.tables.close(antenna)
        self._retune(antenna, mesh_id, channel, now, down_s + self._rng.uniform(*_PEERING_S))

    def _retune(
        self, antenna: Antenna, mesh_id: str, channel: Channel, now: float, outage_s: float
    ) -> None:
        needed = self._radar_subchannels(antenna, channel)
        if needed <= self._radars.cleared(antenna, now):
            antenna.checked_at = now
        elif not needed <= antenna.watched:
            antenna.checked_at = now + radar.CHECK_S
        self._stop(antenna)
        antenna.mesh_id, antenna.channel, antenna.watched = mesh_id, channel, needed
        antenna.silent, antenna.radar = antenna.checked_at > now, False
        if antenna.silent:
            self._timeline.unless_retuned(antenna, antenna.checked_at, self._pass_check)
        self._timeline.unless_retuned(
            antenna, max(now, antenna.checked_at) + outage_s, self._return
        )
        self._radars.listen(antenna, now)
        for place in antenna.node.wds_stations.get(antenna.radio.interface, ()):
            station = self.antennas[place]
            if station.powered and (to := station.beside(channel)) and to != station.channel:
                self.retunes.append(Retune(now, station, station.channel, to, mesh_id))
                self._retune(station, station.mesh_id, to, now, outage_s)

    def _pass_check(self, antenna: Antenna) -> None:
        self._radars.pass_check(antenna, antenna.watched)

    def _vanish(self, antenna: Antenna) -> None:
        self.tables.note(antenna, self._timeline.now)
        self.tables.flush(antenna)
        self._stop(antenna)

    def _stop(self, antenna: Antenna) -> None:
        antenna.on_air, antenna.watched = False, frozenset()
        antenna.retunes += 1
        self.ether.touch(antenna.channel)

    def _return(self, antenna: Antenna) -> None:
        antenna.on_air, antenna.silent = True, False
        self.ether.touch(antenna.channel)

    def _sweep(self, now: float) -> None:
        for antenna in self.antennas.values():
            self._radars.listen(antenna, now)
            self._radars.listen_aside(antenna, now)

    def _fall_silent(self, antenna: Antenna, detected_at: float) -> None:
        """If nobody retunes it, it checks the same channel again when the law lets it."""
        self._vanish(antenna)
        antenna.silent, at = True, detected_at + radar.KEEP_OFF_S
        again = (antenna.mesh_id, antenna.channel, at, _PEERING_S[1])
        self._timeline.unless_retuned(antenna, at, self._retune, *again)

    def _add_absence(self, antenna: Antenna, share: float) -> None:
        if (total := self._absence.pop(antenna, 0.0) + share) > 1e-9:
            self._absence[antenna] = total
        self.ether.version += 1
