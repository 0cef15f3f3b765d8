"""Radios come up one by one after the agent starts, and an operator may add one at any time.

The core works with a fixed set, so the agent starts afresh when the set grows. It does not start
while the radio that should be its anchor may still be on its way: with another, it would not meet
its neighbours, and would take that radio away to look for them.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import structlog

from meshtune_agent.errors import InputError
from meshtune_agent.radio import channels, home, inventory
from meshtune_agent.radio.config import RadioConfig
from meshtune_agent.radio.driver import RadioError
from meshtune_agent.radio.hardware import Backend, Interface
from meshtune_agent.uci.wireless import configured_meshes

_LOOK_S = 3.0
# A boot, and a radar check or two.
PATIENCE_S = 180.0
_LOWEST_BAND = 2
_log = structlog.get_logger()


class Wait(NamedTuple):
    why: str
    # Without that radio the agent cannot run at all.
    for_ever: bool


class Census(NamedTuple):
    # The radios that the agent can use now: mesh points, in the order in which they may be the
    # anchor, and then solos.
    present: tuple[str, ...]
    # Those and the interfaces that share their radios.
    names: frozenset[str]
    wait: Wait | None
    anchor: str | None
    # A radio is missing that would be the anchor, and it may yet come.
    stands_in: bool


def census(everything: Sequence[Interface], config: RadioConfig, anchor_was: str | None) -> Census:
    """`anchor_was` is the anchor of the last run."""
    homes = home.load(config.home_file)
    usable, solos = inventory.usable(everything, homes), inventory.solos(everything, homes, config)
    meshing = {name: usable[name] for name in config.interfaces or sorted(usable) if name in usable}
    present = meshing | solos
    tunings = {name: each.tuning or homes[name].tuning for name, each in present.items()}
    sharing = (
        sibling.name
        for name, tuning in tunings.items()
        for sibling in inventory.siblings_of(present[name], tuning, everything)
        if sibling.kind == "ap" or sibling.tuning
    )
    bands_ghz = {name: tunings[name].channel.band for name in meshing}
    wait = _reason_to_wait(bands_ghz, bool(solos), everything, config, anchor_was)
    anchor = channels.anchor_of(bands_ghz, config, anchor_was) if meshing else None
    stands_in = bool(wait) and not 0 < _configured_count(config) <= len(meshing)
    return Census(tuple(present), frozenset((*present, *sharing)), wait, anchor, stands_in)


def narrowed(config: RadioConfig, found: Census) -> RadioConfig:
    """With its anchor named, and without the listed interfaces that are not up."""
    interfaces = found.present if config.interfaces else ()
    return config.model_copy(update={"interfaces": interfaces, "anchor": found.anchor})


def _reason_to_wait(
    present: dict[str, int],
    has_solo: bool,
    everything: Sequence[Interface],
    config: RadioConfig,
    anchor_was: str | None,
) -> Wait | None:
    access_points = {each.name for each in everything if each.kind == "ap"}
    listed = [name for name in config.interfaces if name not in access_points]
    first = listed[0] if listed and config.anchor_band is None else None
    if named := config.anchor or first:
        why = f"{named}, the anchor, is not a mesh point that is in a mesh"
        return None if named in present else Wait(why, for_ever=True)
    if not (present or has_solo):
        return Wait(inventory.NOTHING_TO_TUNE, for_ever=True)
    if anchor_was and anchor_was in (config.interfaces or (anchor_was,)):
        why = f"{anchor_was}, which was the anchor, is not in a mesh"
        return None if anchor_was in present else Wait(why, for_ever=False)
    wanted = config.anchor_band or (_LOWEST_BAND if anchor_was is None else None)
    if wanted in present.values():
        return None
    made = [each.name for each in everything if each.kind == "mesh"]
    expected = len(listed) if config.interfaces else max(len(made), _configured_count(config))
    if expected > len(present):
        why = f"only {len(present)} of {expected} mesh points are up, and another may be the anchor"
        return Wait(why, for_ever=False)
    return None


def _configured_count(config: RadioConfig) -> int:
    try:
        return sum(mesh.enabled for mesh in configured_meshes(config.wireless_file))
    except InputError:
        return 0


class Arrivals:
    def __init__(self, backend: Backend, config: RadioConfig, anchor_was: str | None) -> None:
        self._backend = backend
        self._config = config
        self._anchor_was = anchor_was
        self._known: frozenset[str] = frozenset()
        self.stands_in = False

    async def ready(self) -> RadioConfig | None:
        """The config for the radios that are up. None if one came meanwhile: start afresh."""
        found = await self._look()
        self._known, self.stands_in = found.names, found.stands_in
        if found.wait:
            _log.warning("waiting for radios", why=found.wait.why)
            with suppress(TimeoutError):
                async with asyncio.timeout(None if found.wait.for_ever else PATIENCE_S):
                    await self.newcomer()
                return None
        return narrowed(self._config, found)

    async def newcomer(self) -> None:
        """Returns when there is a radio, or an interface beside one, that was not there."""
        while True:
            await asyncio.sleep(_LOOK_S)
            with suppress(RadioError):
                if new := (await self._look()).names - self._known:
                    why = "the agent starts afresh to take it in"
                    _log.info("interface appeared", interfaces=sorted(new), why=why)
                    return

    def close(self) -> None:
        self._backend.close()

    async def _look(self) -> Census:
        return census(await self._backend.interfaces(), self._config, self._anchor_was)
