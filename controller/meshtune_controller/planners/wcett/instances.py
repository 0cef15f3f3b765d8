"""Problems from the paper's grid, or from a user's mesh."""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from meshtune_agent.errors import InputError
from meshtune_controller.generators import Point, grid_points
from meshtune_controller.planners.labels import labels_of
from meshtune_controller.planners.wcett.problem import Demand, Indices, Problem
from meshtune_controller.planners.wcett.radio import Graph, quiet_ett_ms
from meshtune_controller.propagation import NOISE_DBM, loss_matrix_db
from meshtune_controller.scenario import GATEWAY, Scenario
from meshtune_controller.topology.graph import radio_links

MAX_GRID = 64
MAX_DEMANDS = 500
GRID_MBPS = 4.0

_SPACING_M = 50.0
_PATH_LOSS_EXPONENT = 3
# The paper's 1e-8 W, which is −50 dBm and not the −80 dBm that it also states.
_GRID_NOISE_MW = 1e-5


def grid_places(side: int) -> list[Point]:
    return [(x * _SPACING_M, y * _SPACING_M) for x, y in grid_points(side, side)]


def grid_problem(side: int, demands: int, channels: int, mbps: float = GRID_MBPS) -> Problem:
    """Corner to corner. A link's channel is x + y of its lower left end, modulo `channels`."""
    places = np.array(grid_places(side))
    distance = cdist(places, places)
    sender, receiver = np.nonzero(distance == _SPACING_M)
    np.fill_diagonal(distance, np.inf)
    lower_left = np.minimum(sender, receiver)
    return Problem(
        names=tuple(f"r{node}" for node in range(side * side)),
        gain=np.power(distance, -_PATH_LOSS_EXPONENT, out=distance),
        noise_mw=_GRID_NOISE_MW,
        sender=sender,
        receiver=receiver,
        channel=(lower_left % side + lower_left // side) % channels,
        channel_names=tuple(range(channels)),
        demands=(Demand((0,), (side * side - 1,), mbps),) * demands,
    )


def mesh_problem(mesh: Scenario) -> Problem:
    """The model takes a channel per link as given, so this also gives each link one."""
    if len(mesh.routers) > MAX_GRID**2 or len(mesh.flows) > MAX_DEMANDS:
        raise InputError(
            f"WCETT is planned for {MAX_GRID**2} routers and {MAX_DEMANDS} flows at most"
        )
    index = {router.id: i for i, router in enumerate(mesh.routers)}
    ends = {name: (i,) for name, i in index.items()}
    gateways = tuple(index[router.id] for router in mesh.routers if router.gateway)
    demands = tuple(
        demand
        for flow in mesh.flows
        for demand in [
            Demand(ends.get(flow.source, gateways), ends.get(flow.target, gateways), flow.mbps)
        ]
        if flow.mbps and set(demand.sources).isdisjoint(demand.targets)
    )
    if not gateways and any(GATEWAY in (flow.source, flow.target) for flow in mesh.flows):
        raise InputError("flows need a gateway, and there is none: name one with --gateway")
    if not demands:
        raise InputError("no flow crosses the mesh: give --flows")
    pairs = [(index[link.a], index[link.b]) for link in radio_links(mesh)]
    anchors = [_usable(mesh, router)[:1] for router in range(len(mesh.routers))]
    pairs = [(a, b) for a, b in pairs if anchors[a] == anchors[b]]
    sender, receiver = np.array(pairs + [(b, a) for a, b in pairs], dtype=np.intp).reshape(-1, 2).T
    gain = loss_matrix_db(mesh)
    np.exp(np.multiply(gain, -np.log(10) / 10, out=gain), out=gain)
    np.fill_diagonal(gain, 0)
    noise_mw = 10 ** (NOISE_DBM / 10)
    problem = Problem(
        labels_of(mesh), gain, noise_mw, sender, receiver, 0 * sender, mesh.channels, demands
    )
    graph, ett_ms = Graph(problem), quiet_ett_ms(problem)
    problem = replace(problem, quiet_paths={d: graph.required_path(ett_ms, d) for d in demands})
    return replace(problem, channel=_assign_channels(mesh, problem))


def _usable(mesh: Scenario, router: int) -> list[set[int]]:
    """Per radio, the channels that it may take. The first radio stays on its anchor."""
    radios = mesh.routers[router].radio_channels
    radios = radios or (mesh.channels,) * mesh.routers[router].radio_count
    numbered = [{mesh.channels.index(channel) for channel in radio} for radio in radios]
    return [{min(numbered[0])}, *numbered[1:]] if numbered else []


def _assign_channels(mesh: Scenario, problem: Problem) -> Indices:
    """Busiest pair first, each on the quietest channel for which both ends have a radio."""
    ett_ms = quiet_ett_ms(problem)
    pair_count = len(problem.sender) // 2
    load: Counter[int] = Counter()
    for demand in problem.demands:
        load.update(link % pair_count for link in problem.quiet_paths[demand])
    radios = [_usable(mesh, router) for router in range(len(mesh.routers))]
    heard = np.zeros((len(mesh.channels), len(mesh.routers)))
    channel = np.zeros(pair_count, dtype=np.intp)
    for pair in sorted(range(pair_count), key=lambda each: (-load[each], ett_ms[each])):
        a, b = problem.sender[pair], problem.receiver[pair]
        shared = set().union(*radios[a]) & set().union(*radios[b])
        channel[pair] = chosen = min(sorted(shared), key=lambda c: heard[c, a] + heard[c, b])
        for end in (a, b):
            if {chosen} not in radios[end]:
                radios[end][[chosen in radio for radio in radios[end]].index(True)] = {chosen}
        # Links that are likely to stay idle count for little.
        heard[chosen] += (problem.gain[a] + problem.gain[b]) * (load[pair] or 1e-3)
    return np.concatenate([channel, channel])
