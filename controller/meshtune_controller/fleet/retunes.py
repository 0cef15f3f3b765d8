"""Which radios a plan changes, and whether these routers can take it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import networkx as nx

from meshtune_agent.core.channel import Channel
from meshtune_controller.channel_plan import parse_tuning, tuning_text
from meshtune_controller.fleet.as_scenario import modelled, start_of
from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.mesh import Mesh
from meshtune_controller.fleet.radios import Radio, Setting
from meshtune_controller.scenario import Scenario
from meshtune_controller.topology.wording import some_of

# What every radio of a standard can do.
_SURE_MHZ = {"a": 20, "n": 40}


class UnfitError(Exception):
    """Nothing is changed."""


class Retune(NamedTuple):
    router: Router
    radio: Radio
    to: Channel
    setting: Setting

    def __str__(self) -> str:
        return f"{self.radio.interface} {tuning_text(self.radio.channel)} -> {tuning_text(self.to)}"

    def has_arrived(self, radio: Radio | None) -> bool:
        """hostapd may swap the two halves of 40 MHz, and picks for itself under `auto`."""
        if radio is None:
            return False
        pair = radio.channel.at(min(radio.channel.width_mhz, 40)).subchannels
        return self.to.subchannel in pair or not self.setting.channel.isdecimal()


def retunes_for(plan: Scenario, mesh: Mesh) -> list[Retune]:
    routers = _by_id(plan, mesh)
    retunes: list[Retune] = []
    for entry in plan.routers:
        router, targets = routers[entry.id], list(map(parse_tuning, entry.start_channels or ()))
        radios = modelled(router)
        for band in {radio.channel.band for radio in radios} if targets else ():
            here = [radio for radio in radios if radio.channel.band == band]
            there = [target for target in targets if target.band == band]
            if len(here) != len(there) or len(radios) != len(targets):
                raise UnfitError(
                    f"{router.host} has other radios than in the plan; survey it again"
                )
            changes = (_retune(router, *each, plan) for each in zip(here, there, strict=True))
            retunes += filter(None, changes)
    _check_links(retunes, mesh, [(routers[link.a], routers[link.b]) for link in plan.links])
    return sorted(retunes, key=lambda each: (mesh.routers.index(each.router), each.to))


def check_peers(retunes: Sequence[Retune], mesh: Mesh) -> None:
    for retune in retunes:
        strangers = [peer.mac for peer in retune.radio.peers if peer.mac in mesh.strangers]
        if strangers and retune.to.primary != retune.radio.channel.primary:
            raise UnfitError(
                f"{retune.router.host} {retune} would leave behind {some_of(strangers)}, "
                "which is not among the hosts that answered"
            )


def links_kept(retunes: Sequence[Retune], mesh: Mesh) -> Iterator[tuple[Radio, Radio]]:
    """The radio links whose ends will share a primary."""
    after = {retune.radio: retune.to for retune in retunes}
    for a, b in mesh.radio_links.edges:
        if after.get(a, a.channel).subchannel == after.get(b, b.channel).subchannel:
            yield a, b


def _by_id(plan: Scenario, mesh: Mesh) -> Mapping[str, Router]:
    """A survey names a router by its host name, with the end of a MAC address if that is shared."""
    found = {}
    for entry in plan.routers:
        named = [r for r in mesh.routers if entry.id in (r.text("hostname")[:64], r.default_name)]
        if len(named) != 1:
            raise UnfitError(
                f"the plan's router {entry.id} is {'more than one of' if named else 'not among'} "
                "the hosts that answered"
            )
        found[entry.id] = named[0]
    return found


def _retune(router: Router, radio: Radio, target: Channel, plan: Scenario) -> Retune | None:
    now = radio.channel
    widest_mhz = max(now.width_mhz, _SURE_MHZ.get(radio.standard, 80))
    target = target.at(min(target.width_mhz, widest_mhz))
    if target in (now, start_of(radio, plan.width_mhz)):
        return None
    htmode = radio.setting.htmode
    family = re.sub("[0-9+-]", "", htmode) or "HT"
    if target.width_mhz > 40 and family == "HT":
        family = "VHT"
    # The side that suited the old channel may not exist on the new one.
    if target.width_mhz != now.width_mhz or htmode.endswith(("+", "-")):
        htmode = f"{family}{target.width_mhz}"
    retune = Retune(router, radio, target, Setting(str(target.primary), htmode))
    spanned = target.at(20).subchannels if target.band == 2 else target.subchannels
    if not (radio.can_move and set(spanned) <= set(radio.spectrum)):
        why = "that channel is not open to it" if radio.can_move else radio.obstacle
        raise UnfitError(f"{router.host} {retune}: {why}")
    return retune


def _check_links(
    retunes: Sequence[Retune], mesh: Mesh, in_reach: Sequence[tuple[Router, Router]]
) -> None:
    check_peers(retunes, mesh)
    kept = set(links_kept(retunes, mesh))
    for a, b in set(mesh.radio_links.edges) - kept:
        if "station" in (a.kind, b.kind):
            hosts = " and ".join(str(mesh.owner[radio].host) for radio in (a, b))
            raise UnfitError(f"{hosts} have a WDS link, and the plan gives its ends two channels")
    after = {retune.radio: retune.to for retune in retunes}

    def primaries(router: Router) -> set[int]:
        return {after.get(radio, radio.channel).subchannel for radio in router.radios}

    joined: nx.Graph[Router] = nx.Graph()
    joined.add_nodes_from(mesh.routers)
    joined.add_edges_from((cable.a, cable.b) for cable in mesh.cables)
    joined.add_edges_from((mesh.owner[a], mesh.owner[b]) for a, b in kept)
    joined.add_edges_from((a, b) for a, b in in_reach if primaries(a) & primaries(b))
    for a, b in mesh.radio_links.edges:
        if not nx.has_path(joined, one := mesh.owner[a], other := mesh.owner[b]):
            raise UnfitError(f"the plan would cut {one.host} off from {other.host}")
