"""`fleet mode` and `fleet upgrade`: which routers change, and how."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

from meshtune_agent.config.edit import Setting
from meshtune_agent.core.settings import Mode
from meshtune_controller.fleet import health
from meshtune_controller.fleet.builds import Builds, Bundle, release
from meshtune_controller.fleet.config_draft import ConfigDraft
from meshtune_controller.fleet.facts import UNKNOWN_VERSION, Router
from meshtune_controller.fleet.fleet import WIPED, Fleet
from meshtune_controller.fleet.hosts import Host
from meshtune_controller.fleet.mesh import Mesh
from meshtune_controller.fleet.pause import Pause
from meshtune_controller.fleet.rollout import Change, Rollout
from meshtune_controller.fleet.ssh import RouterError, one_line
from meshtune_controller.fleet.trial import Pace, set_for_good, settled


class Scope(NamedTuple):
    # The router to begin with, if the user has chosen one.
    first: Sequence[Host]
    only: Sequence[Host]
    pace: Pace
    dry_run: bool


async def set_mode(fleet: Fleet, mode: Mode, scope: Scope) -> None:
    routers, chosen = await _in_order(fleet, scope)
    if chosen and not any(router.runs == "agent" for router in chosen):
        fleet.give_up("none of these runs an agent, and only agents have a mode")
    planned = await fleet.each(chosen, partial(_mode_change, fleet, mode))
    changes = {router: change for router, change in planned.items() if change}
    if mode == "observe":
        await fleet.each(changes, lambda r: _stand_down(fleet, r, changes[r], scope.dry_run))
    else:
        rollout = Rollout(fleet, "mode", changes, routers, scope.pace)
        if scope.dry_run:
            rollout.plan()
        else:
            await rollout.carry_out()


async def upgrade(fleet: Fleet, builds: Builds, scope: Scope) -> None:
    routers, chosen = await _in_order(fleet, scope)
    planned = await fleet.each(chosen, partial(_upgrade, fleet, builds))
    changes = {router: change for router, change in planned.items() if change}
    rollout = Rollout(fleet, "version", changes, routers, scope.pace)
    if scope.dry_run:
        rollout.plan()
        return
    pause = Pause(fleet, routers)
    if not changes or await pause.begin():
        await rollout.carry_out()
    await pause.end()


async def _in_order(fleet: Fleet, scope: Scope) -> tuple[list[Router], list[Router]]:
    """All that answer, and those to change."""
    routers = await fleet.survey()
    if not scope.dry_run:
        routers = await settled(fleet, routers)
    first = next((router for router in routers if router.host in scope.first), None)
    if scope.first and not first:
        fleet.notes.append(f"nothing was changed, since {scope.first[0]} was to go first")
        return routers, []
    chosen = []
    for router in fleet.only(routers, scope.only):
        if fleet.is_wiped(router):
            fleet[router].set("wiped", f"{WIPED}; run `meshtune fleet install`")
        elif router.has("unfinished"):
            fleet[router].set("failed", "its installation is unfinished; run that again")
        elif router.runs:
            chosen.append(router)
        else:
            fleet[router].set("skipped", "meshtune is not installed")
    if routers and not any(router.runs for router in routers):
        fleet.give_up("none of these has meshtune; begin with `meshtune fleet install`")
    return routers, Mesh(routers).outward(chosen, first)


async def _mode_change(fleet: Fleet, mode: Mode, router: Router) -> Change | None:
    if router.runs == "follower":
        fleet[router].set("skipped", "a follower does what its agent's mode allows")
        return None
    config, draft = router.config, ConfigDraft(router)
    draft.set(Setting(None, "mode", mode))
    now = await health.examine(fleet.ssh, router)
    if (trouble := now.trouble()) and mode != "observe":
        raise RouterError(trouble)
    if config.mode == mode:
        if now.agent and now.agent.mode != mode:
            fleet[router].mode = one_line(now.agent.mode)
            raise RouterError(
                f"it is set to {mode} already, but a command or a failed trial has overruled that; "
                "see `meshtune logs`, and `meshtune command mode`"
            )
        fleet[router].set("unchanged")
        return None
    description = f"{config.mode} -> {mode}"
    if mode == "full" and router.radios and router.fit.mode != "full":
        description += f", though {router.fit.why}"
    elif mode == "full" and not config.prefixes:
        description += ", though its config names no prefixes"

    async def prepare() -> Mapping[str, object]:
        return {"step": "mode"} | draft.variables()

    return Change(description, "changed", prepare, mode if now.agent else None)


async def _stand_down(fleet: Fleet, router: Router, change: Change, dry_run: bool) -> None:
    """`observe` is the way out. It waits for no wave, and no ill health undoes it."""
    if dry_run:
        fleet[router].set("planned", change.description)
        return
    fleet.begin(router, change.description)
    await set_for_good(fleet, router, **await change.prepare())
    if change.mode:
        now = await health.once_started(fleet.ssh, router, change.mode)
        if trouble := now.trouble(change.mode):
            raise RouterError(f"it is set to observe, but {trouble}")
    fleet[router].mode = "observe"
    fleet[router].set("changed", change.description)


async def _upgrade(fleet: Fleet, builds: Builds, router: Router) -> Change | None:
    outcome, was = fleet[router], router.version or UNKNOWN_VERSION
    if router.runs == "agent" and not router.has("bundle"):
        outcome.set("skipped", "it came as a package or by pip, and is upgraded that way")
        return None
    if not router.has("enabled"):
        outcome.set("skipped", "its service is disabled, and an upgrade would start it")
        return None
    is_agent = router.runs == "agent"
    build = await builds.bundle(router, router.text("python")) if is_agent else builds.follower
    if build.version == was != UNKNOWN_VERSION:
        outcome.set("unchanged")
        return None
    if release(build.version) < release(was) and not builds.folder:
        outcome.set("skipped", f"it is newer than this meshtune, {build.version}")
        return None

    async def prepare() -> Mapping[str, object]:
        if isinstance(build, Bundle):
            await build.upload(fleet.ssh, router)
            return {"step": "agent", "state_file": router.config.state_dir / "state.json"}
        return {"step": "follower", "script": build.script, "keys": ""}

    return Change(f"{was} -> {build.version}", "upgraded", prepare)
