"""The driver for real radios.

A mesh point that wpa_supplicant runs is retuned through it, and one that the kernel runs through
the back end. An access point on the same phy is moved by hostapd, and its clients follow.

Switch announcements are fast but dangerous. Linux stops a mesh point that follows one while an
access point shares its phy, and can crash if a mesh is left in mid-countdown. Hence three rules:
  - none is sent in the operator's own mesh, where routers that we know nothing of would hear it;
  - a radio with an access point sends none, and in a cell it is made deaf to them;
  - the radio is held until its countdown has ended.
"""

import asyncio
import re
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace

from meshtune_agent.core.model.readings import Radio, RadioReading
from meshtune_agent.errors import InputError
from meshtune_agent.radio import channels, counters, home, inventory
from meshtune_agent.radio.config import RadioConfig
from meshtune_agent.radio.control import ControlSocket
from meshtune_agent.radio.counters import Meter
from meshtune_agent.radio.driver import RadioDriver, RadioError
from meshtune_agent.radio.hardware import (
    Backend,
    Interface,
    MeshParameters,
    Standard,
    Survey,
    Tuning,
)
from meshtune_agent.radio.inventory import QUICK_BEACON_TU, MeshPoint
from meshtune_agent.uci.wireless import store_channel

# Peers ignore a countdown of one beacon, and may miss a beacon or two.
_COUNTDOWN_BEACONS = 5
_RETUNE_WITHIN_S = 5
_MAX_MESH_ID_BYTES = 32


def system_driver(config: RadioConfig) -> RadioDriver:
    return _SystemDriver(config)


async def working_backend(config: RadioConfig) -> Backend:
    if config.driver != "iw":
        from meshtune_agent.radio.nl80211 import Nl80211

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


@dataclass(slots=True)
class _Tracked:
    point: MeshPoint
    radio: Radio
    # What was last asked of it.
    tuning: Tuning | None
    power_dbm: int
    # Whether this agent, or one that crashed, has changed it.
    touched: bool
    # wpa_supplicant has joined a mesh, and the operator's parameters are yet to be put back.
    parameters_due: bool = False
    radar: bool = False
    metered: tuple[int, Tuning] | None = None
    # Its stations, when its mesh ID was last checked.
    company: set[str] | None = None
    meter: Meter = field(default_factory=lambda: Meter(ht=True))
    changing: asyncio.Lock = field(default_factory=asyncio.Lock)

    @property
    def at_home(self) -> bool:
        found = self.point.home
        now = self.point.interface.tuning, found.joined_id, self.power_dbm
        return now == (found.tuning, found.mesh_id, self.radio.power_dbm)


class _SystemDriver:
    _backend: Backend

    def __init__(self, config: RadioConfig) -> None:
        self._config = config
        self._radios: dict[str, _Tracked] = {}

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
            self._radios[interface.name] = _Tracked(
                point,
                radio,
                tuning=interface.tuning,
                power_dbm=counters.power_dbm(interface.power_dbm) or radio.power_dbm,
                touched=remembered.get(interface.name) == point.home,
            )
        return [tracked.radio for tracked in self._radios.values()]

    async def read(self) -> dict[str, RadioReading]:
        readings = {}
        for interface in await self._backend.interfaces() if self._radios else ():
            tracked = self._radios.get(interface.name)
            if tracked and interface.tuning:
                self._follow(tracked, interface)
                # A radio that vanishes just now must not hide the others.
                with suppress(RadioError):
                    readings[interface.name] = await self._measure(tracked, interface.tuning)
        return readings

    async def join(self, interface: str, mesh_id: str, channel: int) -> None:
        tracked = self._tracked(interface)
        point = tracked.point
        if not 0 < len(mesh_id.encode(errors="replace")) <= _MAX_MESH_ID_BYTES or "\0" in mesh_id:
            raise RadioError(f"{interface}: a mesh ID is 1 to {_MAX_MESH_ID_BYTES} bytes of text")
        if mesh_id != point.home.mesh_id and (bridge := inventory.bridge_of(interface)):
            raise RadioError(f"{interface}: new peers could make a loop through {bridge}")
        async with tracked.changing:
            await self._rejoin(tracked, mesh_id, await self._permitted(tracked, channel))

    async def switch(self, interface: str, channel: int) -> None:
        tracked = self._tracked(interface)
        point = tracked.point
        async with tracked.changing:
            tuning = await self._permitted(tracked, channel)
            now = point.interface.tuning
            if now and now.primary_mhz == tuning.primary_mhz:
                return  # An announcement that changes only the width can crash the kernel.
            in_cell = now and point.home.joined_id != point.home.mesh_id
            able = point.phy.can_announce and not point.access_points
            if in_cell and able and not channels.needs_dfs(tuning, point.phy):
                await self._announce(tracked, tuning)
            else:
                await self._rejoin(tracked, point.home.joined_id, tuning)

    async def set_power(self, interface: str, power_dbm: int) -> None:
        tracked = self._tracked(interface)
        radio = tracked.radio
        if tracked.point.power_stays_because:
            if power_dbm == radio.power_dbm:
                return
            raise RadioError(f"{interface} keeps its power: {tracked.point.power_stays_because}")
        if power_dbm != radio.power_dbm and not (
            radio.min_power_dbm <= power_dbm <= radio.max_power_dbm
        ):
            allowed = f"{radio.min_power_dbm} to {radio.max_power_dbm}"
            raise RadioError(f"{interface}: {power_dbm} dBm is outside {allowed}")
        async with tracked.changing:
            on_phy = await self._refresh(tracked)
            if power_dbm != radio.power_dbm:
                _refuse_newcomers(tracked.point, on_phy)
            self._remember(tracked)
            await self._backend.set_power(tracked.point.interface, power_dbm)
            tracked.power_dbm = power_dbm

    async def forget(self, interface: str, mac: str) -> None:
        point = self._tracked(interface).point
        # Given no address, the kernel would drop every station.
        if not re.fullmatch(r"[0-9a-f]{2}(:[0-9a-f]{2}){5}", mac):
            raise RadioError(f"{interface}: {mac!r} is not a station's address")
        if point.supplicant:
            await point.supplicant.drop_peer(mac)
        else:
            await self._backend.delete_station(point.interface, mac)

    async def keep(self, interface: str, channel: int) -> None:
        tracked = self._tracked(interface)
        point, was = tracked.point, tracked.radio.channel.primary
        if channel not in point.tunings:
            raise RadioError(f"{interface}: channel {channel} is not among {list(point.tunings)}")
        point.home.tuning = point.tunings[channel]
        tracked.radio = replace(tracked.radio, channel=point.home.tuning.as_channel)
        self._save()
        path = self._config.wireless_file
        try:
            if path.exists():
                store_channel(path, interface, point.home.mesh_id, was, channel)
            elif point.supplicant and tracked.tuning == point.home.tuning:
                await point.supplicant.save()
            else:
                raise RadioError("the agent does not know what sets this mesh point up")
        except (InputError, RadioError) as error:
            advice = f"set channel {channel} yourself, wherever {interface} is configured"
            raise RadioError(f"{error}: {advice}") from None

    async def close(self) -> None:
        if not self._radios:
            return
        touched = [tracked for tracked in self._radios.values() if tracked.touched]
        with suppress(RadioError):
            for tracked in touched:
                await self._refresh(tracked)
                tracked.touched = not tracked.at_home
                self._save()
        self._backend.close()

    def _tracked(self, interface: str) -> _Tracked:
        if interface not in self._radios:
            raise RadioError(f"{interface!r} is not one of the agent's radios")
        return self._radios[interface]

    def _follow(self, tracked: _Tracked, interface: Interface) -> None:
        point = tracked.point
        if interface.ifindex != point.interface.ifindex:
            # Made anew, as by OpenWrt's `wifi`, and so with the operator's settings.
            point.home.ifindex, point.home.joined_id = interface.ifindex, point.home.mesh_id
            tracked.power_dbm = tracked.radio.power_dbm
        point.interface = interface

    async def _refresh(self, tracked: _Tracked) -> list[Interface]:
        """Look at the radio again, and return the interfaces on its phy."""
        name = tracked.radio.interface
        everything = await self._backend.interfaces()
        interface = next((other for other in everything if other.name == name), None)
        if interface is None:
            raise RadioError(f"{name} is gone")
        self._follow(tracked, interface)
        return [other for other in everything if other.phy == interface.phy]

    async def _measure(self, tracked: _Tracked, tuning: Tuning) -> RadioReading:
        interface = tracked.point.interface
        if not tracked.changing.locked():
            await self._restore_parameters(tracked)
        if tracked.metered != (interface.ifindex, tuning):
            tracked.metered, tracked.meter = (interface.ifindex, tuning), Meter(tuning.ht)
            tracked.company, tracked.radar = None, await self._fled_radar(tracked, tuning)
        stations = tracked.meter.stations(await self._backend.peers(interface), time.monotonic())
        await self._check_mesh_id(tracked, {station.mac for station in stations})
        survey = Survey()
        with suppress(RadioError):  # Some drivers have no survey at all.
            survey = await self._backend.survey(interface, tuning.primary_mhz)
        return RadioReading(
            channel=tuning.as_channel,
            mesh_id=tracked.point.home.joined_id,
            power_dbm=counters.power_dbm(interface.power_dbm),
            busy=tracked.meter.busy(survey, stations, time.monotonic()),
            noise_dbm=counters.noise_dbm(survey),
            stations=stations,
            radar=tracked.radar,
        )

    async def _fled_radar(self, tracked: _Tracked, now: Tuning) -> bool:
        """On radar, wpa_supplicant moves to a channel of its own choosing."""
        point, asked = tracked.point, tracked.tuning
        if asked is None or asked == now or not channels.needs_dfs(asked, point.phy):
            return False
        point.phy = await self._backend.phy(point.interface.phy)
        return any(part and part.radar_seen for part in channels.spanned(asked, point.phy))

    async def _check_mesh_id(self, tracked: _Tracked, company: set[str]) -> None:
        """A reloaded wpa_supplicant goes back to the operator's mesh, and so to other peers."""
        point = tracked.point
        if point.supplicant and company != tracked.company and not tracked.changing.locked():
            tracked.company = company
            with suppress(RadioError):
                if await point.supplicant.mesh_id() == point.home.mesh_id.encode():
                    point.home.joined_id = point.home.mesh_id

    async def _permitted(self, tracked: _Tracked, channel: int) -> Tuning:
        """Checks again what may have changed since `open`: radar, the country, the phy's users."""
        point, name = tracked.point, tracked.radio.interface
        # An agent with a laxer config may have crashed, and left it away from home.
        astray = (tracked.tuning, point.home.joined_id) != (point.home.tuning, point.home.mesh_id)
        if point.stays_because and not astray:
            raise RadioError(f"{name} must stay: {point.stays_because}")
        if channel not in point.tunings:
            raise RadioError(f"{name}: channel {channel} is not among {list(point.tunings)}")
        _refuse_newcomers(point, await self._refresh(tracked))
        point.phy = await self._backend.phy(point.interface.phy)
        if cause := channels.forbidden(point.tunings[channel], point.phy):
            raise RadioError(f"{name} cannot use channel {channel}: {cause}")
        return point.tunings[channel]

    async def _announce(self, tracked: _Tracked, tuning: Tuning) -> None:
        point = tracked.point
        if point.supplicant:
            standard = point.band.standard if tuning.ht else "a"
            await point.supplicant.announce(tuning, _COUNTDOWN_BEACONS, standard)
        else:
            await self._backend.announce(point.interface, tuning, _COUNTDOWN_BEACONS)
        await self._wait_until(tracked, "mesh", tuning)
        tracked.tuning = tuning

    async def _rejoin(self, tracked: _Tracked, mesh_id: str, tuning: Tuning) -> None:
        point = tracked.point
        before_id, before = point.home.joined_id, point.interface.tuning
        self._remember(tracked)
        await self._leave(point)
        try:
            await self._enter(tracked, mesh_id, tuning)
        except RadioError:
            if before:
                with suppress(RadioError):
                    await self._refresh(tracked)
                    await self._leave(point)
                    await self._enter(tracked, before_id, before)
            raise

    async def _leave(self, point: MeshPoint) -> None:
        if point.supplicant:
            await point.supplicant.leave()
        elif point.interface.tuning:
            await self._backend.leave(point.interface)

    async def _enter(self, tracked: _Tracked, mesh_id: str, tuning: Tuning) -> None:
        point = tracked.point
        await self._move_access_points(tracked, tuning)
        # Interfaces on one phy must agree on the beacon interval.
        as_found = mesh_id == point.home.mesh_id or point.access_points
        beacon_tu = point.home.beacon_tu if as_found else QUICK_BEACON_TU
        if point.supplicant:
            await point.supplicant.join(mesh_id, tuning, beacon_tu)
        else:
            parameters = _parameters(point, mesh_id)
            await self._backend.join(point.interface, mesh_id, tuning, beacon_tu, parameters)
        point.home.joined_id, tracked.tuning = mesh_id, tuning
        tracked.metered = None
        tracked.parameters_due = point.supplicant is not None
        self._save()
        await self._hold_power(tracked)
        if point.supplicant and not channels.needs_dfs(tuning, point.phy):
            await self._wait_until(tracked, "mesh", tuning)
            await self._restore_parameters(tracked)

    async def _move_access_points(self, tracked: _Tracked, tuning: Tuning) -> None:
        """With the mesh point out of the way, they have the phy to themselves."""
        if not tracked.point.access_points:
            return
        running = {i.name: i.tuning for i in await self._refresh(tracked) if i.tuning}
        for access_point in tracked.point.access_points:
            now = running.get(access_point.interface)
            if now and now.primary_mhz != tuning.primary_mhz:
                target = tuning
                if now.width_mhz < tuning.width_mhz or now.ht != tuning.ht:
                    target = channels.widened(tuning.primary_mhz, now.width_mhz, now.ht)
                standard = await _standard(access_point)
                await access_point.announce(target, _COUNTDOWN_BEACONS, standard)
                # One hostapd runs all of a phy's access points, and moves them together.
                await self._wait_until(tracked, "ap", tuning)
                return

    async def _wait_until(self, tracked: _Tracked, kind: str, tuning: Tuning) -> None:
        deadline_s = time.monotonic() + _RETUNE_WITHIN_S
        while time.monotonic() < deadline_s:
            for other in await self._refresh(tracked):
                if other.kind == kind and other.tuning and channels.overlap(other.tuning, tuning):
                    return
            await asyncio.sleep(0.1)
        raise RadioError(f"{tracked.radio.interface} did not reach channel {tuning.channel}")

    async def _restore_parameters(self, tracked: _Tracked) -> None:
        if tracked.parameters_due:
            tracked.parameters_due = False
            parameters = _parameters(tracked.point, tracked.point.home.joined_id)
            parameters.pop("mesh_auto_open_plinks", None)  # Not ours to set: EBUSY.
            await self._backend.set_mesh_parameters(tracked.point.interface, parameters)

    async def _hold_power(self, tracked: _Tracked) -> None:
        """A radio on automatic power would jump to the new channel's legal limit."""
        if not tracked.point.power_stays_because:
            await self._backend.set_power(tracked.point.interface, tracked.power_dbm)

    def _remember(self, tracked: _Tracked) -> None:
        if not tracked.touched:
            tracked.touched = True
            self._save()

    def _save(self) -> None:
        homes = {name: t.point.home for name, t in self._radios.items() if t.touched}
        home.save(self._config.home_file, homes)


def _refuse_newcomers(point: MeshPoint, on_phy: list[Interface]) -> None:
    """At boot, an access point may come up after the agent has looked."""
    known = {point.interface.name, *(ap.interface for ap in point.access_points)}
    for other in on_phy:
        if other.name not in known and other.tuning and other.kind != "monitor":
            raise RadioError(f"{point.interface.name} must stay: {other.name} now shares its radio")


def _parameters(point: MeshPoint, mesh_id: str) -> MeshParameters:
    # The kernel ignores an announcement that has more hops left than this.
    deaf = point.access_points and mesh_id != point.home.mesh_id
    return point.home.parameters | ({"mesh_ttl": 1} if deaf else {})


async def _standard(access_point: ControlSocket) -> Standard:
    status = await access_point.status()
    newest_first: tuple[Standard, ...] = ("ax", "ac", "n")
    return next((s for s in newest_first if status.get(f"ieee80211{s}") == "1"), "a")
