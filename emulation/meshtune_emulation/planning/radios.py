"""A mesh's radios as arrays: where each may go, and which plans would split the mesh.

A plan is a row with a place in `Radios.channels` for each radio. Most methods take a stack of them.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.csgraph import connected_components

from meshtune_agent.core.channel import RADAR_CHECK_S, Channel
from meshtune_agent.errors import InputError
from meshtune_controller import channel_plan, propagation
from meshtune_controller.countries import rules_of
from meshtune_controller.radio_plan import RadioPlan, plan_radios
from meshtune_controller.scenario import Router, Scenario
from meshtune_emulation.layout import lay_out
from meshtune_emulation.medium.hearing import Flags, Indices

Plans = Indices
# A router's id, and the radio's number there.
RadioName = tuple[str, int]
Levels = NDArray[np.float32]

# A plan relies on no link that a fade would break, unless the mesh does so already.
_FIRM_DBM = -82


def radar_check_s(mesh: Scenario, channel: Channel) -> float:
    """ETSI EN 301 893 asks for ten minutes among the weather radars."""
    shared = channel_plan.radar_subchannels(mesh.standard, channel)
    is_long = rules_of(mesh.country).is_etsi and shared & {120, 124, 128}
    return RADAR_CHECK_S * (10 if is_long else bool(shared))


def levels(values: ArrayLike) -> Levels:
    """Single precision is twice as quick, and ample for decibels."""
    return np.asarray(values, dtype=np.float32)


class Limits(NamedTuple):
    """The operator's."""

    pinned: frozenset[RadioName] = frozenset()
    banned: frozenset[int] = frozenset()
    dfs: bool = True


class Radios:
    def __init__(self, mesh: Scenario, limits: Limits) -> None:
        self.mesh, self.nodes = mesh, lay_out(mesh)
        by_router = plan_radios(mesh)
        self.listed = [(router, plan) for router in mesh.routers for plan in by_router[router.id]]
        if not self.listed:
            raise InputError("this mesh has no radio")
        self.names = [(router.id, plan.number) for router, plan in self.listed]
        self.router = np.array([node.index for node in self.nodes for _ in node.radios])
        self.channels = sorted({each for _, plan in self.listed for each in plan.channels})
        self.index = index = {channel: i for i, channel in enumerate(self.channels)}
        self.primary = np.array([channel.subchannel for channel in self.channels])
        self.width_mhz = np.array([channel.width_mhz for channel in self.channels])
        self.today: Plans = np.array([index[plan.channel] for _, plan in self.listed])
        self.band = np.array([plan.channel.band for _, plan in self.listed])
        # These three are by radio, then channel.
        hardware = [radio for node in self.nodes for radio in node.radios]
        self.power_dbm = levels([[r.power_on(c) for c in self.channels] for r in hardware])
        self.footprint = np.array([self._footprints(plan) for _, plan in self.listed])
        self.allowed = np.array([self._choices(i, limits) for i in range(len(self.listed))])
        self.check_s = np.array([radar_check_s(mesh, channel) for channel in self.channels])
        self.overlaps = np.array([[a.overlaps(b) for b in self.channels] for a in self.channels])
        self._together = self.router[:, None] == self.router
        self._twins = np.argwhere(np.triu(self._together, 1)).T
        self._owns = np.eye(len(mesh.routers), dtype=np.float32)[self.router]
        place = {router.id: i for i, router in enumerate(mesh.routers)}
        self.cable_mbps = np.zeros((len(place), len(place)))
        for cable in sorted(mesh.cables, key=lambda cable: cable.mbps):
            ends = [place[cable.a], place[cable.b]]
            self.cable_mbps[ends, ends[::-1]] = cable.mbps
        self._cabled = levels(np.eye(len(place)) + (self.cable_mbps > 0))
        self._find_links()
        self._bonds = [self._bond(members) for members in self._backbones()]
        # A radio cannot leave a backbone that has no cable and no router with two radios.
        self.moves_with_its_cell: Flags = np.any(self.wds, axis=0)
        for members, _, _ in () if mesh.cables else self._bonds:
            has_twins = self._owns[members].sum(axis=0).max() > 1
            self.moves_with_its_cell |= members & ~self.for_clients & ~has_twins

    def _find_links(self) -> None:
        """The tables here are by two radios."""
        mesh, count = self.mesh, len(self.router)
        self.meshes = np.array([plan.meshes for _, plan in self.listed])
        self.wds = np.zeros((count, count), dtype=np.bool_)
        for i, (router, plan) in enumerate(self.listed):
            if router.wds_parent and plan.parent_radio is not None:
                ends = [i, self.names.index((router.wds_parent, plan.parent_radio))]
                self.wds[ends, ends[::-1]] = True
        extra_db = np.array([propagation.extra_loss_db(mesh, band) for band in self.band])
        loss_db = propagation.loss_matrix_db(mesh)[np.ix_(self.router, self.router)] + extra_db
        self.in_earshot = propagation.MAX_POWER_DBM - loss_db >= propagation.HEARD_DBM
        self.in_earshot &= self.band[:, None] == self.band
        may_peer = (np.outer(self.meshes, self.meshes) | self.wds) & ~self._together
        self.within_reach = may_peer & self.in_earshot
        self.loss_db = levels(np.where(self.within_reach, loss_db, propagation.OUT_OF_REACH_DB))
        # Radios of different families never meet, on any channel.
        self.family = connected_components(self.within_reach | self.wds, directed=False)[1]
        all_cabled = connected_components(self._cabled, directed=False)[0] == 1
        serves = np.array([bool(plan.access_point) or not plan.meshes for _, plan in self.listed])
        self.for_clients = serves & (all_cabled | ~self.within_reach.any(axis=0))

    def signal_dbm(self, plans: Plans) -> Levels:
        """By plan, sender and receiver. Only peers receive anything."""
        power_dbm = self.power_dbm[np.arange(len(self.router)), plans]
        signal_dbm: Levels = power_dbm[:, :, None] - self.loss_db
        primary = self.primary[plans]
        heard = signal_dbm >= propagation.HEARD_DBM
        peers = (primary[:, :, None] == primary[:, None]) & heard & heard.transpose(0, 2, 1)
        return np.where(peers, signal_dbm, np.float32(-propagation.OUT_OF_REACH_DB))

    def faults(self, plans: Plans) -> Indices:
        """How many of each plan's radios are where they must not be."""
        counts: Indices = (~self.allowed[np.arange(len(self.router)), plans]).sum(axis=1)
        return counts

    def are_sound(self, plans: Plans) -> Flags:
        """Routers that are joined today stay joined, and no router's own radios come to clash."""
        sound: Flags = np.all(self._clashing(plans) <= self._clashing(self.today[None]), axis=1)
        stations, parents = (self.primary[plans[:, ends]] for ends in np.nonzero(self.wds))
        sound &= np.all(stations == parents, axis=1)
        signal_dbm = self.signal_dbm(plans)
        for members, least_dbm, today in self._bonds:
            sound &= (self._joined(signal_dbm, members, least_dbm) >= today).all(axis=(1, 2))
        return sound

    def tuned(self, plan: Plans) -> Scenario:
        """The mesh, starting on `plan`."""
        texts = map(channel_plan.tuning_text, (self.channels[each] for each in plan))
        by_name = dict(zip(self.names, texts, strict=True))

        def started(router: Router) -> Router:
            starts = tuple(by_name[router.id, n] for n in range(router.radio_count))
            return router.model_copy(update={"start_channels": starts or None})

        return self.mesh.model_copy(update={"routers": tuple(map(started, self.mesh.routers))})

    def by_name(self, plan: Plans) -> dict[RadioName, Channel]:
        return {name: self.channels[each] for name, each in zip(self.names, plan, strict=True)}

    def named(self, channels: Mapping[RadioName, Channel]) -> Plans:
        """The reverse, or today's if that is unsound. A radio that is new keeps out of the way."""
        plan, is_named = self.today.copy(), np.array([name in channels for name in self.names])
        plan[is_named] = [self.index[channels[name]] for name in self.names if name in channels]
        for radio in np.flatnonzero(~is_named):
            own, others = plan[is_named & self._together[radio]], plan[is_named]
            rivals, clashes = (self.overlaps[:, each].sum(axis=1) for each in (others, own))
            plan[radio] = np.lexsort((rivals, -self.width_mhz, clashes, ~self.allowed[radio]))[0]
        return plan if self.are_sound(plan[None])[0] else self.today

    def _footprints(self, plan: RadioPlan) -> list[int]:
        """Its access point's channel. That has the radio's width, unless it has one of its own."""
        own_mhz = plan.access_point.width_mhz if plan.access_point else None
        around = (channel_plan.widest_around(c, own_mhz or 0, plan.channels) for c in self.channels)
        return [self.index[each] if each else i for i, each in enumerate(around)]

    def _choices(self, radio: int, limits: Limits) -> list[bool]:
        mesh, (router, plan) = self.mesh, self.listed[radio]
        if self.names[radio] in limits.pinned:
            return [channel == plan.channel for channel in self.channels]
        coming = {event.target for event in mesh.events if event.action == "radar_on"}
        barred = {*limits.banned, *rules_of(mesh.country).closed} | {
            radar.channel
            for radar in mesh.radars
            if (radar.active or radar.id in coming)
            and (radar.routers is None or router.id in radar.routers)
        }

        def may_use(channel: Channel, beside: int) -> bool:
            taken = max(channel, self.channels[beside])
            return barred.isdisjoint(taken.subchannels) and (
                limits.dfs or not radar_check_s(mesh, taken)
            )

        own = {channel for channel in plan.channels if channel.band == plan.channel.band}
        choices = [
            channel in own and may_use(channel, beside)
            for channel, beside in zip(self.channels, self.footprint[radio].tolist(), strict=True)
        ]
        if not any(choices):
            raise InputError(
                f"radio {plan.number} of {router.id} has no channel that is free of bans and radar"
            )
        return choices

    def _clashing(self, plans: Plans) -> Flags:
        ones, others = self._twins
        clashing: Flags = self.overlaps[plans[:, ones], plans[:, others]]
        return clashing

    def _backbones(self) -> Iterator[Flags]:
        """Sets of radios, each of which must go on joining the routers that it joins today.

        They are all the radios, and those of the anchors' band, which agents need as a common
        channel. In a bridge every band moves as a whole. A cable may stand in for any of them.
        """
        yield np.ones(len(self.router), dtype=np.bool_)
        bands = self.band[self.meshes]
        anchors = np.unique(self.router[self.meshes], return_index=True)[1]
        is_bridged = self.mesh.base_routing == "bridged"
        for band in np.unique(bands) if is_bridged else np.sort(bands[anchors])[:1]:
            members = self.meshes & (self.band == band)
            has_earlier = np.tril(self._together & members, -1).any(axis=1)
            # Where some router has only one radio there, a relay's second may be its way in.
            all_have_two = set(self.router[members & has_earlier]) == set(self.router[members])
            yield members & ~has_earlier if all_have_two else members

    def _bond(self, members: Flags) -> tuple[Flags, int, Flags]:
        """With the strongest signal by which they do so, and whom they join."""
        signal_dbm = self.signal_dbm(self.today[None])
        levels_dbm = range(int(propagation.HEARD_DBM), _FIRM_DBM + 1)
        joined = {dbm: self._joined(signal_dbm, members, dbm) for dbm in levels_dbm}
        today = joined[levels_dbm[0]]
        return members, max(dbm for dbm in levels_dbm if (joined[dbm] == today).all()), today

    def _joined(self, signal_dbm: Levels, members: Flags, least_dbm: int) -> Flags:
        """By plan and two routers."""
        firm = signal_dbm >= least_dbm
        owns = self._owns * members[:, None]
        reach = owns.T @ (firm & firm.transpose(0, 2, 1)).astype(np.float32) @ owns + self._cabled
        for _ in range(len(self._cabled).bit_length()):
            reach = np.minimum(reach @ reach, 1)
        joined: Flags = reach > 0
        return joined
