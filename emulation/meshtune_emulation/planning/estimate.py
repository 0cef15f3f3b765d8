"""A quick guess at each home's speed under many plans at once, to steer a search.

It is the medium's model of aggregation with one link for each router, and flows that share fairly.
It is some hundred times quicker than the simulator. No figure of its own is ever shown.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from meshtune_agent.core.channel import Channel
from meshtune_controller import propagation
from meshtune_controller.scenario import GATEWAY
from meshtune_emulation.medium import aggregation, ether, overlap
from meshtune_emulation.medium.aggregation import FIT
from meshtune_emulation.medium.hearing import ENERGY_DBM, Indices
from meshtune_emulation.medium.rates import Floats
from meshtune_emulation.planning.radios import Levels, Plans, Radios, levels
from meshtune_emulation.planning.routes import Goodput, Routing, Trees

_ROUNDS = 8
# Of a turn of 3 ms, as aggregates make.
_PERSISTENCE = 3000 / (3000 + FIT.even_turn_us)
_NEPERS_PER_DB = float(np.log(10) / 10)
_LEAST_MBPS = 0.01
# What it is worth, beside a like gain in speed, to have air to spare.
_HEADROOM_WORTH = 0.03


def utility(mbps: Floats) -> Floats:
    """Of homes' speeds, in the last axis. The typical home and the total count alike."""
    mbps = np.maximum(mbps, _LEAST_MBPS)
    worth: Floats = (np.log(mbps).mean(axis=-1) + np.log(mbps.sum(axis=-1))) / 2
    return worth


class _Senders(NamedTuple):
    """By plan, then sender."""

    place: Indices
    channel: Indices
    power_dbm: Levels


class _Effects(NamedTuple):
    """By plan, link and other sender."""

    # The share of the other's time that the link waits out,
    defers: Levels
    # how exposed its frames are to the other, and that times the share of its rate that survives,
    hidden: Levels
    survives: Levels
    # and whether the other makes it send narrower frames.
    narrows: Levels


class Estimate:
    def __init__(self, radios: Radios) -> None:
        """Every flow and every active interferer of the mesh is on."""
        self.radios, mesh = radios, radios.mesh
        place = {router.id: i for i, router in enumerate(mesh.routers)}
        self._wanted_mbps = np.zeros(len(place))
        for flow in mesh.flows:
            for end in {flow.source, flow.target} - {GATEWAY}:
                self._wanted_mbps[place[end]] += flow.mbps
        down_mbps = sum(flow.mbps for flow in mesh.flows if flow.source == GATEWAY)
        self._downloads = 2 * down_mbps >= self._wanted_mbps.sum()
        gateways = [i for i, router in enumerate(mesh.routers) if router.gateway]
        self._goodput = Goodput(radios)
        roots = gateways or [int(self._wanted_mbps.argmax())]
        self.routing = Routing(radios, self._goodput, roots, self._downloads)
        uplinks = [
            r.uplink_mbps if self._downloads else r.uplink_up_mbps or r.uplink_mbps
            for r in mesh.routers
        ]
        self._wired_mbps = radios.cable_mbps + np.diag(uplinks)
        active = [each for each in mesh.interferers if each.active and each.duty]
        others = [ether.as_foreigner(mesh, each, len(place) + i) for i, each in enumerate(active)]
        channels = radios.channels + [each.channel for each in others]
        self._others = _Senders(
            np.array([each.place for each in others], dtype=np.intp),
            np.arange(len(radios.channels), len(channels)),
            levels([each.power_dbm for each in others]),
        )
        served = {i: p.access_point for i, (_, p) in enumerate(radios.listed) if p.access_point}
        self._serving = np.array(list(served), dtype=np.intp)
        duty = [each.airtime for each in served.values()] + [each.duty for each in others]
        turn_us = [propagation.FOREIGN_FRAME_US] * len(served) + [each.turn_us for each in others]
        self._duty = levels(duty)
        self._claims = levels(
            [d * t / (t + FIT.even_turn_us) for d, t in zip(duty, turn_us, strict=True)]
        )
        loss_db = propagation.loss_matrix_db(mesh)
        self._loss_db = propagation.with_interferers_db(mesh, loss_db, active).astype(np.float32)
        self._extra_db = levels([propagation.extra_loss_db(mesh, c.band) for c in channels])
        self._doublings = np.log2(levels([channel.width_mhz / 20 for channel in channels]))
        tables = _tables(tuple(channels), mesh.standard != "a")
        self._within_db, self._on_primary_db, self._deference, self._safety = tables

    def worth(self, plans: Plans) -> Floats:
        trees = self.routing.trees(plans)
        below = trees.below().astype(np.float32)
        sender, receiver = (trees.upper, trees.lower)[:: 1 if self._downloads else -1]
        mbps, load = self._speeds(plans, trees, below, sender, receiver)
        homes = self._wanted_mbps > 0
        headroom = -np.log(np.clip(load[:, homes], 0.3, 1)).mean(axis=1)
        worth: Floats = utility(mbps[:, homes].astype(np.float64)) + _HEADROOM_WORTH * headroom
        return worth

    def _speeds(
        self, plans: Plans, trees: Trees, below: Levels, sender: Indices, receiver: Indices
    ) -> tuple[Levels, Levels]:
        """Each home's, and the load of the fullest link on its way."""
        radios, rows = self.radios, np.arange(len(plans))[:, None]
        count, aerial = below.shape[1], sender >= 0
        channel = np.minimum(plans[rows, sender], plans[rows, receiver])
        links = _Senders(
            radios.router[sender], channel, radios.power_dbm[sender, plans[rows, sender]]
        )
        signal_dbm = links.power_dbm - radios.loss_db[sender, receiver]
        link_mbps = np.maximum(self._goodput.mbps(channel, signal_dbm), 1)
        effects = self._effects(plans, links, radios.router[receiver], signal_dbm, link_mbps)
        ours = _Effects(*(each[:, :, :count] for each in effects))
        # Links of one radio share its time, and never collide.
        own = sender[:, :, None] == sender[:, None]
        waits = np.where(own, np.float32(1), ours.defers * np.float32(_PERSISTENCE))
        exposure = np.concatenate([each * ~own for each in ours[1:]], axis=1)
        foreign_wait = effects.defers[:, :, count:] @ self._claims
        foreign_wait = foreign_wait / (1 + 0.3 * foreign_wait)
        absent = FIT.overlap * np.log1p(-np.minimum(1.3 * self._duty, 0.98))
        foreign = np.concatenate([each[:, :, count:] @ absent for each in effects[1:]], axis=1)
        free = np.maximum(1 - foreign_wait, 1 - FIT.most_deferred)
        wired_mbps = self._wired_mbps[trees.parent, np.arange(count)].astype(np.float32)
        wanted = (self._wanted_mbps * trees.reached).astype(np.float32)
        mbps, efficiency = np.minimum(wanted, 10), np.ones_like(link_mbps)
        for number in range(_ROUNDS):
            carried = _times(below, mbps)
            airtime = aerial * carried / (link_mbps * efficiency)
            load = np.where(
                aerial, _times(waits, airtime) / free, carried / np.maximum(wired_mbps, 1e-3)
            )
            fullest = np.maximum((below * load[:, :, None]).max(axis=1), 1e-3)
            mbps = np.minimum(mbps / fullest, wanted)
            if number == _ROUNDS - 1:
                break
            on_air = np.minimum(airtime * _times(below, mbps) / np.maximum(carried, 1e-6), 0.98)
            exposed = _times(exposure, FIT.overlap * np.log1p(-on_air)) + foreign
            hidden, survives, narrows = (exposed[:, i * count : (i + 1) * count] for i in range(3))
            spoiled = -np.expm1(hidden)
            kept = (
                1 - spoiled + spoiled ** (1 + FIT.adaptation) * survives / np.minimum(hidden, -1e-6)
            )
            kept *= 1 + FIT.narrowing * np.expm1(narrows)
            efficiency = (efficiency + 2 * np.maximum(kept, FIT.least)) / 3
        return mbps, fullest

    def _effects(
        self, plans: Plans, links: _Senders, receivers: Indices, signal_dbm: Levels, mbps: Levels
    ) -> _Effects:
        others = self._all_senders(plans, links)
        channel = links.channel[:, :, None]
        pair = channel * len(self._doublings) + others.channel[:, None]
        sent_dbm = others.power_dbm[:, None] - self._extra_db[channel]

        def arriving(places: Indices) -> tuple[Levels, Indices]:
            """Also where to look in the tables, whose second half is for a router's own radios."""
            together = places[:, :, None] == others.place[:, None]
            loss_db = self._loss_db[others.place[:, None], places[:, :, None]]
            return sent_dbm - loss_db, pair + together * (len(self._within_db) // 2)

        at_sender_dbm, at = arriving(links.place)
        on_primary_dbm = at_sender_dbm + self._on_primary_db.take(at)
        beside_dbm = at_sender_dbm + self._within_db.take(at)
        doublings = self._doublings[others.channel][:, None]
        over_db = on_primary_dbm + (3 - FIT.sensed_db_per_doubling) * doublings - FIT.sensed_dbm
        detected = (1 + np.tanh(over_db / (2 * FIT.sensed_spread_db))) / 2
        loud, wide = on_primary_dbm >= ENERGY_DBM, self._doublings[channel] > 0
        strong = wide & (beside_dbm >= aggregation.SECONDARY_DBM)

        def weighed(by_preamble: Levels, secondary: float) -> Levels:
            by_energy = np.maximum(strong * np.float32(secondary), loud)
            share: Levels = np.maximum(detected * by_preamble, by_energy)
            return share

        deference = self._deference.take(pair)
        at_receiver_dbm, at = arriving(receivers)
        noise_dbm = propagation.NOISE_DBM + 3 * self._doublings[channel]
        over_noise_db = np.clip(at_receiver_dbm + self._within_db.take(at) - noise_dbm, -60, 60)
        rise_db = np.log1p(np.exp(over_noise_db * _NEPERS_PER_DB)) / _NEPERS_PER_DB
        left = self._goodput.mbps(channel, signal_dbm[:, :, None] - rise_db) / mbps[:, :, None]
        hidden = (1 - weighed(self._safety.take(pair), FIT.secondary_safety)) * (left < 0.97)
        heard = (deference > 0) & (on_primary_dbm + 3 * doublings >= propagation.HEARD_DBM)
        beside = wide & ~(heard | loud)
        stalls = beside & ~strong & (beside_dbm >= aggregation.STALLING_DBM) & (left < 0.03)
        hidden *= 1 + np.float32(FIT.stalling - 1) * stalls
        narrows = (beside & strong).astype(np.float32)
        return _Effects(weighed(deference, FIT.secondary), hidden, hidden * left, narrows)

    def _all_senders(self, plans: Plans, links: _Senders) -> _Senders:
        """The links, then the access points, then the interferers."""
        radios, serving = self.radios, self._serving
        channel = radios.footprint[serving, plans[:, serving]]
        points = _Senders(radios.router[serving], channel, radios.power_dbm[serving, channel])

        def joined(*parts: Any) -> NDArray[Any]:
            return np.hstack([np.broadcast_to(a, (len(plans), a.shape[-1])) for a in parts])

        return _Senders._make(map(joined, links, points, self._others))


@lru_cache(maxsize=4)
def _tables(channels: tuple[Channel, ...], leaks: bool) -> tuple[Levels, ...]:
    """Flat, by the listener's channel and then the sender's: the power within the channel and on
    its primary, how far the listener defers to a preamble, and how much safety that brings.
    """
    primaries = [channel.at(20) for channel in channels]
    shares = (overlap.spill_db if leaks else overlap.overlap_db, overlap.overlap_db)
    powers = (
        [overlap.table(share, channels, heard_on).T for share in shares]
        for heard_on in (channels, primaries)
    )
    same = overlap.table(Channel.__eq__, primaries, primaries).T
    covers = overlap.table(Channel.overlaps, channels, primaries).T
    weights = (np.maximum(same, covers * w) for w in (FIT.off_primary, FIT.off_primary_safety))
    return (*(levels(each).ravel() for each in powers), *(levels(w).ravel() for w in weights))


def _times(matrices: Levels, vectors: Levels) -> Levels:
    product: Levels = (matrices @ vectors[:, :, None])[:, :, 0]
    return product
