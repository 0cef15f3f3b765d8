"""Routers with nothing installed change channel together, on trial.

Each counts down to the switch by itself, and goes back by itself unless it is confirmed. The
confirmation of one router decides for all. `scripts/channels.sh` is the router's side.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace

from meshtune_controller.fleet import health
from meshtune_controller.fleet.builds import Builds
from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.fleet import READ_S, Fleet, say
from meshtune_controller.fleet.health import Health
from meshtune_controller.fleet.mesh import Mesh
from meshtune_controller.fleet.retunes import Retune, links_kept
from meshtune_controller.fleet.ssh import RouterError, UnreachableError
from meshtune_controller.fleet.trial import Pace, Trial

_LEAST_NOTICE_S = 3.0
_MOST_ASKED = 16
# A WDS chain comes up a hop at a time: each scans for its parent, and may then check for radar.
_USUAL_HOPS = 2
_GONE_BACK = "it has gone back, after a reboot or its countdown"


class Switchover:
    def __init__(self, fleet: Fleet, mesh: Mesh, retunes: Sequence[Retune], pace: Pace) -> None:
        hops = max(mesh.wds_hops(each.radio) for each in retunes)
        pace = pace._replace(patience_s=pace.patience_s * max(hops, _USUAL_HOPS) // _USUAL_HOPS)
        self._fleet, self._mesh, self._pace = fleet, mesh, pace
        self._trial = Trial(fleet, pace)
        # The first decides.
        self._retunes = {
            router: [each for each in retunes if each.router is router]
            for router in mesh.outward(list(dict.fromkeys(each.router for each in retunes)))
        }
        self._linked = {radio for ends in links_kept(retunes, mesh) for radio in ends}
        self._notice_s = _LEAST_NOTICE_S

    async def carry_out(self, is_slower: Callable[[], Awaitable[str | None]]) -> bool | None:
        """Whether they have kept the new channels. None if they could not be asked."""
        fleet, routers = self._fleet, list(self._retunes)
        before = await fleet.each(self._mesh.routers, lambda r: health.examine(fleet.ssh, r))
        async with self._trial.renewing(routers):
            faults = await self._switch(routers) or await self._watch(before)
            if not faults and (why := await is_slower()):
                faults = {routers[0]: why}
        faults = faults or await fleet.faults_of(routers, lambda r: self._trial.tell(r, "renew"))
        if not faults:
            try:
                await self._insist(routers[0], "decide")
            except UnreachableError as error:
                fleet.give_up(f"{routers[0].host} could not be confirmed: {error}")
                return None
            except RouterError as error:
                faults = {routers[0]: str(error)}
        await (self._go_back(faults) if faults else self._confirm(routers))
        return not faults

    async def _switch(self, routers: Sequence[Router]) -> dict[Router, str]:
        await self._tend_peerings()
        began_at = time.monotonic()
        if faults := await self._fleet.faults_of(routers, self._prepare):
            return faults
        # Telling them all once more will take about as long as that did.
        self._notice_s += 2 * (time.monotonic() - began_at)
        say(f"Switching in {self._notice_s:.0f} s")
        script = Builds(None).follower.script
        due_at = time.monotonic() + self._notice_s
        faults = await self._fleet.faults_of(
            routers, lambda r: self._trial.tell(r, "switch", in_s=_until(due_at), script=script)
        )
        await asyncio.sleep(0 if faults else _until(due_at) + 1)
        return faults

    async def _tend_peerings(self) -> None:
        """On the peers of each mesh point that restarts, for as long as the way back may take."""
        mesh, (soak_s, patience_s) = self._mesh, self._pace
        moving = (each.radio for retunes in self._retunes.values() for each in retunes)
        peers = {
            mesh.owner[far]
            for radio in moving
            for far in mesh.radio_links[radio]
            if radio.kind == far.kind == "mesh"
        }
        for_s = round(soak_s) + 3 * patience_s
        await self._fleet.faults_of(peers, lambda r: self._trial.tell(r, "tend", for_s=for_s))

    async def _prepare(self, router: Router) -> None:
        retunes, mesh = self._retunes[router], self._mesh
        if_cut_off = f"within {self._pace.patience_s} s all keep the plan, or all go back"
        self._fleet.begin(router, ", ".join(map(str, retunes)), if_cut_off)
        asked = dict.fromkeys([next(iter(self._retunes)), *mesh.neighbours(router)])
        others = [a for r in asked if r is not router for a in mesh.own_addresses(r)[:2]]
        await self._trial.begin(
            router,
            step="channels",
            plan="\n".join(f"{each.radio.device} {' '.join(each.setting)}" for each in retunes),
            others="\n".join(others[:_MOST_ASKED]),
        )

    async def _watch(self, before: dict[Router, Health]) -> dict[Router, str]:
        async def check(router: Router) -> None:
            if router in self._retunes:
                self._check_radios(router, await self._fleet.look_at(router.host))
            now = await health.examine(self._fleet.ssh, router)
            was = before[router]
            if self._linked.isdisjoint(router.radios):
                # The plan may leave it only a cable, or WDS.
                was = replace(was, has_peers=False)
            if loss := now.loss_since(was):
                raise RouterError(loss)

        faults: dict[Router, str] = {}

        async def look(_: bool) -> dict[Router, str]:
            """A look is hard work for a small router, so the sound ones rest while any is not."""
            nonlocal faults
            others = [router for router in self._mesh.routers if router not in faults]
            faults = await self._fleet.faults_of(faults, check)
            faults = faults or await self._fleet.faults_of(others, check)
            return faults

        return await self._trial.watch(look, final={_GONE_BACK})

    def _check_radios(self, was: Router, now: Router) -> None:
        if not now.has("retuning"):
            raise RouterError(_GONE_BACK)
        for retune in self._retunes[was]:
            name = retune.radio.interface
            radio = now.radio(name)
            if not (radio and retune.has_arrived(radio)):
                raise RouterError(f"{name} has not come up on channel {retune.to}")
            company = {station.mac for station in (*radio.peers, *radio.stations)}
            if retune.radio in self._linked and company.isdisjoint(self._mesh.by_mac):
                raise RouterError(f"{name} has no link on channel {retune.to}")

    async def _confirm(self, routers: Sequence[Router]) -> None:
        async def confirm(router: Router) -> None:
            try:
                await self._insist(router, "confirm")
            except UnreachableError as error:
                raise UnreachableError(f"it learns from the others to keep it: {error}") from None
            self._fleet[router].set("changed")

        # While any has not heard, the others go on vouching.
        if len(await self._fleet.each(routers, confirm)) == len(routers):
            await self._fleet.faults_of(routers, lambda r: self._trial.tell(r, "forget"))

    async def _go_back(self, faults: dict[Router, str]) -> None:
        fleet, routers = self._fleet, list(self._retunes)
        # A router that can be reached knows more of the cause than those that it has cut off.
        culprit = self._mesh.outward(list(faults))[0]
        say(f"Going back, because of {culprit.host}: {faults[culprit]}")
        fleet.give_up(
            f"the channels stay as they were, because of {culprit.host}: {faults[culprit]}"
        )
        due_at = time.monotonic() + self._notice_s
        give_up_at = due_at + self._pace.patience_s + health.START_S

        async def go_back(router: Router) -> None:
            while True:
                try:
                    await self._trial.tell(router, "back", in_s=_until(due_at))
                    await asyncio.sleep(_until(due_at) + 1)
                    if not (await fleet.look_at(router.host)).has("retuning"):
                        return
                except UnreachableError as error:
                    if time.monotonic() > give_up_at:
                        raise UnreachableError(f"it goes back by itself: {error}") from None
                if time.monotonic() > give_up_at:
                    raise RouterError("it has not gone back; is its flash full?")
                await asyncio.sleep(health.LOOK_GAP_S)

        # All at once, since one that waits must not keep another from being told.
        for router, result in zip(
            routers,
            await asyncio.gather(*map(go_back, routers), return_exceptions=True),
            strict=True,
        ):
            if isinstance(result, RouterError):
                fleet.fail(router.host, result)
            elif result:
                raise result
            else:
                fleet[router].set("rolled back", faults.get(router))

    async def _insist(self, router: Router, step: str) -> None:
        give_up_at = time.monotonic() + self._pace.patience_s / 2
        while True:
            try:
                return await self._trial.tell(router, step, READ_S)
            except UnreachableError:
                if time.monotonic() > give_up_at:
                    raise
                await asyncio.sleep(health.LOOK_GAP_S)


def _until(due_at: float) -> int:
    return max(round(due_at - time.monotonic()), 0)
