"""Our side of `scripts/change.sh`: a change that a router undoes unless it hears from us."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence, Set
from typing import NamedTuple

from meshtune_controller.fleet import health
from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.fleet import READ_S, WORK_S, Fleet, say
from meshtune_controller.fleet.ssh import RouterError, script_text

_SCRIPTS = "channels change"
_LOOKS_PER_SOAK = 4
_RENEWALS_PER_COUNTDOWN = 5


class Pace(NamedTuple):
    # For how long the routers have to stay healthy.
    soak_s: float
    # For how long they may be unhealthy in all. A router also waits this long to hear from us.
    patience_s: int


class Trial:
    def __init__(self, fleet: Fleet, pace: Pace) -> None:
        self._fleet, self._pace = fleet, pace
        self._run = secrets.token_hex(8)

    async def begin(self, router: Router, /, step: object, **variables: object) -> None:
        await self.tell(router, str(step), WORK_S, itself=script_text(_SCRIPTS), **variables)

    async def tell(
        self, router: Router, step: str, within_s: float = READ_S, /, **variables: object
    ) -> None:
        trial = {"step": step, "run": self._run, "countdown_s": self._pace.patience_s}
        await self._fleet.ssh.run(router.host, _SCRIPTS, within_s, **trial, **variables)

    @contextlib.asynccontextmanager
    async def renewing(self, routers: Sequence[Router]) -> AsyncIterator[None]:
        async def keep_renewing(router: Router) -> None:
            while True:
                await asyncio.sleep(self._pace.patience_s / _RENEWALS_PER_COUNTDOWN)
                with contextlib.suppress(RouterError):
                    await self.tell(router, "renew", WORK_S)

        renewals = asyncio.gather(*map(keep_renewing, routers))
        try:
            yield
        finally:
            renewals.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await renewals

    async def watch(
        self, look: Callable[[bool], Awaitable[dict[Router, str]]], final: Set[str]
    ) -> dict[Router, str]:
        """Until `look` has found no fault for a while. It is told if this look would be the last.

        A fault that is `final` ends it at once, and any other when our patience does.
        """
        soak_s, patience_s = self._pace
        say(f"  watching for {soak_s:g} s")
        looked_at, unhealthy_s = time.monotonic(), 0.0
        healthy_since: float | None = None
        while True:
            began_at = time.monotonic()
            is_last = began_at >= (healthy_since or began_at) + soak_s
            faults = await look(is_last)
            last_look_at, looked_at = looked_at, time.monotonic()
            healthy_since = None if faults else healthy_since or began_at
            unhealthy_s += looked_at - last_look_at if faults else 0.0
            if ended := {router: fault for router, fault in faults.items() if fault in final}:
                return ended
            if unhealthy_s > patience_s or (is_last and not faults):
                return faults
            await asyncio.sleep(min(max(soak_s / _LOOKS_PER_SOAK, health.LOOK_GAP_S), 15))


async def set_for_good(fleet: Fleet, router: Router, **variables: object) -> None:
    await fleet.ssh.run(router.host, _SCRIPTS, WORK_S, **{**variables, "step": "set"})


async def settled(fleet: Fleet, routers: Sequence[Router]) -> list[Router]:
    """The routers, once what an interrupted run left on trial has been undone."""
    # These must all end alike, which they see to by themselves.
    if waiting := [router for router in routers if router.has("retuning")]:
        fleet.give_up(f"{waiting[0].host} has channels on trial; try again in a few minutes")
        return []
    absent = [host for host, outcome in fleet.outcomes.items() if outcome.result == "unreachable"]
    if absent and any(router.has("vouching") for router in routers):
        fleet.give_up(
            f"{absent[0]} has yet to learn from the others to keep its new channels; "
            "try again when it is back, or in an hour"
        )
        return []

    async def settle(router: Router) -> Router:
        if not router.has("undo"):
            return router
        say(f"  {router.host}: tidying up after an interrupted run")
        await fleet.ssh.run(router.host, _SCRIPTS, WORK_S, step="settle")
        router = await fleet.look_at(router.host)
        if router.runs:
            await health.once_started(fleet.ssh, router)
        return router

    return list((await fleet.each(routers, settle)).values())
