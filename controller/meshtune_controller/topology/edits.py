"""Changes that a user asks of a mesh. Each adds to `notes` what it left out or assumed."""

from collections import Counter
from collections.abc import Sequence

from meshtune_agent.errors import InputError
from meshtune_controller.generators import with_radio_count
from meshtune_controller.scenario import GATEWAY, Interferer, Radar, Scenario
from meshtune_controller.scenario_file import parse_scenario
from meshtune_controller.topology.graph import islands, joined_pairs, wifi_islands
from meshtune_controller.topology.wording import counted, perhaps, some_of


def find_router(mesh: Scenario, word: str) -> str:
    """The id of the router whose id or name is `word`."""
    if any(router.id == word for router in mesh.routers):
        return word
    named = [router.id for router in mesh.routers if router.name == word]
    if len(named) > 1:
        raise InputError(f"{len(named)} routers are named {word!r}: use an id, one of {named[:5]}")
    if not named:
        hint = perhaps(word, (n for router in mesh.routers for n in (router.id, router.name) if n))
        raise InputError(
            f"this mesh has no router {word!r}{hint}; `meshtune topology --json` lists them"
        )
    return named[0]


def island_holding(mesh: Scenario, routers: Sequence[str]) -> str:
    """The rank of the one island that has all of `routers`, or else "all"."""
    ids = {find_router(mesh, word) for word in routers}
    ranks = (str(n) for n, island in enumerate(wifi_islands(mesh), 1) if ids.issubset(island))
    return next(ranks, "all")


def only_island(mesh: Scenario, choice: str, notes: list[str]) -> Scenario:
    """`choice` is a rank by size or a router. A cable that led to a gateway becomes an exit."""
    parts = wifi_islands(mesh)
    if choice.isascii() and choice.isdecimal() and len(choice) <= len(str(len(mesh.routers))):
        if not 1 <= int(choice) <= len(parts):
            raise InputError(f"--island {choice}: the Wi-Fi islands are 1 to {len(parts)}")
        kept = set(parts[int(choice) - 1])
    else:
        member = find_router(mesh, choice)
        kept = set(next(part for part in parts if member in part))
    if len(parts) == 1:
        return mesh
    notes.append(
        f"kept a Wi-Fi island of {counted(len(kept), 'router')}, and left out the other "
        f"{len(mesh.routers) - len(kept)} (--island)"
    )
    exits = _cabled_to_a_gateway(mesh, kept)
    if exits:
        notes.append(f"taken as gateways, since a cable leads from them to one: {some_of(exits)}")
    routers = [r for r in mesh.routers if r.id in kept]
    if len(routers) == 1 and routers[0].x is None:
        raise InputError(f"--island {choice}: router {routers[0].id!r} has no Wi-Fi link")
    ends = kept | {GATEWAY}
    return _changed(
        mesh,
        routers=[r.model_copy(update={"gateway": r.gateway or r.id in exits}) for r in routers],
        links=[link for link in mesh.links if {link.a, link.b} <= kept],
        cables=[cable for cable in mesh.cables if {cable.a, cable.b} <= kept],
        flows=[flow for flow in mesh.flows if {flow.source, flow.target} <= ends],
        events=[e for e in mesh.events if e.target in kept or not e.action.startswith("router")],
        radars=[_within(radar, kept) for radar in mesh.radars],
        interferers=[_heard_within(each, kept) for each in mesh.interferers],
    )


def with_gateways(mesh: Scenario, words: Sequence[str], notes: list[str]) -> Scenario:
    chosen = {find_router(mesh, word) for word in words}
    if former := [r.id for r in mesh.routers if r.gateway and r.id not in chosen]:
        notes.append(f"no longer gateways, as --gateway does not name them: {some_of(former)}")
    return _flag_gateways(mesh, chosen)


def with_some_gateway(mesh: Scenario, notes: list[str], *, on_each_island: bool) -> Scenario:
    marked = {router.id for router in mesh.routers if router.gateway}
    if marked and not on_each_island:
        return mesh
    pairs = joined_pairs(mesh)
    degree = Counter(end for pair in pairs for end in pair)
    parts = islands((r.id for r in mesh.routers), pairs)[: None if on_each_island else 1]
    hubs = [max(part, key=degree.__getitem__) for part in parts if marked.isdisjoint(part)]
    if not hubs:
        return mesh
    where = f" on {counted(len(hubs), 'island')}" if marked or len(hubs) > 1 else ""
    notes.append(
        f"no gateway is marked{where}: assumed {some_of(hubs)}, with the most links (--gateway)"
    )
    return _flag_gateways(mesh, marked.union(hubs))


def with_radios(mesh: Scenario, radios: int | None, channels: Sequence[int] | None) -> Scenario:
    """Routers that have no radio stay so."""
    if radios is not None:
        routers = [with_radio_count(r, radios) if r.radio_count else r for r in mesh.routers]
        mesh = _changed(mesh, routers=routers)
    return mesh if channels is None else _changed(mesh, channels=channels)


def with_flow_settings(mesh: Scenario, mbps: float | None, downloads: bool) -> Scenario:
    if mbps is None and not downloads:
        return mesh
    flows = []
    for flow in mesh.flows:
        ends = (flow.source, flow.target)
        source, target = reversed(ends) if downloads and flow.target == GATEWAY else ends
        changes = {"source": source, "target": target, "mbps": flow.mbps if mbps is None else mbps}
        flows.append(flow.model_copy(update=changes))
    return _changed(mesh, flows=flows)


def _heard_within(interferer: Interferer, kept: set[str]) -> Interferer:
    heard_dbm = interferer.heard_dbm and {
        name: dbm for name, dbm in interferer.heard_dbm.items() if name in kept
    }
    return interferer.model_copy(update={"heard_dbm": heard_dbm})


def _within(radar: Radar, kept: set[str]) -> Radar:
    reached = radar.routers and tuple(name for name in radar.routers if name in kept)
    return radar.model_copy(update={"routers": reached})


def _cabled_to_a_gateway(mesh: Scenario, island: set[str]) -> list[str]:
    gateways = {router.id for router in mesh.routers if router.gateway}
    outside = islands(
        (router.id for router in mesh.routers if router.id not in island),
        (pair for pair in joined_pairs(mesh) if island.isdisjoint(pair)),
    )
    served = {member for part in outside if gateways.intersection(part) for member in part}
    ends = ((a, b) for c in mesh.cables for a, b in ((c.a, c.b), (c.b, c.a)))
    return sorted({a for a, b in ends if a in island and b in served} - gateways)


def _flag_gateways(mesh: Scenario, ids: set[str]) -> Scenario:
    routers = [r.model_copy(update={"gateway": r.id in ids}) for r in mesh.routers]
    return _changed(mesh, routers=routers)


def _changed(mesh: Scenario, **parts: object) -> Scenario:
    return parse_scenario(dict(mesh) | parts, "the mesh, with these options")
