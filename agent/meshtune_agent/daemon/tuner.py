"""Carries out the core's orders to the radios, in turn for each, and undoes them at the end."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from dataclasses import replace

import structlog

from meshtune_agent.core.events import (
    ClearChannel,
    Drain,
    Event,
    ForgetStation,
    Join,
    RadioAction,
    Retuned,
    SaveChannel,
    Scan,
    Scanned,
    SetPower,
)
from meshtune_agent.core.model.readings import Radio, RadioReading
from meshtune_agent.core.router import Router
from meshtune_agent.core.wire.messages import Stage
from meshtune_agent.radio.driver import RadioDriver, RadioError

_CALL_S = 9.0
# What the core said just before a move, such as "follow me", may have to leave by that very radio.
_SEND_FIRST_S = 0.1
_log = structlog.get_logger()


def radios_to_restore(router: Router) -> list[Radio]:
    """Each on the channel where a stop leaves it: a band that has moved as a whole stays."""
    if not router.mode.has_tuned:
        return []
    radios = []
    for port in router.radios:
        member = router.mover.members[port]
        # Once it has said that it has arrived, the rest of its band will stay there.
        stays = member.part and member.part.plan.epoch and member.stage is Stage.ARRIVED
        cell = port.desired if stays else port.home
        if port.radio and not (port.base and port.cell.id == port.desired.id == cell.id):
            radios.append(replace(port.radio, channel=cell.channel))
    return radios


def orders_to_restore(
    radios: Sequence[Radio], readings: Mapping[str, RadioReading], powered: Set[str]
) -> Iterator[Join | SetPower]:
    """`powered` are those whose power has been set, which a reading may not show."""
    for radio in radios:
        now = readings.get(radio.interface)
        if now is None or (now.mesh_id, now.channel) != (radio.mesh_id, radio.channel):
            yield Join(radio.interface, radio.mesh_id, radio.channel)
        if radio.interface in powered or (now and now.power_dbm not in (None, radio.power_dbm)):
            yield SetPower(radio.interface, radio.power_dbm)


class Tuner:
    def __init__(self, driver: RadioDriver, report: Callable[[Event], None]) -> None:
        self._driver = driver
        self._report = report
        self._turns: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._tasks: set[asyncio.Task[bool]] = set()
        self._powered: set[str] = set()
        self._drained: set[str] = set()
        self._complaint = ""

    def submit(self, action: RadioAction | SaveChannel) -> None:
        work = self._scan(action) if isinstance(action, Scan) else self._carry_out(action)
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def read(self, tidy: bool = False) -> dict[str, RadioReading]:
        """`tidy`: the mode lets it touch the radios, and so forget the peers that have left."""
        try:
            async with asyncio.timeout(_CALL_S):
                readings = await self._driver.read()
                if tidy:
                    await self._driver.forget_departed()
        except (RadioError, TimeoutError) as error:
            if repr(error) != self._complaint:
                _log.error("radios unreadable", cause=str(error) or "no answer")
            self._complaint = repr(error)
            return {}
        self._complaint = ""
        return readings

    async def restore(self, radios: Sequence[Radio]) -> bool:
        """Put every radio that the agent has changed back as it was found. False on a refusal."""
        await asyncio.gather(*self._tasks)
        for order in orders_to_restore(radios, await self.read(), self._powered):
            self.submit(order)
        return all(await asyncio.gather(*self._tasks))

    async def restore_power(self, radio: Radio) -> bool:
        """For the anchor, which keeps its channel unless it is away."""
        await asyncio.gather(*self._tasks)
        if radio.interface not in self._powered:
            return True
        return await self._carry_out(SetPower(radio.interface, radio.power_dbm))

    async def end_drains(self) -> bool:
        await asyncio.gather(*self._tasks)
        return all([await self._carry_out(Drain(name, False)) for name in sorted(self._drained)])

    async def _scan(self, action: Scan) -> bool:
        survey = None
        async with self._turns[action.interface]:
            try:
                survey = await asyncio.wait_for(self._driver.scan(*action), _CALL_S)
            except (RadioError, TimeoutError) as error:
                # No fault: most countries forbid a radio on a DFS channel to look away.
                cause = str(error) or "no answer"
                _log.debug("scan refused", interface=action.interface, cause=cause)
        self._report(Scanned(action.interface, action.channel, survey))
        return survey is not None

    async def _carry_out(self, action: RadioAction | SaveChannel) -> bool:
        failure = None
        async with self._turns[action.interface]:
            try:
                await asyncio.wait_for(self._call(action), _CALL_S)
            except (RadioError, TimeoutError) as error:
                failure = str(error) or "no answer"
                order = type(action).__name__
                # A station that is to be forgotten may have gone by itself.
                log = _log.debug if isinstance(action, ForgetStation) else _log.warning
                log("radio refused", interface=action.interface, order=order, cause=failure)
        if isinstance(action, Join):
            self._report(Retuned(action.interface, failure))
        return failure is None

    async def _call(self, action: RadioAction | SaveChannel) -> None:
        if isinstance(action, Join):
            await asyncio.sleep(_SEND_FIRST_S)
            await self._driver.join(*action)
        elif isinstance(action, SetPower):
            self._powered.add(action.interface)
            await self._driver.set_power(*action)
        elif isinstance(action, Drain):
            self._drained.add(action.interface)
            await self._driver.drain(*action)
            if not action.draining:
                self._drained.remove(action.interface)
        elif isinstance(action, ClearChannel):
            await self._driver.clear(*action)
        elif isinstance(action, SaveChannel):
            await self._driver.keep(action.interface, action.announcement.channel)
        elif isinstance(action, ForgetStation):
            await self._driver.forget(*action)
