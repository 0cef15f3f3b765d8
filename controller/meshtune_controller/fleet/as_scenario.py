"""A surveyed mesh as a scenario, so that `meshtune compare` can say what tuning would gain."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from statistics import median, mode

from meshtune_agent.core.channel import Channel
from meshtune_agent.errors import InputError
from meshtune_controller import countries
from meshtune_controller.channel_plan import (
    CHANNELS_5GHZ,
    WIDEST_MHZ,
    Standard,
    channels_within,
    tuning_text,
)
from meshtune_controller.documents import validated
from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.listening import Hearing
from meshtune_controller.fleet.mesh import Heard, Mesh
from meshtune_controller.fleet.radios import Radio
from meshtune_controller.neighbours import Network, interferers
from meshtune_controller.propagation import MAX_POWER_DBM, MIN_POWER_DBM
from meshtune_controller.scenario import GATEWAY, MAX_RADIOS, Flow, Scenario
from meshtune_controller.scenario_notes import UNHEARD
from meshtune_controller.topology.edits import with_some_gateway
from meshtune_controller.topology.graph import behind_a_gateway

# Enough to fill even a small mesh, so that `compare` shows what it can carry.
_DOWNLOAD_MBPS = 100
# Of the time, for each network that is heard by a radio which cannot count.
_GUESSED_SHARE = 0.05
_MODELLED = {*range(1, 14), *CHANNELS_5GHZ, 165, 169, 173, 177, *range(197, 256)}
_STANDARDS: dict[str, Standard] = {"a": "n", "n": "n", "ac": "ac", "ax": "ax", "be": "ax"}


def as_scenario(
    mesh: Mesh, uplink_mbps: float | None, notes: list[str], heard: Mapping[Radio, Hearing] = {}
) -> Scenario:
    """`heard` is empty unless the radios have listened."""
    radios = {router: found for router in mesh.routers if (found := modelled(router))}
    ids = _ids([r for r in mesh.routers if r in radios or any(r in c[:2] for c in mesh.cables)])
    links, extra_loss_db = _links([*_overheard(mesh, heard), *mesh.heard], ids)
    cables = [{"a": ids[a], "b": ids[b], "mbps": mbps} for a, b, mbps in mesh.cables]
    if not radios or not (links or cables or len(ids) == 1):
        raise InputError("no two of these routers hear each other, or share a cable")
    # With no link at all, a scenario would ask for positions.
    links = links or [{"a": each["a"], "b": each["b"], "signal_dbm": -120} for each in cables[:1]]
    every = [radio for found in radios.values() for radio in found]
    standard, width_mhz = _hardware(every)
    channels = _channels(every)
    legal_dbm = {
        n: max(min(r.legal_dbm.get(n, MAX_POWER_DBM) for r in every), MIN_POWER_DBM)
        for n in channels
    }
    routers = [_router(mesh, router, ids, width_mhz) for router in ids]
    routers[0] |= {} if links else {"x": 0, "y": 0}
    for router, entry in zip(ids, routers, strict=True):
        if router in mesh.gateways:
            entry |= {"gateway": True, "exit_group": ids[router]}
            entry |= {"uplink_mbps": uplink_mbps} if uplink_mbps else {}
    if {"follower"} == {router.role for router in radios} - {None}:
        next((entry for entry in routers if entry.get("gateway")), routers[0])["agent"] = True
        notes.append("in the scenario, an agent on one router stands for the Linux machine")
    country = mode(router.country for router in radios)
    document = {
        "name": "survey",
        "standard": standard,
        "width_mhz": width_mhz,
        "channels": channels,
        "country": country if country in countries.KNOWN else None,
        "legal_dbm": {n: dbm for n, dbm in legal_dbm.items() if dbm < MAX_POWER_DBM} or None,
        "extra_loss_db": extra_loss_db or None,
        "base_routing": mode([r.base_routing for r in radios if r.radios] or ["bridged"]),
        "routers": routers,
        "links": links,
        "cables": cables,
        "listened": bool(heard),
        "interferers": _interferers(mesh, heard, ids, standard, extra_loss_db),
    }
    scenario = validated(Scenario, document, "the survey")
    scenario = with_some_gateway(scenario, notes, on_each_island=True)
    notes.append(f"in the scenario each router downloads up to {_DOWNLOAD_MBPS} Mb/s; see --mbps")
    notes += [] if heard else [UNHEARD]
    flows = [
        Flow(source=GATEWAY, target=n, mbps=_DOWNLOAD_MBPS, tcp=True)
        for n in behind_a_gateway(scenario)
    ]
    return scenario.model_copy(update={"flows": tuple(flows)})


def modelled(router: Router) -> list[Radio]:
    return [r for r in router.all_radios if r.channel.subchannel in _MODELLED][:MAX_RADIOS]


def start_of(radio: Radio, widest_mhz: int) -> Channel:
    """The nearest to its channel that a scenario has."""
    usable = channels_within(
        tuple(_spectrum(radio)), min(widest_mhz, radio.channel.width_mhz), wide_2ghz=True
    )
    return max(each for each in usable if each.subchannel == radio.channel.subchannel)


def _overheard(mesh: Mesh, heard: Mapping[Radio, Hearing]) -> Iterator[Heard]:
    """Routers of ours that need not be peers."""
    for radio, hearing in heard.items():
        for mac, beacon in hearing.beacons.items():
            if (far := mesh.by_mac.get(mac)) and mesh.owner[far] is not mesh.owner[radio]:
                yield Heard(mesh.owner[far], far, mesh.owner[radio], round(beacon.signal_dbm))


def _interferers(
    mesh: Mesh,
    heard: Mapping[Radio, Hearing],
    ids: Mapping[Router, str],
    standard: Standard,
    extra_db: Mapping[int, float],
) -> list[dict[str, object]]:
    """What is left of each channel's busy time, once our own radios' is taken off."""
    signals_dbm: dict[tuple[str, Channel], dict[str, float]] = defaultdict(dict)
    foreign: dict[str, dict[int, float]] = defaultdict(dict)
    for radio, hearing in heard.items():
        if not (name := ids.get(mesh.owner[radio])):
            continue
        theirs = {mac: each for mac, each in hearing.beacons.items() if mac not in mesh.by_mac}
        for mac, (channel, dbm) in theirs.items():
            signals_dbm[mac, channel][name] = dbm
        ours = {mesh.by_mac[mac] for mac in hearing.beacons if mac in mesh.by_mac}
        ours = ours.union(mesh.radio_links[radio]).intersection(heard) - {radio}
        for n in _MODELLED.intersection(hearing.busy):
            if (busy := hearing.busy[n]) is None:
                count = sum(n in each.channel.subchannels for each in theirs.values())
                foreign[name][n] = min(count * _GUESSED_SHARE, 0.5)
            else:
                sending = (heard[far].sending for far in ours if n in far.channel.subchannels)
                foreign[name][n] = busy - sum(sending)
    near = {ids[r]: [ids[n] for n in mesh.neighbours(r) if n in ids] for r in ids}
    networks = [Network(*key, by_router) for key, by_router in signals_dbm.items()]
    return interferers(standard, foreign, near, networks, extra_db)


def _ids(routers: Sequence[Router]) -> dict[Router, str]:
    """Routers fresh from one image all have the same host name."""
    names = {router: router.text("hostname")[:64] for router in routers}
    uses = Counter([*names.values(), GATEWAY, ""])
    return {r: name if uses[name] == 1 else r.default_name for r, name in names.items()}


def _links(
    heard: Sequence[Heard], ids: dict[Router, str]
) -> tuple[list[dict[str, object]], dict[int, float]]:
    """A scenario has one signal for each direction of a link, and an extra loss for each band.

    Where several bands were measured, the highest counts, since that one carries the traffic.
    """
    signals: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)
    for sender, radio, receiver, signal_dbm in heard:
        if signal_dbm and signal_dbm < 0 and sender in ids and receiver in ids:
            at_full_power = signal_dbm + MAX_POWER_DBM - (radio.power_dbm or MAX_POWER_DBM)
            signals[ids[sender], ids[receiver]][radio.channel.band] = at_full_power
    bands = sorted({band for by_band in signals.values() for band in by_band})
    extra_db = {}
    for band in bands[1:]:
        gaps = [s[bands[0]] - s[band] for s in signals.values() if bands[0] in s and band in s]
        if gaps and median(gaps) > 0:
            extra_db[band] = min(median(gaps), 60)
    links: list[dict[str, object]] = []
    for (a, b), by_band in signals.items():
        dbm = by_band[max(by_band)] + extra_db.get(max(by_band), 0)
        links.append({"a": a, "b": b, "signal_dbm": min(max(dbm, -120), 0)})
    return links, extra_db


def _hardware(radios: Sequence[Radio]) -> tuple[Standard, int]:
    """The commonest standard and the greatest width, above 2.4 GHz if any radio is there."""
    high = [radio for radio in radios if radio.channel.band != 2]
    standard = mode(_STANDARDS[radio.standard] for radio in high or radios)
    if any(radio.channel.band == 6 for radio in radios):
        standard = "ax"
    width_mhz = max(radio.channel.width_mhz for radio in high or radios)
    return standard, min(width_mhz, WIDEST_MHZ[standard])


def _channels(radios: Sequence[Radio]) -> list[int]:
    """Those in use come first."""
    in_use = Counter(radio.channel.subchannel for radio in radios)
    every = {n for radio in radios for n in _spectrum(radio)}
    return sorted(every, key=lambda n: (not in_use[n], Channel.of(n).band, -in_use[n], n))


def _spectrum(radio: Radio) -> list[int]:
    return sorted(_MODELLED.intersection(radio.spectrum))


def _reach(mesh: Mesh, radio: Radio) -> list[int]:
    """A station of somebody else's access point stays with that."""
    is_tied = radio.kind == "station" and not mesh.parent_of(radio)
    return [n for n in _spectrum(radio) if not is_tied or n in radio.channel.subchannels]


def _router(
    mesh: Mesh, router: Router, ids: Mapping[Router, str], width_mhz: int
) -> dict[str, object]:
    role, radios = router.role, modelled(router)
    access_points = [
        {
            "radio": number,
            "width_mhz": min(radio.access_point_mhz, width_mhz),
            "clients": min(mesh.clients_of(radio), 1000),
        }
        for number, radio in enumerate(radios)
        if radio.access_point_mhz
    ]
    return {
        "id": ids[router],
        "start_channels": [tuning_text(start_of(radio, width_mhz)) for radio in radios],
        "mesh_radios": [number for number, radio in enumerate(radios) if radio.kind == "mesh"],
        "wds_parent": next((ids[p] for p in map(mesh.parent_of, radios) if p and p in ids), None),
        "radio_channels": [_reach(mesh, radio) for radio in radios],
        "access_points": access_points or None,
        "agent": role if role == "follower" else role == "agent",
    }
