"""The running mesh as a snapshot, so that it can be simulated, compared and planned."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations

from pydantic import ValidationError

from meshtune_agent.core.channel import Channel
from meshtune_agent.errors import InputError, describe
from meshtune_agent.telemetry.schema import Radio, Status
from meshtune_controller.channel_plan import WIDEST_MHZ, Standard, tuning_text
from meshtune_controller.monitor.client import Controller
from meshtune_controller.neighbours import interferers
from meshtune_controller.propagation import MAX_POWER_DBM
from meshtune_controller.scenario import GATEWAY
from meshtune_controller.scenario_notes import UNHEARD
from meshtune_controller.snapshot import Snapshot
from meshtune_controller.topology.wording import counted

_LEAST_MBPS, _MOST_MBPS = 0.05, 100_000.0
_MOST_CHANNELS = 128
# The fastest rate of 802.11a.
_OFDM_MBPS = 54


def live_snapshot(source: str, notes: list[str]) -> Snapshot:
    """`source` is a controller's URL, or `live` for the default one."""
    document = Controller(None if source == "live" else source).get("status")
    routers = document["routers"]
    if stale := sum(router["stale"] for router in routers):
        notes.append(f"left out {counted(stale, 'silent router')}")
    statuses = [Status.model_validate(router) for router in routers if not router["stale"]]
    if not statuses:
        raise InputError(f"{source}: no router is reporting to the controller")
    try:
        return as_snapshot(statuses, document["positions"], notes)
    except ValidationError as error:
        raise InputError(f"{source}: {describe(error)}") from None


def as_snapshot(
    statuses: Sequence[Status], positions: Mapping[str, Sequence[float]], notes: list[str]
) -> Snapshot:
    ids = {status.router: status.router for status in statuses}
    if GATEWAY in ids:
        ids[GATEWAY] = next(n for i in range(1, len(ids) + 2) if (n := f"{GATEWAY}-{i}") not in ids)
        notes.append(f"the id {GATEWAY!r} is reserved, so that router is {ids[GATEWAY]!r}")
    losses: dict[tuple[str, ...], float] = {}
    cables: dict[tuple[str, ...], float] = {}
    for status in statuses:
        for name, loss_db in status.neighbours.items():
            if name in ids and name != status.router and loss_db is not None:
                ends = tuple(sorted((ids[status.router], ids[name])))
                losses[ends] = max(loss_db, losses.get(ends, loss_db))
        for link in status.links:
            if link.channel is None and link.neighbour in ids:
                cables[tuple(sorted((ids[status.router], ids[link.neighbour])))] = link.rate_mbps
    channels = _channels(statuses)
    flows = [
        {"source": source, "target": target, "mbps": min(mbps, _MOST_MBPS)}
        for status in statuses
        for source, target, mbps in (
            (ids[status.router], GATEWAY, status.upload_mbps),
            (GATEWAY, ids[status.router], status.download_mbps),
        )
        if mbps >= _LEAST_MBPS and not status.gateway
    ]
    notes.append(
        f"took {len(flows)} flows from what routers want at this moment (--flows replaces them); "
        "routers with no agent count as other networks"
    )
    listened = any(
        status.foreign.keys() - {n for radio in status.radios for n in radio.tuned.subchannels}
        for status in statuses
    )
    notes += [] if listened else [UNHEARD]
    foreign = {
        ids[status.router]: {n: share for n, share in status.foreign.items() if n in channels}
        for status in statuses
    }
    near = {ids[status.router]: [ids.get(n, n) for n in status.neighbours] for status in statuses}
    standard = _standard(statuses)
    routers = [_router(status, ids, channels, bool(losses)) for status in statuses]
    for status, router in zip(statuses, routers, strict=True):
        router.update(zip("xy", positions.get(status.router, ()), strict=False))
    return Snapshot.model_validate(
        {
            "name": "live",
            "standard": standard,
            "width_mhz": max((_widest_mhz(r) for s in statuses for r in s.radios), default=20),
            "routers": routers,
            "links": [
                {"a": a, "b": b, "signal_dbm": min(max(MAX_POWER_DBM - loss_db, -120), 0)}
                for (a, b), loss_db in losses.items()
            ],
            "cables": [
                {"a": a, "b": b, "mbps": min(mbps, _MOST_MBPS)} for (a, b), mbps in cables.items()
            ],
            "flows": flows,
            "interferers": interferers(standard, foreign, near),
            "listened": listened,
            **({"channels": channels} if channels else {}),
        }
    )


def _standard(statuses: Sequence[Status]) -> Standard:
    """Telemetry names none, so this is the oldest that explains the bands, widths and rates."""
    radios = [radio for status in statuses for radio in status.radios]
    if any(radio.band == 6 for radio in radios):
        return "ax"
    is_fast = any(_widest_mhz(radio) > 20 or radio.best_mbps > _OFDM_MBPS for radio in radios)
    return "ac" if is_fast else "a"


def _modelled(channel: Channel) -> Channel:
    """A scenario has 2.4 GHz at 20 MHz, and nothing at 320."""
    widest_mhz = 20 if channel.band == 2 else WIDEST_MHZ["ax"]
    return channel.at(min(channel.width_mhz, widest_mhz))


def _widest_mhz(radio: Radio) -> int:
    widest_mhz = max(radio.widest_mhz, radio.tuned.width_mhz)
    return _modelled(radio.tuned.at(widest_mhz)).width_mhz


def _spectrum(radio: Radio) -> set[int]:
    """The 20 MHz channels that it may cover. One that keeps its width lists only primaries."""
    primaries = {radio.on(primary).subchannel for primary in radio.channels}
    tuned = _modelled(radio.tuned)
    blocks = [Channel.of(n, tuned.width_mhz) for n in primaries]
    if any(one.overlaps(other) for one, other in combinations(blocks, 2)):
        return primaries.union(tuned.subchannels)
    return {subchannel for block in (tuned, *blocks) for subchannel in block.subchannels}


def _channels(statuses: Sequence[Status]) -> list[int]:
    """The commonest anchor first."""
    anchors = Counter(status.radios[0].tuned.subchannel for status in statuses if status.radios)
    radios = [radio for status in statuses for radio in status.radios]
    every = {subchannel for radio in radios for subchannel in _spectrum(radio)}
    return sorted(every, key=lambda channel: (-anchors[channel], channel))[:_MOST_CHANNELS]


def _router(
    status: Status, ids: Mapping[str, str], channels: list[int], any_links: bool
) -> dict[str, object]:
    """With no radio link anywhere, radios are left out: a scenario would guess links for them."""
    radios = status.radios if any_links else []
    settings: dict[int, dict[str, int]] = {}
    for radio in radios:
        tuned = _modelled(radio.tuned)
        setting = {"width_mhz": tuned.width_mhz, "power_dbm": radio.power_dbm}
        settings.setdefault(tuned.subchannel, {"channel": tuned.subchannel} | setting)
    hops = [
        {
            "via": ids[link.neighbour],
            "channel": link.channel and Channel(link.band or 5, link.channel).subchannel,
            "weight": link.share,
            "etx": None if link.retry_share is None else 1 / max(1 - link.retry_share, 0.01),
            "capacity_mbps": min(link.rate_mbps, _MOST_MBPS),
        }
        for link in status.links
        if link.share and link.neighbour in ids
    ]
    router: dict[str, object] = {
        "id": ids[status.router],
        "radio_count": len(radios),
        "radio_channels": [
            [c for c in channels if c in spectrum] or channels
            for spectrum in map(_spectrum, radios)
        ],
        "start_channels": [tuning_text(_modelled(radio.tuned)) for radio in radios],
        "radios": list(settings.values()),
        "routes": {GATEWAY: hops} if hops else {},
    }
    if solo := [index for index, radio in enumerate(radios) if not radio.meshes]:
        router["mesh_radios"] = [index for index in range(len(radios)) if index not in solo]
        router["access_points"] = [{"radio": index} for index in solo]
    if (uplink := status.gateway) and uplink.up:
        mbps = min(uplink.capacity_mbps, _MOST_MBPS)
        router |= {"gateway": True, "exit_group": uplink.group, "uplink_mbps": mbps}
    return router
