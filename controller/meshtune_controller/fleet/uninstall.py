"""`fleet uninstall`: from the edge of the mesh inward, so that no router is cut off beforehand."""

from collections.abc import Sequence

from meshtune_controller.fleet import followers
from meshtune_controller.fleet.config_draft import ConfigDraft
from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.fleet import WORK_S, Fleet
from meshtune_controller.fleet.hosts import Host
from meshtune_controller.fleet.mesh import Mesh, waves
from meshtune_controller.fleet.rollout import WIDEST_WAVE
from meshtune_controller.fleet.ssh import one_line


async def uninstall(fleet: Fleet, only: Sequence[Host], dry_run: bool) -> None:
    routers = await fleet.survey()
    chosen = []
    for router in fleet.only(routers, only):
        if router.runs == "agent" and not _came_as_bundle(router):
            fleet[router].set("skipped", "it came as a package or by pip, and goes that way")
        elif router.runs or router.has("kept") or fleet.is_wiped(router):
            what = f"the {router.runs}" if router.runs else "what is left of meshtune"
            fleet[router].set(*(("planned", f"remove {what}") if dry_run else ("not started",)))
            chosen.append(router)
        else:
            fleet[router].set("unchanged", "meshtune is not installed")

    # A follower that is listed and gone would keep its band from moving.
    staying = [router for router in routers if router.runs == "agent" and router not in chosen]
    await fleet.each(staying, lambda agent: _strike_off(fleet, agent, chosen, dry_run))
    if not dry_run:
        for wave in reversed(list(waves(Mesh(routers).outward(chosen), WIDEST_WAVE))):
            await fleet.each(wave, lambda router: _remove(fleet, router))
    if any(router.runs == "follower" for router in chosen) and not any(
        router.runs == "agent" for router in routers
    ):
        fleet.notes.append("no agent is among these hosts: strike the followers from its config")


def _came_as_bundle(agent: Router) -> bool:
    """Whole or in part. What an interrupted `mode` has left may be on any agent."""
    return agent.has("bundle") or (agent.has("kept") and not agent.has("undo"))


async def _strike_off(fleet: Fleet, agent: Router, gone: Sequence[Router], dry_run: bool) -> None:
    draft = ConfigDraft(agent)
    draft.set_followers(followers.without(agent, gone))
    if not draft.changes:
        return
    if not dry_run:
        fleet.begin(agent, "striking off followers")
        await fleet.ssh.run(agent.host, "install", WORK_S, step="reconfigure", **draft.variables())
    fleet[agent].set("planned" if dry_run else "changed", "set followers")


async def _remove(fleet: Fleet, router: Router) -> None:
    fleet.begin(router, "removing")
    said = await fleet.ssh.run(router.host, "uninstall", WORK_S)
    fleet.records.note(router.host, None)
    outcome, stay = fleet[router], one_line(", ".join(said.get("packages", "").split()))
    outcome.runs = outcome.version = outcome.mode = None
    outcome.set("removed", f"other packages need {stay}" if stay else None)
