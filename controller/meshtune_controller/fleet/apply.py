"""`fleet apply` and `fleet undo`: a plan of channels goes onto routers, or comes off again."""

import asyncio
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime

from meshtune_agent.telemetry.text import table
from meshtune_controller.fleet import handover, speed
from meshtune_controller.fleet.applied import Applied
from meshtune_controller.fleet.fleet import Fleet, say
from meshtune_controller.fleet.mesh import Mesh
from meshtune_controller.fleet.retunes import Retune, UnfitError, retunes_for
from meshtune_controller.fleet.switchover import Switchover
from meshtune_controller.fleet.trial import Pace, settled
from meshtune_controller.scenario import Scenario

# Two measurements of one network differ by about this much.
_NOISE = 0.2
# A machine that has slept for longer through the chosen time does nothing.
_LATE_S = 600


@dataclass(frozen=True, slots=True, kw_only=True)
class Manner:
    pace: Pace
    measure_s: float
    at: datetime | None
    dry_run: bool


async def apply(fleet: Fleet, plan: Scenario, applied: Applied, manner: Manner) -> None:
    if run := await _prepared(fleet, lambda mesh: retunes_for(plan, mesh), manner):
        if run.retunes:
            # Beforehand, as the routers may keep it though we never hear of that.
            applied.add(run.retunes)
        await run.carry_out(must_be_no_slower=True)
        if run.may_have_changed:
            fleet.notes.append("`meshtune fleet undo` takes it back")
        elif run.retunes:
            applied.drop()


async def undo(fleet: Fleet, applied: Applied, manner: Manner) -> None:
    run = await _prepared(fleet, applied.way_back, manner)
    if run and await run.carry_out(must_be_no_slower=False):
        applied.drop()


def lines(fleet: Fleet) -> list[str]:
    rows = [
        (
            each.host,
            each.more.get("before_mbps"),
            each.more.get("after_mbps"),
            each.result,
            each.detail or "",
        )
        for each in fleet.outcomes.values()
    ]
    return table(("HOST", ">MB/S BEFORE", ">AFTER", "OUTCOME", ""), rows)


class _Run:
    def __init__(
        self,
        fleet: Fleet,
        mesh: Mesh,
        ours: list[Retune],
        bands: list[handover.Band],
        manner: Manner,
    ) -> None:
        self._fleet, self._mesh, self._manner = fleet, mesh, manner
        self._ours, self._bands = ours, bands
        self.retunes = [*ours, *(each for band in bands for each in band.retunes)]
        self.may_have_changed = False
        self._before: speed.Speeds = {}
        self._after: speed.Speeds = {}

    async def carry_out(self, must_be_no_slower: bool) -> bool:
        fleet, pace = self._fleet, self._manner.pace
        if not self.retunes:
            fleet.notes.append("the routers are on those channels already")
            return True
        self._before = await self._measure("before_mbps")

        async def is_slower() -> str | None:
            for _ in range(2):
                self._after = await self._measure("after_mbps")
                ratio = speed.ratio(self._before, self._after)
                if not must_be_no_slower or ratio is None or ratio >= 1 - _NOISE:
                    return None
            return f"the routers got {ratio:.2f} times what they did before"

        if self._ours:
            kept = await Switchover(fleet, self._mesh, self._ours, pace).carry_out(is_slower)
            self.may_have_changed = kept is not False
            if not kept:
                return False
        for band in self._bands:
            self.may_have_changed = True
            if not await handover.hand_over(fleet, band, pace.patience_s):
                return False
        if self._bands:
            self._after = await self._measure("after_mbps")
        _describe(fleet, self.retunes, only_if="changed")
        if ratio := speed.ratio(self._before, self._after):
            doubt = ", which is within the noise" if abs(ratio - 1) < _NOISE else ""
            fleet.notes.append(f"over SSH the routers get {ratio:.2f} times what they did{doubt}")
        return True

    async def _measure(self, key: str) -> speed.Speeds:
        speeds = await speed.measure(self._fleet, self._mesh.routers, self._manner.measure_s)
        for router, mbps in speeds.items():
            self._fleet[router].more[key] = round(mbps, 1)
        return speeds


async def _prepared(
    fleet: Fleet, choose: Callable[[Mesh], list[Retune]], manner: Manner
) -> _Run | None:
    """What is wrong with a plan is said at once, and looked for again when its time has come."""
    run = await _look(fleet, choose, manner)
    if run and run.retunes and manner.at and not manner.dry_run:
        say(f"Waiting until {manner.at:%H:%M}. This machine must stay awake, and on the network.")
        # In short steps, since asyncio's clock stops while a laptop sleeps.
        while (left_s := manner.at.timestamp() - time.time()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(min(left_s, 10))
        if -left_s > _LATE_S:
            fleet.give_up(f"nothing was changed: this machine was asleep at {manner.at:%H:%M}")
            return None
        run = await _look(fleet, choose, manner)
    return None if manner.dry_run else run


async def _look(
    fleet: Fleet, choose: Callable[[Mesh], list[Retune]], manner: Manner
) -> _Run | None:
    routers = await fleet.survey()
    if not (routers := routers if manner.dry_run else await settled(fleet, routers)):
        return None
    mesh = Mesh(routers)
    try:
        run = _Run(fleet, mesh, *await handover.divide(fleet, mesh, choose(mesh)), manner)
    except UnfitError as error:
        fleet.give_up(f"nothing was changed: {error}")
        return None
    for router in routers:
        is_changed = any(each.router is router for each in run.retunes)
        fleet[router].set("not started" if is_changed else "unchanged")
        if is_changed and manner.dry_run:
            fleet[router].set("planned")
    _describe(fleet, run.retunes, only_if="planned")
    return run


def _describe(fleet: Fleet, retunes: Sequence[Retune], only_if: str) -> None:
    for router in {each.router for each in retunes}:
        if fleet[router].result == only_if:
            fleet[router].detail = ", ".join(str(each) for each in retunes if each.router is router)
