"""A change that goes to one router first, and then outward in waves.

Each router saves what it had, and counts down while its wave is on trial. A wave is confirmed once
the whole fleet has stayed healthy for a while. If one fails, every wave is undone, the last first,
since the fault may lie with an earlier one.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Literal, NamedTuple

from meshtune_controller.fleet import health
from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.fleet import WORK_S, Fleet, say
from meshtune_controller.fleet.health import Health
from meshtune_controller.fleet.mesh import waves
from meshtune_controller.fleet.outcomes import Result
from meshtune_controller.fleet.ssh import UnreachableError
from meshtune_controller.fleet.trial import Pace, Trial

WIDEST_WAVE = 16
_CRASHED = "its agent has crashed and started again"


class Change(NamedTuple):
    description: str
    result: Result
    # Makes ready, and returns the variables for `scripts/change.sh`, with its step.
    prepare: Callable[[], Awaitable[Mapping[str, object]]]
    # What its agent must then be in.
    mode: str | None = None


class Rollout:
    def __init__(
        self,
        fleet: Fleet,
        of: Literal["mode", "version", "key"],
        changes: Mapping[Router, Change],
        watched: Sequence[Router],
        pace: Pace,
    ) -> None:
        """`changes` are in order. `watched` has all whose health counts, the changed ones too."""
        self._fleet = fleet
        self._of = of
        self._changes = changes
        self._watched = watched
        self._pace = pace
        self._trial = Trial(fleet, pace)
        self._before: dict[Router, Health] = {}
        self._touched: list[Router] = []
        # Agents with different keys cannot hear each other.
        self._waves = [list(changes)] if of == "key" else list(waves(list(changes), WIDEST_WAVE))
        for number, wave in enumerate(self._waves, 1):
            for router in wave:
                fleet[router].wave = number

    def plan(self) -> None:
        for router, change in self._changes.items():
            self._fleet[router].set("planned", change.description)

    async def carry_out(self) -> bool:
        """False if it was rolled back."""
        if not self._changes:
            return True
        self._before = await self._examine(self._watched)
        for number, wave in enumerate(self._waves, 1):
            say(f"Wave {number} of {len(self._waves)}")
            if faults := await self._try(wave):
                await self._roll_back(self._waves[:number], faults)
                return False
        # One that misses this is settled by the next run.
        await self._fleet.faults_of(self._touched, lambda r: self._trial.tell(r, "forget"))
        return True

    async def _try(self, wave: Sequence[Router]) -> dict[Router, str]:
        async with self._trial.renewing(wave):
            faults = await self._fleet.faults_of(wave, self._apply) or await self._watch(wave)
            return faults or await self._fleet.faults_of(wave, self._confirm)

    async def _apply(self, router: Router) -> None:
        change = self._changes[router]
        if_cut_off = f"it goes back by itself {self._pace.patience_s} s after the change"
        self._fleet.begin(router, change.description, if_cut_off)
        variables = await change.prepare()
        self._touched.append(router)
        await self._trial.begin(router, **variables)

    async def _confirm(self, router: Router) -> None:
        change = self._changes[router]
        await self._trial.tell(router, "confirm")
        self._fleet[router].set(change.result, change.description)
        await self._fleet.look_at(router.host)

    async def _watch(self, wave: Sequence[Router]) -> dict[Router, str]:
        """The wave all along, and at the end the others, whom it may have cut off."""
        others = [router for router in self._watched if router not in wave]
        boots: dict[Router, str] = {}

        async def look(is_last: bool) -> dict[Router, str]:
            now = await self._examine(wave)
            for router, each in now.items():
                if each.agent and boots.setdefault(router, each.agent.boot) != each.agent.boot:
                    return {router: _CRASHED}
            if (faults := self._faults(now)) or not is_last:
                return faults
            now |= await self._examine(others)
            slowed = health.slowing(self._before, now) if self._of == "mode" else {}
            return self._faults(now) or slowed

        return await self._trial.watch(look, final={_CRASHED})

    def _faults(self, now: Mapping[Router, Health]) -> dict[Router, str]:
        faults = {}
        for router, each in now.items():
            fault = each.loss_since(self._before[router], self._estranged(router))
            if router in self._touched:
                fault = fault or each.trouble(self._changes[router].mode)
            if fault:
                faults[router] = fault
        return faults

    def _estranged(self, router: Router) -> set[str]:
        """The agents that are on the other side of an upgrade."""
        agents = {each: was.agent for each, was in self._before.items() if was.agent}
        upgraded = {agent.router for each, agent in agents.items() if each in self._touched}
        if self._of != "version" or router not in self._touched:
            return upgraded if self._of == "version" else set()
        known = {name for agent in agents.values() for name in (agent.router, *agent.neighbours)}
        return known - upgraded - {r.default_name for r in self._watched if r.runs == "follower"}

    async def _roll_back(
        self, tried: Sequence[Sequence[Router]], faults: dict[Router, str]
    ) -> None:
        culprit, fault = next(iter(faults.items()))
        say(f"Rolling back, because of {culprit.host}: {fault}")
        self._fleet.notes.append(f"wave {len(tried)} failed, at {culprit.host}: {fault}")
        # By then every countdown has run out, and has undone whatever cut us off.
        give_up_at = time.monotonic() + self._pace.patience_s + health.START_S
        for router in {*faults, *tried[-1]}.difference(self._touched):
            self._fleet[router].set(
                "failed" if router in faults else "not started", faults.get(router)
            )
        for wave in reversed(tried):
            touched = [router for router in wave if router in self._touched]
            await self._fleet.each(touched, lambda r: self._undo(r, faults.get(r), give_up_at))

    async def _undo(self, router: Router, fault: str | None, give_up_at: float) -> None:
        outcome = self._fleet[router]
        confirmed = outcome.result == self._changes[router].result
        fate = "it keeps the change" if confirmed else "it goes back by itself"
        self._fleet.begin(router, "rolling back", f"{fate}, unless it was rolled back")
        while True:
            try:
                await self._trial.tell(router, "undo", WORK_S)
                break
            except UnreachableError as error:
                if time.monotonic() > give_up_at:
                    raise UnreachableError(f"{fate}: {error}") from None
                await asyncio.sleep(health.LOOK_GAP_S)
        await self._fleet.look_at(router.host)
        outcome.set("rolled back", fault)
        if not self._before[router].stopped:
            after = await health.once_started(self._fleet.ssh, router)
            if trouble := after.trouble():
                outcome.set("failed", f"rolled back, but {trouble}")

    async def _examine(self, routers: Sequence[Router]) -> dict[Router, Health]:
        return await self._fleet.each(routers, lambda r: health.examine(self._fleet.ssh, r))
