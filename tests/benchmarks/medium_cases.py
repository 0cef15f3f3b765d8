"""Seeded 802.11ac snapshots for medium.py, and what the medium makes of a snapshot."""

from collections import defaultdict
from random import Random

import networkx as nx
import numpy as np

from meshtune_agent.core.channel import Channel
from meshtune_controller import channel_plan, propagation
from meshtune_controller.generators import connected_points
from meshtune_controller.scenario import GATEWAY, Scenario
from meshtune_controller.snapshot import Snapshot
from meshtune_emulation.comparison.contenders import NO_AGENT, start_simulation
from meshtune_emulation.layout import lay_out
from meshtune_emulation.medium import rates
from meshtune_emulation.medium.air import Air
from meshtune_emulation.replay.score import Arrival
from meshtune_emulation.replay.script import sent_mbps
from meshtune_emulation.simulator.snapshots import take_snapshot

NO_DFS = (36, 40, 44, 48, 149, 153, 157, 161)
# At full power, a link this long has a signal of -84 dBm.
REACH_M = 250
TUNING_S = 200


def mesh(seed):
    """8 to 22 routers, 55 to 110 m apart, with 1 to 3 radios and up to 8 foreign networks."""
    rng = Random(f"medium {seed}")
    count = rng.randint(8, 22)
    side_m = rng.uniform(55, 110) * count**0.5
    gateways, radios = 1 + count // rng.choice((9, 14)), rng.choice((1, 2, 2, 2, 3))
    channels = rng.choice((NO_DFS, channel_plan.CHANNELS_5GHZ, channel_plan.CHANNELS_5GHZ))
    if radios == 2 and rng.random() < 0.5:
        channels = channel_plan.CHANNELS_2GHZ + channels
    routers = [
        {"id": f"r{i}", "x": x, "y": y, "gateway": i < gateways, "radio_count": radios}
        for i, (x, y) in enumerate(connected_points(count, side_m, REACH_M, rng))
    ]
    mbps = rng.uniform(120, 250) * radios**0.5 * gateways / (count - gateways)
    uploads = rng.choice((0, 0, 0.5))
    ends = ((GATEWAY, router["id"]) for router in routers[gateways:])
    flows = [
        dict(
            zip(
                ("target", "source") if rng.random() < uploads else ("source", "target"),
                pair,
                strict=True,
            ),
            mbps=mbps,
        )
        for pair in ends
    ]
    interferers = [
        {
            "x": rng.uniform(0, side_m),
            "y": rng.uniform(0, side_m),
            "channel": rng.choice(channels[:12] + channels[-4:]),
            "duty": rng.uniform(0.2, 0.6),
        }
        for _ in range(rng.choice((0, 0, 3, 5, 8)))
    ]
    hardware = {"standard": "ac", "width_mhz": 80, "channels": channels}
    return Scenario(routers=routers, flows=flows, interferers=interferers, **hardware)


def _after(seed, policy, mode, seconds):
    simulation = start_simulation(mesh(seed), policy, seed, mode)
    simulation.run_until(seconds)
    return take_snapshot(simulation)


def beside_foreigners(seed):
    """One full link, and one or two foreign networks within its 80 MHz."""
    rng = Random(f"foreigners {seed}")
    metres = rng.uniform(40, 200)
    foreign = [
        {"x": rng.uniform(-100, 300), "y": rng.uniform(10, 200), "channel": rng.choice(NO_DFS[:4])}
        | {"duty": rng.uniform(0.2, 0.6)}
        for _ in range(rng.choice((1, 1, 2)))
    ]
    signal_dbm = propagation.MAX_POWER_DBM - propagation.path_loss_db(metres)
    width_mhz = rng.choice((40, 80, 80))
    mbps = float(rates.goodput_mbps("ac", Channel(5, 36, width_mhz), signal_dbm))
    link = single_link("ac", width_mhz, float(signal_dbm), mbps).model_dump()
    for router, x in zip(link["routers"], (0, metres), strict=True):
        router |= {"x": x, "y": 0}
    return Snapshot.model_validate(link | {"interferers": foreign})


def scattered(seed):
    """A tree of cells on random channels, primaries, widths and powers, with limited flows."""
    scenario, rng = mesh(seed), Random(f"cells {seed}")
    routers = {router.id: router for router in scenario.routers}
    signal_dbm = propagation.MAX_POWER_DBM - propagation.loss_matrix_db(scenario)
    mbps = rates.goodput_mbps("ac", Channel(5, 36, 80), signal_dbm)
    graph = nx.from_numpy_array(np.divide(1, mbps, out=np.zeros_like(mbps), where=mbps > 0))
    graph = nx.relabel_nodes(graph, dict(enumerate(routers)))
    paths = nx.multi_source_dijkstra_path(
        graph, [name for name in routers if routers[name].gateway]
    )
    widths_mhz = rng.choice(((80,), (40,), (20, 40, 40, 80, 80)))
    wide = [
        c for c in channel_plan.channels_within(scenario.channels, 80) if c.width_mhz in widths_mhz
    ]
    radios, uplinks = defaultdict(list), {}
    for name, path in paths.items():
        if len(path) == 1:
            continue
        theirs = radios[path[-2]]
        clear = [c for c in wide if not any(map(c.overlaps, theirs))]
        if clear and len(theirs) < routers[name].radio_count:
            theirs.append(rng.choice(clear))
            uplinks[name] = theirs[-1]
        else:
            uplinks[name] = rng.choice([c for c in theirs if c != uplinks.get(path[-2])] or theirs)
        radios[name].append(uplinks[name])
    routes, flows, admitted = defaultdict(dict), [], rng.uniform(0.4, 1)
    for flow in scenario.flows:
        download = flow.source == GATEWAY
        path = paths[flow.target if download else flow.source]
        for parent, child in nx.utils.pairwise(path):
            here, there = (parent, child) if download else (child, parent)
            routes[here][flow.target] = [{"via": there, "channel": uplinks[child].subchannel}]
        source = path[0] if download else flow.source
        flows.append(dict(flow) | {"source": source, "admitted_mbps": admitted * flow.mbps})
    settings = [
        dict(router)
        | {
            "routes": routes[name],
            "radios": [
                {
                    "channel": c.subchannel,
                    "width_mhz": c.width_mhz,
                    "power_dbm": rng.choice((20, 20, 20, 18)),
                }
                for c in radios[name]
            ],
        }
        for name, router in routers.items()
    ]
    return Snapshot.model_validate(dict(scenario) | {"routers": settings, "flows": flows})


KINDS = {
    "untuned": lambda seed: _after(seed, NO_AGENT, "full", 1),
    "foreigners": beside_foreigners,
    "scattered": scattered,
    "radios": lambda seed: _after(seed, "auto", "radios", TUNING_S),
    "full": lambda seed: _after(seed, "auto", "full", TUNING_S),
}


def single_link(standard, width_mhz, signal_dbm, mbps):
    radios = [{"channel": 36, "width_mhz": width_mhz, "power_dbm": propagation.MAX_POWER_DBM}]
    routes = {"b": [{"via": "b", "channel": 36}]}
    return Snapshot(
        standard=standard,
        routers=[{"id": "a", "radios": radios, "routes": routes}, {"id": "b", "radios": radios}],
        links=[{"a": "a", "b": "b", "signal_dbm": signal_dbm}],
        flows=[{"source": "a", "target": "b", "mbps": mbps}],
    )


class Frozen:
    """A snapshot's radios, routes and limits in the medium, with no agents to change them."""

    STEPS = 12

    def __init__(self, snapshot):
        self.snapshot = snapshot
        self._routers = {router.id: router for router in snapshot.routers}
        self._scenario = snapshot.scenario()
        self._nodes = lay_out(self._scenario)
        # Each path of each flow: the flow's place, the Mb/s that set out, and its hops.
        self._paths = [
            (i, sent_mbps(flow) * part, hops)
            for i, flow in enumerate(snapshot.flows)
            if sent_mbps(flow)
            for part, hops in self._walk(flow.source, flow.target, ())
        ]

    def arrivals(self, fit):
        air, antennas = Air(self._scenario, self._nodes, Random(0), fit), {}
        for node, router in zip(self._nodes, self.snapshot.routers, strict=False):
            for radio, setting in zip(node.radios, router.radios, strict=False):
                antenna = antennas[router.id, setting.channel] = air.antennas[node, radio.interface]
                antenna.channel = Channel.of(setting.channel, setting.width_mhz)
                antenna.mesh_id, antenna.power_dbm = "mesh", setting.power_dbm
        passed = {}
        for _ in range(self.STEPS):
            loads, arrived = defaultdict(float), np.zeros(len(self.snapshot.flows))
            for flow, mbps, hops in self._paths:
                for sender, receiver, channel in hops:
                    link = antennas[sender, channel], antennas[receiver, channel]
                    loads[link] += mbps
                    mbps *= passed.get(link, 1.0)
                arrived[flow] += mbps
            fates = air.carry(loads)
            passed = {link: fates[link].passed if link in fates else 0.0 for link in loads}
        return [Arrival(mbps, 0.0) for mbps in arrived.tolist()]

    def _walk(self, name, target, before):
        router = self._routers[name]
        if name == target or (target == GATEWAY and router.gateway):
            yield 1.0, before
        elif len(before) < len(self._routers):
            hops = router.routes.get(target, ())
            for hop in hops:
                weight = hop.weight / sum(each.weight for each in hops)
                for part, path in self._walk(
                    hop.via, target, (*before, (name, hop.via, hop.channel))
                ):
                    yield weight * part, path
