"""Takes a mesh point, and the access points on its radio, to another channel or mesh.

Switch announcements in a mesh are fast but dangerous. Linux stops a mesh point that follows one
while an access point shares its radio, and can crash if a mesh is left in mid-countdown, or if one
changes only the width. Hence these rules:
  - none is sent in the operator's own mesh, where routers that we know nothing of would hear it;
  - a radio with an access point sends none, and in a cell it is made deaf to them;
  - none is sent that changes the width or keeps the primary, nor to or from a DFS channel;
  - the radio is held until its countdown has ended.

Every other move has three steps: the mesh point leaves, the access points move, and it joins.
"""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from meshtune_agent.radio import channels, netdev
from meshtune_agent.radio.control import Hostapd
from meshtune_agent.radio.driver import RadioError
from meshtune_agent.radio.hardware import Tuning
from meshtune_agent.radio.inventory import QUICK_BEACON_TU
from meshtune_agent.radio.tracked import Tracked

# Peers ignore a countdown of one beacon, and may miss a beacon or two.
_COUNTDOWN_BEACONS = 5
_RETUNE_WITHIN_S = 5
_POLL_S = 0.1
# For wpa_supplicant to hear that its interface is back, and OpenWrt to pass that on to hostapd.
_SETTLE_S = 0.5


async def switch(tracked: Tracked, tuning: Tuning) -> None:
    """With its peers if an announcement is safe, and otherwise alone."""
    point, now = tracked.point, tracked.point.interface.tuning
    if now == tuning:
        return
    safe = (
        now is not None
        and now.width_mhz == tuning.width_mhz
        and now.primary_mhz != tuning.primary_mhz
        and point.home.joined_id != point.home.mesh_id
        and not point.access_points
        and not (point.needs_dfs(now) or point.needs_dfs(tuning))
    )
    if not (safe and point.phy.can_announce and netdev.is_beaconing(point.interface.name)):
        await rejoin(tracked, point.home.joined_id, tuning)
        return
    if point.supplicant:
        await point.supplicant.announce(tuning, _COUNTDOWN_BEACONS, point.band.standard)
    else:
        await tracked.backend.announce(point.interface, tuning, _COUNTDOWN_BEACONS)
    await _wait_for_mesh_point(tracked, tuning)
    tracked.tuning = tuning
    await tracked.apply_power()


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
    interface, supplicant = point.interface, point.supplicant
    may_be_checking = interface.tuning or point.needs_dfs(tracked.tuning)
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
    point.home.joined_id = mesh_id
    tracked.save()
    await tracked.apply_power()
    if not point.supplicant:
        parameters = tracked.parameters(mesh_id)
        await tracked.backend.join(point.interface, mesh_id, tuning, beacon_tu, parameters)
        return
    if tuning.width_mhz > 20:
        # It would swap the primary for the secondary if a scan had found networks only there.
        # Listening on the primary clears what earlier scans found.
        with suppress(RadioError):
            await tracked.backend.listen(point.interface, tuning.primary_mhz)
    await point.supplicant.configure(mesh_id, tuning, beacon_tu)
    tracked.parameters_due = True
    async with point.supplicant.joining(tuning):
        await _wait_for_mesh_point(tracked, tuning)
    if netdev.is_beaconing(point.interface.name):
        await tracked.restore_parameters()


async def _move_access_points(tracked: Tracked, serving: Sequence[Hostapd]) -> None:
    """With the mesh point out of the way, they have the radio to themselves."""
    found = tracked.point.home.access_point
    if not (serving and found):
        return
    target = channels.following(found, tracked.tuning)
    await tracked.refresh()
    needs_dfs = channels.needs_dfs(target, tracked.point.phy)
    if not all(_keeps_clients(tracked, hostapd.interface, target) for hostapd in serving):
        await _restart(tracked, serving, target, tracked.point.country if needs_dfs else None)
    # After a restart too, which may have swapped the primary for the secondary.
    for hostapd in serving:
        if not _has_primary(tracked.tuning_of(hostapd.interface), target) and not needs_dfs:
            await hostapd.announce(target, _COUNTDOWN_BEACONS)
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
    return not channels.needs_dfs(target, tracked.point.phy)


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


async def _wait_for_mesh_point(tracked: Tracked, tuning: Tuning) -> None:
    await _wait_until(
        tracked,
        lambda: _has_primary(tracked.point.interface.tuning, tuning),
        f"it did not reach channel {tuning.channel}",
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
