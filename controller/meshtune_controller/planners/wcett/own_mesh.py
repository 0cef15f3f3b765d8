"""A user's mesh as a problem, and a plan's channels as a scenario again."""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from meshtune_agent.core.channel import Channel
from meshtune_agent.errors import InputError
from meshtune_controller.planners.hardware import separate_channels
from meshtune_controller.planners.labels import labels_of
from meshtune_controller.planners.wcett.instances import MAX_DEMANDS, MAX_GRID
from meshtune_controller.planners.wcett.problem import (
    NODE_POWER_MW,
    Array,
    Carrier,
    Demand,
    Indices,
    Plan,
    Problem,
)
from meshtune_controller.planners.wcett.radio import Graph, own_gain, quiet_ett_ms
from meshtune_controller.propagation import (
    NOISE_DBM,
    extra_loss_db,
    loss_matrix_db,
    path_loss_db,
    positions_m,
)
from meshtune_controller.radio_plan import RadioPlan, plan_radios
from meshtune_controller.scenario import GATEWAY, Scenario
from meshtune_controller.topology.graph import radio_pairs

# Of the table of gains, so that the arithmetic stays in the processor's cache.
_ROWS_AT_ONCE = 16
# Of a link on no demand's best path, which is likely to stay idle.
_IDLE_LOAD = 1e-3
# For each radio of a router, the anchor first: the channels that it may take, as indices.
_Radios = list[frozenset[int]]


def mesh_problem(mesh: Scenario) -> Problem:
    """The model takes a channel per link as given, so this also gives each link one."""
    if len(mesh.routers) > MAX_GRID**2:
        raise InputError(f"WCETT is planned for {MAX_GRID**2} routers at most")
    demands = _demands(mesh)
    plans = list(plan_radios(mesh).values())
    channels = _channels(mesh, plans)
    radios = _usable(plans, channels)
    pairs = [(a, b) for a, b in radio_pairs(mesh) if _meet(radios[a], radios[b])]
    sender, receiver = np.array(pairs + [(b, a) for a, b in pairs], dtype=np.intp).reshape(-1, 2).T
    carriers = tuple(_carrier(mesh, channel) for channel in channels)
    problem = Problem(
        labels_of(mesh), _gains(mesh), sender, receiver, 0 * sender, carriers, demands
    )
    quiet_paths = Graph(problem).required_paths(quiet_ett_ms(problem), demands)
    problem = replace(problem, quiet_paths=quiet_paths)
    return replace(problem, channel=_assign_channels(problem, radios))


def planned_mesh(mesh: Scenario, problem: Problem, plan: Plan) -> Scenario:
    """Each radio that a path uses is held to its channel. A scenario has no paths or powers."""
    plans = list(plan_radios(mesh).values())
    channels = _channels(mesh, plans)
    used: list[set[int]] = [set() for _ in plans]
    for link in {link for path in plan.paths for link in path}:
        for end in (problem.sender[link], problem.receiver[link]):
            used[end].add(int(problem.channel[link]))
    routers = []
    for router, radios, usable, own in zip(
        mesh.routers, plans, _usable(plans, channels), used, strict=True
    ):
        for channel in sorted(own):
            _hold(usable, channel)
        lists = {
            radio.number: tuple(channels[min(held)].subchannels)
            if len(held) == 1 and held <= own
            else tuple(dict.fromkeys(channel.subchannel for channel in radio.channels))
            for radio, held in zip(radios, usable, strict=True)
        }
        listed = tuple(lists[number] for number in sorted(lists)) or None
        routers.append(router.model_copy(update={"radio_channels": listed, "start_channels": None}))
    # Routing on the anchor alone would leave the planned channels idle.
    routing = mesh.routing_under("radios")
    return mesh.model_copy(update={"routers": tuple(routers), "base_routing": routing})


def _demands(mesh: Scenario) -> tuple[Demand, ...]:
    ends = {router.id: (i,) for i, router in enumerate(mesh.routers)}
    gateways = tuple(i for i, router in enumerate(mesh.routers) if router.gateway)
    if not gateways and any(GATEWAY in (flow.source, flow.target) for flow in mesh.flows):
        raise InputError("flows need a gateway, and there is none: name one with --gateway")
    every = (
        Demand(ends.get(flow.source, gateways), ends.get(flow.target, gateways), flow.mbps)
        for flow in mesh.flows
    )
    demands = tuple(d for d in every if d.mbps and set(d.sources).isdisjoint(d.targets))
    if not demands:
        raise InputError("no flow crosses the mesh: give --flows")
    if len(demands) > MAX_DEMANDS:
        raise InputError(f"WCETT is planned for {MAX_DEMANDS:,} flows at most: give --flows")
    return demands


def _channels(mesh: Scenario, plans: list[list[RadioPlan]]) -> list[Channel]:
    """The anchors' first, and then all others that keep clear of them."""
    anchors = list(dict.fromkeys(radios[0].channel for radios in plans if radios))
    others = [c for c in separate_channels(mesh) if c not in anchors]
    if mesh.standard != "a":
        others = [c for c in others if not any(map(c.overlaps, anchors))]
    return anchors + others


def _carrier(mesh: Scenario, channel: Channel) -> Carrier:
    bandwidth_mhz = channel.width_mhz * (1 if mesh.standard == "a" else 2)
    noise_mw = 10 ** ((NOISE_DBM + extra_loss_db(mesh, channel.band)) / 10)
    return Carrier(channel.subchannel, bandwidth_mhz, noise_mw * bandwidth_mhz / 20)


def _usable(plans: list[list[RadioPlan]], channels: list[Channel]) -> list[_Radios]:
    """The anchor stays where it starts."""
    # Routers of one kind share their tuples of channels, which are slow to hash.
    kinds = {id(radio.channels): radio.channels for radios in plans for radio in radios}
    free = {
        kind: frozenset(i for i, channel in enumerate(channels) if channel in allowed)
        for kind, allowed in kinds.items()
    }
    return [
        [frozenset([channels.index(radio.channel)]) for radio in radios[:1]]
        + [free[id(radio.channels)] for radio in radios[1:]]
        for radios in plans
    ]


def _meet(a: _Radios, b: _Radios) -> bool:
    """On their anchors, or else on one's anchor, for which the other then keeps a radio."""
    return a[0] == b[0] or _hold(a, min(b[0])) or _hold(b, min(a[0]))


def _hold(radios: _Radios, channel: int) -> bool:
    """Gives `channel` the radio with the least choice, unless it has one. False if none can."""
    able = [i for i, radio in enumerate(radios) if channel in radio]
    if able:
        radios[min(able, key=lambda i: len(radios[i]))] = frozenset([channel])
    return bool(able)


def _gains(mesh: Scenario) -> Array:
    xy = positions_m(mesh)
    gain = loss_matrix_db(mesh) if mesh.links else np.empty((len(xy), len(xy)))
    for first in range(0, len(xy), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        loss_db = gain[rows] if mesh.links else path_loss_db(cdist(xy[rows], xy))
        gain[rows] = np.exp(loss_db * (-np.log(10) / 10))
    if not mesh.links:
        # A router with no radio needs no position.
        unplaced = np.isnan(xy[:, 0])
        gain[unplaced], gain[:, unplaced] = 0, 0
    np.fill_diagonal(gain, 0)
    return gain


def _assign_channels(problem: Problem, radios: list[_Radios]) -> Indices:
    """Busiest pair first, each where it would carry most, of the channels both ends can take."""
    count = len(problem.sender) // 2
    load = Counter(link % count for d in problem.demands for link in problem.quiet_paths[d])
    ends = list(zip(problem.sender.tolist(), problem.receiver.tolist(), strict=True))
    gains = own_gain(problem).tolist()
    ranked = sorted(range(count), key=lambda pair: (-load[pair], -gains[pair]))
    heard = np.zeros((len(radios), len(problem.carriers)))
    _, bandwidth_mhz, noise_mw = np.array(problem.carriers).T
    channel = np.zeros(count, dtype=np.intp)
    options = [frozenset[int]().union(*each) for each in radios]
    for pair in ranked:
        a, b = ends[pair]
        shared = sorted(options[a] & options[b])
        chosen = shared[0]
        if len(shared) > 1:
            sinr = gains[pair] / (noise_mw / NODE_POWER_MW + heard[a] + heard[b])
            chosen = max(shared, key=(bandwidth_mhz * np.log1p(sinr)).tolist().__getitem__)
        channel[pair] = chosen
        for end in (a, b):
            if {chosen} not in radios[end]:
                _hold(radios[end], chosen)
                options[end] = frozenset[int]().union(*radios[end])
        if load[pair]:
            heard[:, chosen] += (problem.gain[a] + problem.gain[b]) * load[pair]
        else:
            heard[a, chosen] += gains[pair] * _IDLE_LOAD
            heard[b, chosen] += gains[pair] * _IDLE_LOAD
    return np.concatenate([channel, channel])
