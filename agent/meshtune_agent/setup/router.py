"""Advice from this router's own radios and network. Changes nothing."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from meshtune_agent.config.schema import Config
from meshtune_agent.errors import HostError
from meshtune_agent.radio import channels, inventory
from meshtune_agent.radio.config import RadioConfig
from meshtune_agent.radio.driver import RadioError
from meshtune_agent.radio.hardware import Interface
from meshtune_agent.radio.inventory import MeshPoint
from meshtune_agent.radio.system import working_backend
from meshtune_agent.setup import countries, network
from meshtune_agent.setup.advice import NO_MESH, Advice, MeshRadio

_CHANNELS_PER_20_MHZ = 4


class Router(NamedTuple):
    advice: Advice
    # The interface that makes it a gateway.
    uplink: str | None


async def examine(config: Config) -> Router:
    """As the agent would find it under this configuration."""
    if config.radios.driver in ("none", "emulated"):
        raise HostError(f"radios.driver is {config.radios.driver}, so there is no radio to set up")
    try:
        with contextlib.closing(await working_backend(config.radios)) as backend:
            points = await inventory.find(backend, config.radios)
            country = channels.country_in_force(await backend.domains())
            everything = await backend.interfaces()
    except RadioError as error:
        raise HostError(f"{error}. For another router's file, use `setup --from FILE`") from None
    names = [point.interface.name for point in points if point.meshes]
    radios = [_radio(point, everything, config.radios, point is points[0]) for point in points]
    forwards = any(point.home.parameters.get("mesh_fwding") for point in points)
    notes = countries.notes(country, {radio.band for radio in radios})
    advice = Advice(radios, network.fit(names, forwards) if names else NO_MESH, country, notes)
    return Router(advice, network.uplink([*names, *(cable.interface for cable in config.cables)]))


def _radio(
    point: MeshPoint, everything: Sequence[Interface], config: RadioConfig, is_first: bool
) -> MeshRadio:
    tuning, obstacle = point.home.tuning, point.stays_because
    is_root = any(vlan.is_wds for vlan in inventory.vlans_of([point.interface], everything))
    return MeshRadio(
        device=point.interface.name,
        band=tuning.channel.band,
        channel=tuning.channel.primary,
        width_mhz=tuning.width_mhz,
        is_anchor=is_first and point.meshes,
        has_access_point=bool(point.access_points),
        bridged=point.bridge is not None,
        may_use_dfs=any(map(point.needs_dfs, point.tunings.values())),
        scans=config.scan,
        may_narrow=config.choose_width,
        meshes=point.meshes,
        duty=None if point.meshes else "wds_root" if is_root else "clients",
        obstacle=str(obstacle) if obstacle else None,
        remarks=() if obstacle else tuple(_remarks(point, config)),
    )


def _remarks(point: MeshPoint, config: RadioConfig) -> Iterator[str]:
    by_width: dict[int, list[int]] = defaultdict(list)
    for tuning in point.tunings.values():
        by_width[tuning.width_mhz].append(tuning.channel.primary)
    choices = (f"{_runs(sorted(by_width[width]))} at {width} MHz" for width in sorted(by_width))
    yield f"It may use {'; '.join(choices)}."
    if point.home.tuning.channel.band == 5 and config.allow_dfs and not point.handles_dfs:
        yield f"DFS channels stay closed, as nothing would detect radar: {point.dfs_mend}."


def _runs(numbers: Sequence[int]) -> str:
    """36, 40, 44 and 149 as `36-44, 149`."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][-1] + _CHANNELS_PER_20_MHZ:
            runs[-1].append(number)
        else:
            runs.append([number])
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
