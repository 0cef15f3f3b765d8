"""`fleet survey`: what each router is, what it could run, and what could be tuned."""

from collections import Counter
from collections.abc import Iterator, Sequence

from meshtune_agent.setup import countries
from meshtune_agent.telemetry.text import table
from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.fleet import WIPED, Fleet
from meshtune_controller.fleet.mesh import Mesh
from meshtune_controller.fleet.radios import Radio
from meshtune_controller.topology.wording import counted, some_of

_ROUTERS = ("HOST", "MODEL", "SYSTEM", "CPU", "CAN RUN", "RUNS", "")
_RADIOS = ("HOST", "RADIO", "CHANNEL", ">BUSY", ">PEERS", ">CLIENTS", "COULD BE TUNED")


def assess(fleet: Fleet, mesh: Mesh) -> None:
    for router in mesh.routers:
        outcome, (role, why) = fleet[router], router.fitness
        outcome.set(*(("wiped", WIPED) if fleet.is_wiped(router) else ("surveyed", why)))
        outcome.more = {
            **{key: router.text(key) or None for key in ("hostname", "model", "system")},
            **{key: router.text(key) or None for key in ("machine", "kernel")},
            "firmware": router.firmware,
            "free_memory_mb": router.free_memory_mb,
            "free_flash_mb": router.free_flash_mb,
            "can_run": role,
            "gateway": router in mesh.gateways,
            "country": router.country,
            "fitting_mode": router.fit.mode if router.has_work_for_an_agent else None,
            "radios": [_radio_document(mesh, radio) for radio in router.all_radios],
        }
    fleet.notes += _notes(mesh)


def lines(fleet: Fleet, mesh: Mesh) -> list[str]:
    found = {router.host: router for router in mesh.routers}
    rows: list[tuple[object, ...]] = []
    for host, outcome in fleet.outcomes.items():
        if router := found.get(host):
            facts = (router.text("model") or None, _system(router), router.text("machine") or None)
            runs = " ".join(filter(None, (outcome.runs, outcome.version, outcome.mode))) or None
            remark = "; ".join(
                filter(None, ("gateway" * (router in mesh.gateways), outcome.detail))
            )
            rows.append((host, *facts, router.fitness.role or "neither", runs, remark))
        else:
            rows.append((host, *[None] * 5, f"{outcome.result}: {outcome.detail}"))
    radios = [
        (
            *(router.host, radio.interface, radio.channel),
            None if radio.busy is None else f"{radio.busy:.0%}",
            _peers(mesh, radio),
            mesh.clients_of(radio) if radio.access_point_mhz else None,
            _tunable(router, radio),
        )
        for router in mesh.routers
        for radio in router.all_radios
    ]
    return [*table(_ROUTERS, rows), *(["", *table(_RADIOS, radios)] if radios else [])]


def _system(router: Router) -> str | None:
    system, firmware = router.text("system"), router.firmware or ""
    return (system if firmware in system else f"{firmware}, {system}".strip(", ")) or None


def _peers(mesh: Mesh, radio: Radio) -> int:
    return len(radio.peers) + len(radio.stations) - mesh.clients_of(radio)


def _radio_document(mesh: Mesh, radio: Radio) -> dict[str, object]:
    return {
        "kind": radio.kind,
        "interface": radio.interface,
        "band": radio.channel.band,
        "channel": radio.channel.primary,
        "width_mhz": radio.channel.width_mhz,
        "standard": radio.standard,
        "power_dbm": radio.power_dbm,
        "busy": radio.busy,
        "peers": _peers(mesh, radio),
        "access_point": radio.access_point_mhz is not None,
        "clients": mesh.clients_of(radio),
        "can_move": radio.can_move,
        "channels": sorted({choice.primary for choice in radio.choices}),
        "why": _tunable(mesh.owner[radio], radio),
    }


def _tunable(router: Router, radio: Radio) -> str:
    role = router.role
    if not radio.can_move:
        return f"nothing: {radio.obstacle}"
    is_tuned = radio.suits_an_agent if role == "agent" else role and radio.kind == "mesh"
    if not is_tuned or radio.obstacle:
        if not radio.device:
            return f"nothing: {radio.obstacle or 'netifd does not run it'}"
        return f"{len(radio.spectrum)} channels, by `fleet apply`"
    if radio.kind != "mesh":
        return f"{len(radio.spectrum)} channels, by its agent or `fleet apply`"
    alone = role == "agent" and radio is not router.radios[0] and router.base_routing != "bridged"
    primaries = len({choice.primary for choice in radio.choices})
    what = [f"{primaries} channels{'' if alone else ' with the whole band'}"]
    if len({choice.width_mhz for choice in radio.choices}) > 1:
        what.append("width")
    if role == "agent" and radio.power_dbm and not radio.access_point_mhz:
        what.append("power")
    return "; ".join(filter(None, (", ".join(what), radio.remark)))


def _notes(mesh: Mesh) -> Iterator[str]:
    if wireless := [router for router in mesh.routers if router.all_radios]:
        yield from _country_notes(wireless)
    meshing = [router for router in mesh.routers if router.radios]
    if not meshing:
        return
    if not any(router.fitness.role == "agent" for router in mesh.routers):
        yield "none of these can run an agent: followers need a Linux machine on the mesh, with one"
    if unfit := [str(router.host) for router in meshing if router.fitness.role is None]:
        yield f"no band can move as a whole while these are on it: {some_of(unfit)}"
    if mesh.strangers:
        yield (
            f"{counted(len(mesh.strangers), 'mesh point')} of routers that were not surveyed, "
            f"without which no band can move as a whole: {some_of(mesh.strangers)}"
        )
    yield f"after observe, the mode that fits is {mesh.fit.mode}: {mesh.fit.why}"


def _country_notes(routers: Sequence[Router]) -> Iterator[str]:
    named = Counter(router.country for router in routers)
    usual = named.most_common(1)[0][0]
    if others := [str(router.host) for router in routers if router.country != usual]:
        yield f"the country is {usual or 'unset'}, but not on {some_of(others)}"
    bands: set[int | None] = {radio.channel.band for r in routers for radio in r.all_radios}
    for note in countries.notes(usual, bands):
        yield note.replace("`setup --indoors`", "--indoors")
