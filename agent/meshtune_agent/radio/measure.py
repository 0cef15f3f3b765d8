"""Takes one radio's readings, on its own channel and on others.

A scan listens on one 20 MHz channel for about 110 ms, and sends nothing. It surely hears a mesh
only if that beacons every 100 TU. Outside Europe, Linux refuses to scan from a DFS channel.
"""

import time
from contextlib import suppress

from meshtune_agent.core.model.readings import RadioReading, Station, Survey
from meshtune_agent.radio import channels, counters, netdev
from meshtune_agent.radio.counters import Meter
from meshtune_agent.radio.driver import RadioError
from meshtune_agent.radio.hardware import SurveyCounters, Tuning
from meshtune_agent.radio.tracked import Tracked

# The kernel's list of channels is long, and seldom changes while the radio stays where it is.
_DFS_STATES_S = 30.0
# A WDS station sends no beacons, so one that has been silent for this long is polled.
_POLL_AFTER_S = 0.5


class Gauge:
    def __init__(self, tracked: Tracked) -> None:
        self._tracked = tracked
        # Where the radio's interfaces were at the last reading. Any change starts new meters.
        self._state: object = None
        self._changed_s = 0.0
        self._meter = Meter(ht=True)
        self._client_meters: dict[str, Meter] = {}
        self._radar = False
        self._dfs_states_due_s = 0.0
        # Its stations, when its mesh ID was last checked.
        self._company: set[str] | None = None
        # Until the driver has counted busy time once, a count of none means nothing.
        self._counts_busy = False

    async def read(self) -> RadioReading | None:
        """None while it is down, or between meshes."""
        tracked, point = self._tracked, self._tracked.point
        name = point.interface.name
        tuning = point.interface.tuning if netdev.is_beaconing(name) else None
        if tuning is None and (tracked.busy.locked() or not netdev.is_up(name)):
            return None
        await self._notice_change(is_beaconing=tuning is not None)
        if tuning:
            return await self._measure(tuning)
        if not point.needs_dfs(tracked.tuning):
            return None
        channel, mesh_id = tracked.tuning.channel, point.home.joined_id
        silent = RadioReading(channel, mesh_id, None, None, None, (), self._radar, silent=True)
        return silent._replace(cleared=await self._cleared())

    async def scan(self, mhz: int) -> Survey:
        tracked = self._tracked
        started_s, before = time.monotonic(), await self._survey(mhz)
        heard = await tracked.backend.listen(tracked.point.interface, mhz)
        busy = counters.busy_on_visit(before, await self._survey(mhz), time.monotonic() - started_s)
        mesh_ids = {beacon.mesh_id.decode(errors="replace") for beacon in heard.values()}
        return Survey(busy if busy or self._counts_busy else None, tuple(sorted(mesh_ids)))

    async def _notice_change(self, is_beaconing: bool) -> None:
        tracked, point = self._tracked, self._tracked.point
        interfaces = (point.interface, *tracked.siblings.values())
        places = [(each.ifindex, each.tuning) for each in interfaces]
        state = tracked.tuning, point.home.joined_id, places, is_beaconing
        if state == self._state:
            return
        self._radar = point.needs_dfs(tracked.tuning) and await self._met_radar()
        self._meter, self._client_meters = Meter(tracked.tuning.ht), {}
        self._state, self._company, self._dfs_states_due_s = state, None, 0.0
        self._changed_s = time.monotonic()

    async def _cleared(self) -> frozenset[int]:
        tracked, point = self._tracked, self._tracked.point
        if not tracked.radio.dfs_channels:
            return frozenset()
        if time.monotonic() >= self._dfs_states_due_s:
            point.phy = await tracked.backend.phy(point.interface.phy)
            self._dfs_states_due_s = time.monotonic() + _DFS_STATES_S
        cleared = channels.cleared(point.phy)
        if point.keeps_cleared:
            return cleared
        # A channel that the radio has just left is still listed, for two seconds.
        block = channels.occupied(tracked.tuning, point.home.access_point)
        return cleared.intersection(block.channel.subchannels)

    async def _met_radar(self) -> bool:
        """On radar, wpa_supplicant and hostapd each move to a channel of their own choosing.

        The kernel's marks are not enough: it makes none when it follows a peer that heard radar, or
        stops trying to, and any change of country clears them.
        """
        tracked, point = self._tracked, self._tracked.point
        if tracked.has_strayed and point.interface.tuning != point.home.tuning:  # Not a reload.
            return True
        block = channels.occupied(tracked.tuning, point.home.access_point)
        return channels.has_radar(block, await tracked.backend.phy(point.interface.phy))

    async def _measure(self, tuning: Tuning) -> RadioReading:
        tracked, interface = self._tracked, self._tracked.point.interface
        stations = await (self._mesh_peers() if tracked.point.meshes else self._wds_stations())
        clients = await self._clients()
        survey = await self._survey(tuning.primary_mhz)
        busy = self._meter.busy(survey, (*stations, *clients), time.monotonic())
        self._counts_busy |= bool(busy)
        return RadioReading(
            channel=tuning.channel,
            mesh_id=tracked.point.home.joined_id,
            power_dbm=counters.power_dbm(interface.power_dbm),
            busy=busy,
            noise_dbm=counters.noise_dbm(survey),
            stations=stations,
            radar=self._radar,
            clients=len(clients),
            client_airtime=min(counters.airtime(clients), 1.0 if busy is None else busy),
            cleared=await self._cleared(),
        )

    async def _mesh_peers(self) -> tuple[Station, ...]:
        tracked = self._tracked
        if not tracked.busy.locked():
            await tracked.restore_parameters()
        tracked.stations = await tracked.backend.stations(tracked.point.interface)
        stations = self._meter.stations(tracked.stations, time.monotonic())
        await self._check_mesh_id({peer.mac for peer in tracked.stations if peer.is_present})
        return stations

    async def _wds_stations(self) -> tuple[Station, ...]:
        """Those heard on this channel. One that has missed a switch stays listed for minutes."""
        tracked, peers = self._tracked, []
        here_s = time.monotonic() - self._changed_s
        by_mac = {each.mac: each for each in tracked.siblings.values() if each.kind == "ap"}
        for vlan in (vlan for vlan in tracked.vlans if vlan.is_wds):
            with suppress(RadioError):
                peers += (listed := await tracked.backend.stations(vlan))
                for peer in listed if vlan.mac in by_mac else ():
                    if (peer.inactive_s or 0.0) > min(here_s, _POLL_AFTER_S):
                        await tracked.backend.poll(by_mac[vlan.mac], peer.mac)
        heard = {peer.mac for peer in peers if (peer.inactive_s or 0.0) <= here_s}
        return tuple(s for s in self._meter.stations(peers, time.monotonic()) if s.mac in heard)

    async def _clients(self) -> list[Station]:
        clients: list[Station] = []
        vlans = (v for v in self._tracked.vlans if self._tracked.point.meshes or not v.is_wds)
        for sibling in *self._tracked.siblings.values(), *vlans:
            if sibling.kind in ("ap", "ap_vlan") and sibling.tuning:
                meter = self._client_meters.setdefault(sibling.name, Meter(sibling.tuning.ht))
                with suppress(RadioError):
                    peers = await self._tracked.backend.stations(sibling)
                    clients += meter.stations(peers, time.monotonic())
        return clients

    async def _survey(self, mhz: int) -> SurveyCounters:
        try:
            return await self._tracked.backend.survey(self._tracked.point.interface, mhz)
        except RadioError:
            return SurveyCounters()  # Some drivers have no survey at all.

    async def _check_mesh_id(self, company: set[str]) -> None:
        """A reloaded wpa_supplicant goes back to the operator's mesh, and so to other peers."""
        point = self._tracked.point
        if point.supplicant and company != self._company and not self._tracked.busy.locked():
            self._company = company
            with suppress(RadioError):
                if await point.supplicant.mesh_id() == point.home.mesh_id.encode():
                    point.home.joined_id = point.home.mesh_id
