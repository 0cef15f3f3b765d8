"""The driver for real radios: checks each order against what the radio may do, and passes it on.

A mesh point that wpa_supplicant runs is retuned through it, and one that the kernel runs through
the back end. An access point on the same radio is moved by hostapd, and its clients follow.
"""

import asyncio
import re
from contextlib import suppress
from dataclasses import replace

import structlog

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.readings import Radio, RadioReading, Survey
from meshtune_agent.errors import InputError
from meshtune_agent.radio import block_ack, channels, counters, home, inventory, retune
from meshtune_agent.radio.background import BackgroundCheck
from meshtune_agent.radio.batman import Drains
from meshtune_agent.radio.config import RadioConfig
from meshtune_agent.radio.driver import RadioDriver, RadioError
from meshtune_agent.radio.hardware import Backend, Tuning
from meshtune_agent.radio.measure import Gauge
from meshtune_agent.radio.nl80211 import Nl80211
from meshtune_agent.radio.tracked import Tracked
from meshtune_agent.uci.wireless import store_channel

_MAX_MESH_ID_BYTES = 32

_log = structlog.get_logger()


def system_driver(config: RadioConfig) -> RadioDriver:
    return _SystemDriver(config)


async def working_backend(config: RadioConfig) -> Backend:
    if config.driver != "iw":
        netlink = Nl80211()
        try:
            await netlink.interfaces()
        except RadioError as error:
            if config.driver == "nl80211":
                raise
            with suppress(RadioError):
                return await working_backend(config.model_copy(update={"driver": "iw"}))
            raise error from None
        return netlink
    from meshtune_agent.radio.iw import Iw

    program = Iw()
    await program.interfaces()
    return program


class _SystemDriver:
    _backend: Backend

    def __init__(self, config: RadioConfig) -> None:
        self._config = config
        self._radios: dict[str, Tracked] = {}
        self._gauges: dict[str, Gauge] = {}
        self._checks: dict[str, BackgroundCheck] = {}
        self._drains = Drains(config.home_file.with_name("drains.json"))
        # A second agent that is started by mistake opens and closes it, and does nothing between.
        self._in_charge = False

    async def open(self) -> list[Radio]:
        if self._config.driver == "none":
            return []
        self._backend = await working_backend(self._config)
        remembered = home.load(self._config.home_file)
        try:
            points = await inventory.find(self._backend, self._config)
        except RadioError:
            self._backend.close()
            raise
        for point in points:
            interface, radio = point.interface, point.radio(self._config)
            if point.stays_because:
                _log.info("radio stays", interface=interface.name, why=str(point.stays_because))
            known = remembered.get(interface.name)
            power_dbm = None if point.access_points else counters.power_dbm(interface.power_dbm)
            self._radios[interface.name] = Tracked(
                self._backend,
                point,
                radio,
                tuning=interface.tuning or point.home.tuning,
                power_dbm=power_dbm or radio.power_dbm,
                touched=known is not None and known.ifindex == interface.ifindex,
                save=self._save,
            )
        self._gauges = {name: Gauge(tracked) for name, tracked in self._radios.items()}
        return [tracked.radio for tracked in self._radios.values()]

    async def read(self) -> dict[str, RadioReading]:
        self._take_charge()
        readings = {}
        everything = await self._backend.interfaces() if self._radios else []
        ours = [interface for interface in everything if interface.name in self._radios]
        for interface in ours:
            self._radios[interface.name].follow(interface, everything)
        for interface in ours:
            # A radio that vanishes just now must not hide the others.
            with suppress(RadioError):
                if reading := await self._gauges[interface.name].read():
                    readings[interface.name] = reading
        return readings

    async def join(self, interface: str, mesh_id: str, channel: Channel) -> None:
        tracked = self._tracked(interface)
        if not tracked.point.meshes:
            if mesh_id:
                raise RadioError(f"{interface} has no mesh point")
        elif not 0 < len(mesh_id.encode(errors="replace")) <= _MAX_MESH_ID_BYTES or "\0" in mesh_id:
            raise RadioError(f"{interface}: a mesh ID is 1 to {_MAX_MESH_ID_BYTES} bytes of text")
        if mesh_id != tracked.point.home.mesh_id and (bridge := inventory.bridge_of(interface)):
            raise RadioError(f"{interface}: new peers could make a loop through {bridge}")

        async def to_the_end() -> None:
            async with tracked.busy:
                await retune.rejoin(tracked, mesh_id, await self._permitted(tracked, channel))

        # A caller that stops waiting must not leave the radio between two meshes. It has
        # taken the move for failed, so a later error is no news.
        task = asyncio.create_task(to_the_end())
        task.add_done_callback(lambda done: done.cancelled() or done.exception())
        await asyncio.shield(task)

    async def scan(self, interface: str, channel: Channel) -> Survey:
        tracked = self._tracked(interface)
        if not tracked.radio.scans:
            raise RadioError(f"{interface} may not listen on other channels")
        known = channel.primary_mhz in tracked.point.phy.frequencies
        if not known or channel.band != tracked.radio.channel.band:
            raise RadioError(f"{interface} has no channel {channel}")
        async with tracked.busy:
            return await self._gauges[interface].scan(channel.primary_mhz)

    async def set_power(self, interface: str, power_dbm: int) -> None:
        tracked = self._tracked(interface)
        radio, point = tracked.radio, tracked.point
        # What the law leaves of the power that it was found at counts as that power.
        if power_dbm == radio.power_on(tracked.tuning.channel) and point.power_stays_because:
            power_dbm = radio.power_dbm
        if power_dbm != radio.power_dbm:
            if point.power_stays_because:
                raise RadioError(f"{interface} keeps its power: {point.power_stays_because}")
            least_dbm = min(radio.min_power_dbm, radio.power_on(tracked.tuning.channel))
            if not least_dbm <= power_dbm <= radio.max_power_dbm:
                allowed = f"{least_dbm} to {radio.max_power_dbm}"
                raise RadioError(f"{interface}: {power_dbm} dBm is outside {allowed}")
        if not point.sets_power:
            return
        async with tracked.busy:
            await tracked.refresh()
            if power_dbm != radio.power_dbm:
                tracked.refuse_newcomers()
            tracked.touch()
            tracked.power_dbm = power_dbm
            await tracked.apply_power()

    async def drain(self, interface: str, draining: bool) -> None:
        self._tracked(interface)
        (self._drains.begin if draining else self._drains.end)(interface)

    async def clear(self, interface: str, channel: Channel) -> None:
        tracked = self._tracked(interface)
        point = tracked.point
        if not tracked.radio.checks_in_background:
            raise RadioError(f"{interface} cannot check for radar in the background")
        block = channels.occupied(await self._permitted(tracked, channel), point.home.access_point)
        if channels.needs_check(block, point.phy):
            check = self._checks.setdefault(interface, BackgroundCheck())
            await check.begin(point.interface, block)

    async def forget(self, interface: str, mac: str) -> None:
        tracked = self._tracked(interface)
        # Given no address, the kernel would drop every station.
        if not re.fullmatch(r"[0-9a-f]{2}(:[0-9a-f]{2}){5}", mac):
            raise RadioError(f"{interface}: {mac!r} is not a station's address")
        if tracked.point.meshes:  # hostapd sees to its own.
            await block_ack.forget(tracked, mac)

    async def forget_departed(self) -> None:
        for tracked in self._radios.values():
            await block_ack.forget_departed(tracked)

    async def keep(self, interface: str, channel: Channel) -> None:
        tracked = self._tracked(interface)
        found, was = tracked.point.home, tracked.radio.channel
        found.tuning = _listed(tracked, channel.at(was.width_mhz))
        if found.access_point:
            found.access_point = channels.following(found.access_point, found.tuning)
        tracked.radio = replace(tracked.radio, channel=found.tuning.channel)
        self._save()
        try:
            await self._store(tracked, was)
        except (InputError, RadioError) as error:
            users = dict.fromkeys(
                [interface, *(ap.interface for ap in tracked.point.access_points)]
            )
            advice = f"set channel {channel.primary} yourself, for {' and '.join(users)}"
            raise RadioError(f"{error}: {advice}") from None

    async def close(self) -> None:
        if not self._radios:
            return
        for check in self._checks.values():
            check.end()
        touched = [tracked for tracked in self._radios.values() if tracked.touched]
        for tracked in touched if self._in_charge else ():
            with suppress(RadioError):
                async with tracked.busy:
                    await tracked.refresh()
                    await tracked.release_power()
                tracked.touched = not tracked.at_home
                self._save()
        self._backend.close()

    def _tracked(self, interface: str) -> Tracked:
        if interface not in self._radios:
            raise RadioError(f"{interface!r} is not one of the agent's radios")
        self._take_charge()
        return self._radios[interface]

    def _take_charge(self) -> None:
        if not self._in_charge:
            self._in_charge = True
            self._drains.end_all()  # Those of an agent that crashed.

    async def _permitted(self, tracked: Tracked, channel: Channel) -> Tuning:
        """Checks again what may have changed since `open`: radar, the country, other users."""
        point, name = tracked.point, tracked.radio.interface
        await tracked.refresh()
        # An agent with a laxer config may have crashed, and left it away from home.
        where = point.interface.tuning, point.home.joined_id
        astray = tracked.touched and where != (point.home.tuning, point.home.mesh_id)
        if point.stays_because and not astray:
            raise RadioError(f"{name} must stay: {point.stays_because}")
        if not (point.meshes or inventory.uci_allows(name, point.home.tuning, self._config)):
            raise RadioError(f"{name} must stay: {self._config.wireless_file} now keeps it out")
        tuning = _listed(tracked, channel)
        tracked.refuse_newcomers()
        point.phy = await self._backend.phy(point.interface.phy)
        block = channels.occupied(tuning, point.home.access_point)
        if cause := channels.forbidden(block, point.phy):
            raise RadioError(f"{name} cannot use channel {channel}: {cause}")
        return tuning

    async def _store(self, tracked: Tracked, was: Channel) -> None:
        point, path = tracked.point, self._config.wireless_file
        found, name = point.home, point.interface.name
        if path.exists():
            store_channel(path, name, found.mesh_id, was, found.tuning.channel.primary)
        elif point.access_points:
            # With the mesh point's channel alone changed, one of the two could not start.
            raise RadioError("hostapd cannot save its configuration")
        elif point.supplicant and found.joined_id == found.mesh_id:
            async with tracked.busy:
                await point.supplicant.configure(found.mesh_id, found.tuning, found.beacon_tu)
                await point.supplicant.save()
        else:
            raise RadioError("the agent does not know what sets this mesh point up")

    def _save(self) -> None:
        homes = {name: t.point.home for name, t in self._radios.items() if t.touched}
        home.save(self._config.home_file, homes)


def _listed(tracked: Tracked, channel: Channel) -> Tuning:
    if channel not in tracked.point.tunings:
        raise RadioError(f"{tracked.radio.interface} may not use channel {channel}")
    return tracked.point.tunings[channel]
