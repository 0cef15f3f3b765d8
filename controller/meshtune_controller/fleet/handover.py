"""Radios that agents tune are moved by their agents, a whole band at a time."""

import asyncio
import json
import time
from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx

from meshtune_controller.fleet import health
from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.fleet import READ_S, Fleet
from meshtune_controller.fleet.mesh import Mesh
from meshtune_controller.fleet.retunes import Retune, UnfitError
from meshtune_controller.fleet.ssh import RouterError


class Band(NamedTuple):
    # The one whose agent is told.
    leader: Retune
    retunes: list[Retune]


async def divide(
    fleet: Fleet, mesh: Mesh, retunes: Sequence[Retune]
) -> tuple[list[Retune], list[Band]]:
    """What we switch ourselves, and what agents do."""
    agents = [router for router in mesh.routers if router.runs == "agent"]
    found = await fleet.each(agents, lambda router: health.examine(fleet.ssh, router))
    tuning = [r for r, each in found.items() if each.agent and each.agent.mode != "observe"]
    ours, bands = [], []
    for radios in nx.connected_components(mesh.radio_links):
        members = [retune for retune in retunes if retune.radio in radios]
        owners = {mesh.owner[radio] for radio in radios}
        is_tuned = any(
            router in tuning or (tuning and router.runs == "follower") for router in owners
        )
        if not (members and is_tuned and (len(radios) > 1 or members[0].radio.kind == "mesh")):
            ours += members
            continue
        led = [each for each in members if each.router in tuning]
        after = {r.channel.subchannel for r in radios - {each.radio for each in members}}
        if not led or len(after | {each.to.subchannel for each in members}) > 1:
            raise UnfitError(
                f"{members[0].router.host} {members[0]}: agents tune that radio, and can only be "
                "told to move a whole band that one of them is in; leave it to them, or first run "
                "`meshtune fleet mode observe`"
            )
        bands.append(Band(max(led, key=lambda each: each.to.width_mhz), members))
    for retune in ours:
        if not retune.radio.device:
            raise UnfitError(f"{retune.router.host} {retune}: OpenWrt's netifd does not run it")
    return ours, bands


async def hand_over(fleet: Fleet, band: Band, patience_s: float) -> bool:
    """Whether the band has moved, and stayed."""
    router, radio, to, _ = band.leader
    fleet.begin(router, f"telling its agent: {band.leader}", "its agents see the move through")
    try:
        move = json.dumps([radio.interface, to.primary, to.width_mhz])
        await fleet.ssh.run(router.host, "order", READ_S, step="move", move=move)
    except RouterError as error:
        fleet.fail(router.host, type(error)(f"{band.leader}: {error}"))
        return False

    async def check(member: Router) -> None:
        agent = (await health.examine(fleet.ssh, member)).agent
        now = await fleet.look_at(member.host)
        for retune in (each for each in band.retunes if each.router is member):
            if not retune.has_arrived(now.radio(retune.radio.interface)):
                raise RouterError(f"{retune}: its agents have not kept that; see `meshtune logs`")
        if agent and agent.is_moving:
            raise RouterError("its agent is still moving")

    members = list(dict.fromkeys(each.router for each in band.retunes))
    give_up_at = time.monotonic() + patience_s
    while faults := await fleet.faults_of(members, check):
        if time.monotonic() > give_up_at:
            break
        await asyncio.sleep(health.LOOK_GAP_S)
    for member in members:
        fleet[member].set(*(("failed", faults[member]) if member in faults else ("changed",)))
    return not faults
