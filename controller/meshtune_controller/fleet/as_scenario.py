"""A surveyed mesh as a scenario, so that `meshtune compare` can say what tuning would gain."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import median, mode

from meshtune_agent.core.channel import Channel
from meshtune_agent.errors import InputError
from meshtune_controller.channel_plan import CHANNELS_5GHZ, WIDEST_MHZ, Standard
from meshtune_controller.documents import validated
from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.mesh import Mesh
from meshtune_controller.fleet.radios import Radio
from meshtune_controller.propagation import MAX_POWER_DBM, MIN_POWER_DBM
from meshtune_controller.scenario import GATEWAY, MAX_RADIOS, Flow, Scenario
from meshtune_controller.topology.edits import with_some_gateway
from meshtune_controller.topology.graph import behind_a_gateway

# Enough to fill even a small mesh, so that `compare` shows what it can carry.
_DOWNLOAD_MBPS = 100
_MODELLED = {*range(1, 14), *CHANNELS_5GHZ, 165, 169, 173, 177, *range(197, 256)}
_STANDARDS: dict[str, Standard] = {"a": "n", "n": "n", "ac": "ac", "ax": "ax", "be": "ax"}


def as_scenario(mesh: Mesh, uplink_mbps: float | None, notes: list[str]) -> Scenario:
    radios = {router: found for router in mesh.routers if (found := _modelled(router.radios))}
    ids = _ids(list(radios))
    links, extra_loss_db = _links(mesh, ids)
    if not links:
        raise InputError("no two of these routers hear each other")
    every = [radio for found in radios.values() for radio in found]
    standard, width_mhz = _hardware(every)
    channels = _channels(every)
    legal_dbm = {
        n: max(min(r.legal_dbm.get(n, MAX_POWER_DBM) for r in every), MIN_POWER_DBM)
        for n in channels
    }
    routers = [_router(r, ids[r], found, width_mhz) for r, found in radios.items()]
    for router, entry in zip(radios, routers, strict=True):
        if router in mesh.gateways:
            entry |= {"gateway": True, "exit_group": ids[router]}
            entry |= {"uplink_mbps": uplink_mbps} if uplink_mbps else {}
    if not any(router.role == "agent" for router in radios):
        next((entry for entry in routers if entry.get("gateway")), routers[0])["agent"] = True
        notes.append("in the scenario, an agent on one router stands for the Linux machine")
    document = {
        "name": "survey",
        "standard": standard,
        "width_mhz": width_mhz,
        "channels": channels,
        "legal_dbm": {n: dbm for n, dbm in legal_dbm.items() if dbm < MAX_POWER_DBM} or None,
        "extra_loss_db": extra_loss_db or None,
        "base_routing": mode(router.base_routing for router in radios),
        "routers": routers,
        "links": links,
    }
    scenario = validated(Scenario, document, "the survey")
    scenario = with_some_gateway(scenario, notes, on_each_island=True)
    if len({tuple(radio.channel for radio in found) for found in radios.values()}) > 1:
        notes.append("the routers differ in their channels; the scenario starts on the commonest")
    notes.append(
        f"in the scenario each router downloads up to {_DOWNLOAD_MBPS} Mb/s (see --mbps of "
        "`compare`), and there are no other networks: finding those takes an agent in observe"
    )
    flows = [
        Flow(source=GATEWAY, target=n, mbps=_DOWNLOAD_MBPS, tcp=True)
        for n in behind_a_gateway(scenario)
    ]
    return scenario.model_copy(update={"flows": tuple(flows)})


def _modelled(radios: Sequence[Radio]) -> list[Radio]:
    return [radio for radio in radios if radio.channel.subchannel in _MODELLED][:MAX_RADIOS]


def _ids(routers: Sequence[Router]) -> dict[Router, str]:
    """Routers fresh from one image all have the same host name."""
    names = {router: router.text("hostname")[:64] for router in routers}
    uses = Counter([*names.values(), GATEWAY, ""])
    return {r: name if uses[name] == 1 else r.default_name for r, name in names.items()}


def _links(mesh: Mesh, ids: dict[Router, str]) -> tuple[list[dict[str, object]], dict[int, float]]:
    """A scenario has one signal for each direction of a link, and an extra loss for each band.

    Where several bands were measured, the highest counts, since that one carries the traffic.
    """
    signals: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)
    for sender, radio, receiver, signal_dbm in mesh.heard:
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
    """The commonest standard and width, above 2.4 GHz if the mesh is there at all."""
    high = [radio for radio in radios if radio.channel.band != 2]
    standard = mode(_STANDARDS[radio.standard] for radio in high or radios)
    if any(radio.channel.band == 6 for radio in radios):
        standard = "ax"
    width_mhz = mode(radio.channel.width_mhz for radio in high) if high else 20
    return standard, min(width_mhz, WIDEST_MHZ[standard])


def _channels(radios: Sequence[Radio]) -> list[int]:
    """Those in use come first, so that the scenario's radios start on them."""
    in_use = Counter(radio.channel.subchannel for radio in radios)
    every = {n for radio in radios for n in _spectrum(radio)}
    return sorted(every, key=lambda n: (not in_use[n], Channel.of(n).band, -in_use[n], n))


def _spectrum(radio: Radio) -> list[int]:
    blocks = (choice.at(20) if choice.band == 2 else choice for choice in radio.choices)
    return sorted({n for block in blocks for n in block.subchannels} & _MODELLED)


def _router(router: Router, name: str, radios: list[Radio], width_mhz: int) -> dict[str, object]:
    role = router.role
    access_points = [
        {
            "radio": number,
            "width_mhz": min(radio.access_point_mhz, width_mhz),
            "clients": min(radio.clients, 1000),
        }
        for number, radio in enumerate(radios)
        if radio.access_point_mhz
    ]
    return {
        "id": name,
        "radio_channels": [_spectrum(radio) for radio in radios],
        "access_points": access_points or None,
        "agent": role if role == "follower" else role == "agent",
    }
