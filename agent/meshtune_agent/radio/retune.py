"""Takes a mesh point, and the access points on its radio, to another channel or mesh.

Every move has three steps: the mesh point leaves, the access points move, and it joins. Only they
announce a switch. In a mesh that is unsafe: Linux stops a mesh point that follows an announcement
while an access point shares its radio, and can crash if a mesh is left in mid-countdown. A radio
with no mesh point takes only the second step.

For a DFS channel that is not cleared, hostapd restarts instead. The agent switches radar detection
on in hostapd, with the supplicant's country, and it stays on until hostapd is restarted. To cut a
check short, the interface goes down and up, and its addresses and static routes are put back.
"""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from meshtune_agent.radio import block_ack, channels, netdev
from meshtune_agent.radio.control import Hostapd
from meshtune_agent.radio.driver import RadioError
from meshtune_agent.radio.found import QUICK_BEACON_TU
from meshtune_agent.radio.hardware import Membership, Tuning
from meshtune_agent.radio.peerings import Peerings
from meshtune_agent.radio.tracked import Tracked

# Clients may miss a beacon or two. A mesh point is silent meanwhile, so beside one it is short.
_COUNTDOWN_BEACONS, _SOLO_BEACONS = 5, 10
_RETUNE_WITHIN_S = 5
_POLL_S = 0.1
# For wpa_supplicant to hear that its interface is back, and OpenWrt to pass that on to hostapd.
_SETTLE_S = 0.5


async def rejoin(tracked: Tracked, mesh_id: str, tuning: Tuning) -> None:
    """On a refusal, the radio goes back to where it was."""
    point = tracked.point
    before_id, before = point.home.joined_id, point.interface.tuning or tracked.tuning
    # An access point that is off stays off, unless radar may be the cause.
    serving = [
        hostapd
        for hostapd in point.access_points
        if (tracked.tuning_of(hostapd.interface) or point.needs_dfs(tracked.tuning))
        and await hostapd.leads()
    ]
    if before_id == point.home.mesh_id:
        await _learn_basic_rates(tracked, before, before_id)
    tracked.touch()
    try:
        await _leave(tracked)
        tracked.tuning = tuning
        await _move_access_points(tracked, serving)
        await _join(tracked, mesh_id)
    except RadioError:
        # Each step is tried, since the mesh may come back though its access point does not.
        with suppress(RadioError):
            await _leave(tracked)
        tracked.tuning = before
        with suppress(RadioError):
            await _move_access_points(tracked, serving)
        with suppress(RadioError):
            await _join(tracked, before_id)
        raise


async def _leave(tracked: Tracked) -> None:
    await tracked.refresh()
    point = tracked.point
    if not point.meshes:
        return
    interface, supplicant = point.interface, point.supplicant
    may_be_checking = interface.tuning or point.needs_dfs(tracked.tuning)
    stations = await tracked.backend.stations(interface)
    if point.home.joined_id == point.home.mesh_id:
        # There may have been no station to tell it at the start.
        beacons_tu = (station.beacon_tu for station in stations)
        point.home.beacon_tu = next(filter(None, beacons_tu), point.home.beacon_tu)
    await block_ack.take_leave(tracked, (peer.mac for peer in stations if peer.is_present))
    tracked.stations, tracked.peerings = [], Peerings(table_is_empty=True)
    if supplicant is None:
        if interface.tuning:
            await tracked.backend.leave(interface)
    elif may_be_checking and not netdev.is_beaconing(interface.name):
        await supplicant.leave()
        netdev.end_radar_check(interface.name)
        await asyncio.sleep(_SETTLE_S)
    elif point.access_points:
        await supplicant.leave_unnoticed()
    else:
        await supplicant.leave()


async def _join(tracked: Tracked, mesh_id: str) -> None:
    point, tuning = tracked.point, tracked.tuning
    # Interfaces on one radio must agree on the beacon interval.
    as_found = mesh_id == point.home.mesh_id or point.access_points
    beacon_tu = point.home.beacon_tu if as_found else QUICK_BEACON_TU
    await _learn_basic_rates(tracked, tuning, mesh_id)
    point.home.joined_id = mesh_id
    tracked.save()
    await tracked.apply_power()
    if not point.meshes:
        return
    if not point.supplicant:
        found = point.home
        rates = found.basic_mbps, found.multicast_mbps
        mesh = Membership(mesh_id, tuning, beacon_tu, found.parameters, *rates)
        await tracked.backend.join(point.interface, mesh)
        return
    if tuning.width_mhz > 20:
        # It would swap the primary for the secondary if a scan had found networks only there.
        # Listening on the primary clears what earlier scans found.
        with suppress(RadioError):
            await tracked.backend.listen(point.interface, tuning.primary_mhz)
    await point.supplicant.configure(mesh_id, tuning, beacon_tu)
    tracked.parameters_due = True
    async with point.supplicant.joining(tuning):
        await _wait_until(
            tracked,
            lambda: _has_primary(point.interface.tuning, tuning),
            f"it did not reach channel {tuning.channel}",
        )
    if netdev.is_beaconing(point.interface.name):
        await tracked.restore_parameters()


async def _learn_basic_rates(tracked: Tracked, tuning: Tuning, mesh_id: str) -> None:
    """The kernel does not tell ours, but all members of a mesh have the same."""
    point = tracked.point
    if point.supplicant or point.home.basic_mbps or not point.meshes:
        return
    with suppress(RadioError):
        heard = await tracked.backend.probe(point.interface, tuning.primary_mhz)
        peers = {peer.mac for peer in await tracked.backend.stations(point.interface)}
        # One with other rates may bear the same mesh ID, but is never listed as a station.
        members = [mac for mac, beacon in heard.items() if beacon.mesh_id == mesh_id.encode()]
        if member := max(members, key=peers.__contains__, default=None):
            point.home.basic_mbps = heard[member].basic_mbps


async def _move_access_points(tracked: Tracked, serving: Sequence[Hostapd]) -> None:
    """With the mesh point out of the way, they have the radio to themselves."""
    found = tracked.point.home.access_point
    if not (serving and found):
        return
    target = channels.following(found, tracked.tuning)
    await tracked.refresh()
    point = tracked.point
    radar_country = point.country if channels.needs_dfs(target, point.phy) else None
    if radar_country:
        point.phy = await tracked.backend.phy(point.interface.phy)
    if not all(_keeps_clients(tracked, hostapd.interface, target) for hostapd in serving):
        await _restart(tracked, serving, target, radar_country)
    # After a restart too, which may have swapped the primary for the secondary.
    for hostapd in serving:
        is_there = _has_primary(tracked.tuning_of(hostapd.interface), target)
        if not (is_there or channels.needs_check(target, point.phy)):
            beacons = _COUNTDOWN_BEACONS if point.meshes else _SOLO_BEACONS
            await hostapd.announce(target, beacons, radar_country)
    await _wait_until(
        tracked,
        lambda: all(_has_primary(tracked.tuning_of(h.interface), target) for h in serving),
        f"its access point did not reach channel {target.channel}",
    )


def _keeps_clients(tracked: Tracked, access_point: str, target: Tuning) -> bool:
    """Whether it is there already, or can get there by an announcement."""
    now = tracked.tuning_of(access_point)
    if now is None or not netdev.is_beaconing(access_point):
        return False
    if now.primary_mhz == target.primary_mhz:
        # In 2.4 GHz hostapd narrows and widens by itself. Elsewhere radar has narrowed it.
        return now.width_mhz == target.width_mhz or target.channel.band == 2
    return not channels.needs_check(target, tracked.point.phy)


async def _restart(
    tracked: Tracked, serving: Sequence[Hostapd], target: Tuning, radar_country: str | None
) -> None:
    for hostapd in serving:
        await hostapd.stop()
    await tracked.refresh()
    for hostapd in serving:
        if tracked.tuning_of(hostapd.interface):
            netdev.end_radar_check(hostapd.interface)
    for hostapd in serving:
        await hostapd.start(target, radar_country)
    await _wait_until(
        tracked,
        lambda: all(tracked.tuning_of(hostapd.interface) for hostapd in serving),
        f"its access point did not start on channel {target.channel}",
    )


def _has_primary(now: Tuning | None, wanted: Tuning) -> bool:
    return now is not None and now.primary_mhz == wanted.primary_mhz


async def _wait_until(tracked: Tracked, reached: Callable[[], bool], failure: str) -> None:
    deadline_s = time.monotonic() + _RETUNE_WITHIN_S
    while time.monotonic() < deadline_s:
        await tracked.refresh()
        if reached():
            return
        await asyncio.sleep(_POLL_S)
    raise RadioError(f"{tracked.radio.interface}: {failure}")
