"""A mesh with its upgrades in place."""

import math
from collections.abc import Iterable
from statistics import median

from meshtune_agent.core.channel import Channel
from meshtune_controller import propagation
from meshtune_controller.channel_plan import channels_within, tuning_text
from meshtune_controller.generators import Point
from meshtune_controller.radio_plan import plan_radios
from meshtune_controller.scenario import Cable, Link, Router, Scenario
from meshtune_controller.topology.graph import places_of
from meshtune_emulation.planning.offers import Upgrade


def upgraded(mesh: Scenario, upgrades: Iterable[Upgrade]) -> Scenario:
    """`mesh` has `start_channels`. A relay starts as the first of its two routers does."""
    original = mesh
    for upgrade in sorted(upgrades, key=lambda each: each.kind != "relay"):
        router = next(each for each in mesh.routers if each.id == upgrade.routers[0])
        if upgrade.kind == "cable":
            mesh = _with_cable(mesh, upgrade)
        elif upgrade.kind == "uplink":
            # A further line has its own address, and so its own NAT.
            group = router.exit_group if router.gateway else router.id
            line = {"uplink_mbps": upgrade.mbps, "uplink_up_mbps": None, "exit_group": group}
            mesh = _replaced(mesh, router.model_copy(update={"gateway": True, **line}))
        elif upgrade.kind == "radio":
            mesh = _replaced(mesh, _with_further_radio(mesh, router))
        elif upgrade.kind == "move":
            mesh = _with_moved(mesh, router, upgrade)
        else:
            mesh = _with_relay(mesh, router, upgrade, relay_id(original, upgrade))
    return mesh


def relay_id(mesh: Scenario, relay: Upgrade) -> str:
    name = "relay-" + "-".join(end[:50] for end in relay.routers)
    while any(router.id == name for router in mesh.routers):
        name += "+"
    return name


def _replaced(mesh: Scenario, router: Router) -> Scenario:
    routers = tuple(router if each.id == router.id else each for each in mesh.routers)
    return mesh.model_copy(update={"routers": routers})


def _with_cable(mesh: Scenario, upgrade: Upgrade) -> Scenario:
    """One from a WDS station to its parent or a gateway makes an access point of the station."""
    a, b = (router for router in mesh.routers if router.id in upgrade.routers)
    for station, other in ((a, b), (b, a)):
        if station.wds_parent and (other.gateway or station.wds_parent == other.id):
            changes = {"wds_parent": None, "mesh_radios": station.mesh_radios or ()}
            mesh = _replaced(mesh, station.model_copy(update=changes))
    cable = Cable(a=a.id, b=b.id, mbps=upgrade.mbps or 0)
    return mesh.model_copy(update={"cables": (*mesh.cables, cable)})


def _with_further_radio(mesh: Scenario, router: Router) -> Router:
    """Like the mesh's radios in its highest band, on a channel that keeps clear of its others."""
    plans = plan_radios(mesh)
    own = sorted(plans[router.id], key=lambda plan: plan.number)
    every = [*own, *(plan for radios in plans.values() for plan in radios)]
    like = max(every, key=lambda plan: (plan.channel.band, len(plan.channels)))
    lists = [tuple(dict.fromkeys(c.subchannel for c in plan.channels)) for plan in (*own, like)]

    def drawbacks(channel: Channel) -> tuple[int, int]:
        return sum(channel.overlaps(plan.channel) for plan in own), -channel.width_mhz

    start = min(channels_within(lists[-1], mesh.width_mhz), key=drawbacks)
    starts = (*(router.start_channels or ()), tuning_text(start))
    radios = {"radio_count": len(lists), "radio_channels": tuple(lists), "start_channels": starts}
    meshing = router.mesh_radios and (*router.mesh_radios, len(own))
    return router.model_copy(update={**radios, "mesh_radios": meshing})


def _with_moved(mesh: Scenario, router: Router, move: Upgrade) -> Scenario:
    """Measured links change by what the distance would make of it."""
    places = places_of(mesh)
    was, place = places[router.id], move.place
    assert was and place

    def moved(link: Link) -> Link:
        ends = {link.a: link.b, link.b: link.a}
        if router.id not in ends or not (there := places[ends[router.id]]):
            return link
        signal_dbm = link.signal_dbm + _loss_db(was, there) - _loss_db(place, there)
        return link.model_copy(update={"signal_dbm": _bounded(signal_dbm)})

    mesh = _replaced(mesh, router.model_copy(update=dict(zip("xy", place, strict=True))))
    return mesh.model_copy(update={"links": tuple(map(moved, mesh.links))})


def _with_relay(mesh: Scenario, like: Router, relay: Upgrade, name: str) -> Scenario:
    """It hears the networks and radars that its two ends do. Among measured links, its own are
    as much weaker than open ground as the median one is.
    """
    assert relay.place
    hardware = {"radio_count", "radio_channels", "start_channels"}
    router = Router(
        id=name, x=relay.place[0], y=relay.place[1], **like.model_dump(include=hardware)
    )
    far_end = next(each for each in mesh.routers if each.id == relay.routers[1])
    if far_end.wds_parent == like.id:
        router = router.model_copy(update={"wds_parent": like.id})
        mesh = _replaced(mesh, far_end.model_copy(update={"wds_parent": name}))
    places = {key: place for key, place in places_of(mesh).items() if place}
    implied_dbm = [
        link.signal_dbm + _loss_db(places[link.a], places[link.b])
        for link in mesh.links
        if link.a in places and link.b in places
    ]
    sent_dbm = median(implied_dbm or [propagation.MAX_POWER_DBM])
    links = tuple(
        Link(a=name, b=other, signal_dbm=_bounded(sent_dbm - _loss_db(relay.place, place)))
        for other, place in places.items()
        if mesh.links
    )
    interferers = tuple(
        each.model_copy(update={"heard_dbm": {**heard, name: max(dbm)}})
        if (heard := each.heard_dbm)
        and (dbm := [heard[end] for end in relay.routers if end in heard])
        else each
        for each in mesh.interferers
    )
    radars = tuple(
        each.model_copy(update={"routers": (*each.routers, name)})
        if each.routers and set(each.routers) & set(relay.routers)
        else each
        for each in mesh.radars
    )
    parts = {"routers": (*mesh.routers, router), "links": mesh.links + links}
    return mesh.model_copy(update={**parts, "interferers": interferers, "radars": radars})


def _loss_db(here: Point, there: Point) -> float:
    return float(propagation.path_loss_db(math.dist(here, there)))


def _bounded(signal_dbm: float) -> float:
    return round(min(max(signal_dbm, -120), 0), 1)
