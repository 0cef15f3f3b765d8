"""Keeps a mesh's radios where they are while it is upgraded.

Agents of two versions may not hear each other. One that misses its neighbours would look for them
on other channels, and each half could move a band without the other. The pause is in each agent's
state file, so it outlasts the upgrade, a rollback, and a run that is interrupted.
"""

from collections.abc import Sequence

from meshtune_controller.fleet import health
from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.fleet import READ_S, Fleet, say
from meshtune_controller.fleet.health import Health
from meshtune_controller.fleet.ssh import RouterError

_UNTIL_THE_NEXT = "the agents are paused until `meshtune fleet upgrade` has run to its end"


class Pause:
    def __init__(self, fleet: Fleet, routers: Sequence[Router]) -> None:
        self._fleet = fleet
        self._agents = [router for router in routers if router.runs == "agent"]
        # Those that are ours to resume, unlike one that the operator has paused.
        self._paused = [router for router in self._agents if router.has("paused")]
        self._before: dict[Router, Health] = {}

    async def begin(self) -> bool:
        """False if an agent that tunes would not pause."""
        self._fleet.notes.append(_UNTIL_THE_NEXT)
        faults = await self._fleet.faults_of(self._agents, self._pause)
        for router, fault in faults.items():
            self._fleet[router].set("failed", f"it would not pause, so none was upgraded: {fault}")
        return not faults

    async def end(self) -> None:
        for router, fault in (await self._fleet.faults_of(self._paused, self._resume)).items():
            self._fleet.give_up(f"{router.host} stays paused until the next upgrade: {fault}")
        if _UNTIL_THE_NEXT in self._fleet.notes:
            self._fleet.notes.remove(_UNTIL_THE_NEXT)

    async def _pause(self, router: Router) -> None:
        ssh = self._fleet.ssh
        self._before[router] = now = await health.examine(ssh, router)
        if not now.agent or now.agent.mode == "observe" or now.agent.paused:
            return
        say(f"  {router.host}: pausing")
        self._paused += [router] * (router not in self._paused)
        await ssh.run(router.host, "order", READ_S, step="pause")
        # A move that has begun is seen through.
        await health.once(ssh, router, lambda each: not (each.agent and each.agent.is_moving))

    async def _resume(self, router: Router) -> None:
        ssh, was = self._fleet.ssh, self._before.get(router, Health()).agent

        def has_its_route(each: Health) -> bool:
            return each.agent is not None and (each.agent.routed or not (was and was.routed))

        if self._fleet[router].result in ("upgraded", "unchanged"):
            now = await health.once_started(ssh, router)
        elif not has_its_route(now := await health.once(ssh, router, has_its_route)):
            raise RouterError(now.trouble() or "no agent of its version leads to a gateway")
        # A mode that was on trial has been undone if the gateway's agent was out of hearing.
        reload = "yes" if was and now.trouble(was.mode) else ""
        await ssh.run(router.host, "order", READ_S, step="resume", reload=reload)
