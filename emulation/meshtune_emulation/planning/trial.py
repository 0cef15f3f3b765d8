"""Runs a mesh in the simulator with no agent. Every figure that a plan shows comes from here."""

from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

from meshtune_agent.core.channel import Channel
from meshtune_agent.errors import InputError
from meshtune_controller.scenario import Interferer, Scenario
from meshtune_emulation.comparison import contenders
from meshtune_emulation.medium import fading
from meshtune_emulation.metrics import FLUCTUATING_S
from meshtune_emulation.planning import estimate
from meshtune_emulation.simulator.simulation import TRAFFIC_STEP_S, Simulation

# Only the second half is measured. TCP fills a fast path in a glance, and later shares it fairly.
_GLANCE_S, _STEADY_S = 10, 60
# A fresh start draws a fresh fade, which one long run would take a minute for.
_ONE_FADE_S = fading.STEP_S - TRAFFIC_STEP_S
_FRESH_STARTS = 20

Links = tuple[tuple[str, str, Channel | None], ...]


class Speeds(NamedTuple):
    # What the whole mesh carries, as `meshtune simulate` counts it.
    mbps: float
    # By router: what its flows get, and what they want, while they are on.
    homes: dict[str, float]
    wanted: dict[str, float]
    # Those that carry traffic at the end, each with its channel. A cable has none.
    links: Links

    @property
    def typical_mbps(self) -> float:
        return geometric_mean(max(mbps, 0.01) for mbps in self.homes.values())

    @property
    def worst_mbps(self) -> float:
        return min(self.homes.values())

    @property
    def are_enough(self) -> bool:
        return all(self.homes[home] >= 0.98 * mbps for home, mbps in self.wanted.items())

    @property
    def utility(self) -> float:
        return float(estimate.utility(np.array(list(self.homes.values()))))


def at_its_busiest(mesh: Scenario) -> Scenario:
    """Without its events and its quiet hours. A network that comes and goes is there in part."""
    end_s = max((event.at_s for event in mesh.events), default=0.0) + FLUCTUATING_S
    events = sorted(mesh.events, key=lambda event: event.at_s)

    def on_average(interferer: Interferer) -> Interferer:
        on, on_s = interferer.active, interferer.active * end_s
        for event in events:
            if event.target == interferer.id and event.action.startswith("interferer"):
                was_on, on = on, event.action == "interferer_on"
                on_s += (on - was_on) * (end_s - event.at_s)
        return interferer.model_copy(
            update={"active": True, "duty": interferer.duty * on_s / end_s}
        )

    interferers = tuple(map(on_average, mesh.interferers))
    return mesh.model_copy(update={"interferers": interferers, "events": (), "daily": None})


def _all_on(mesh: Scenario) -> Scenario:
    flows = tuple(flow.model_copy(update={"on_s": None, "off_s": None}) for flow in mesh.flows)
    return mesh.model_copy(update={"flows": flows})


def glance(mesh: Scenario, seed: int = 0, fades: int = 0) -> Speeds:
    """With every flow on, for a few seconds: with no fading, or the mean over some `fades`."""
    mesh = _all_on(mesh)
    if not (fades and mesh.fading_db):
        return _speeds(mesh, [_run(mesh.model_copy(update={"fading_db": 0.0}), seed, _GLANCE_S)])
    return _speeds(mesh, [_run(mesh, each, _ONE_FADE_S, 3) for each in _fresh(seed, fades)])


def forecast(mesh: Scenario, seed: int) -> Speeds:
    """The run that `meshtune simulate` makes. Where links fade or flows come and go, it meets few
    of their states and can be a tenth off, so short runs from fresh states count as much.
    """
    if not mesh.fluctuates:
        return _speeds(mesh, [_run(mesh, seed, _STEADY_S)])
    short = [_run(mesh, each, _GLANCE_S) for each in _fresh(seed, _FRESH_STARTS)]
    long = _run(mesh, seed, FLUCTUATING_S)
    return _speeds(mesh, [long, *short * (FLUCTUATING_S // (_FRESH_STARTS * _GLANCE_S))])


class _Run(NamedTuple):
    # By step and flow: what it got, and what it wanted.
    samples: list[list[tuple[float, float]]]
    simulation: Simulation


def _fresh(seed: int, count: int) -> range:
    return range(1000 * (seed + 1), 1000 * (seed + 1) + count)


def _run(mesh: Scenario, seed: int, seconds: float, skip_s: float | None = None) -> _Run:
    """The second half is measured, or all after `skip_s`."""
    simulation = contenders.checked_simulation(mesh, contenders.NO_AGENT, seed, "radios")
    simulation.run_until(skip_s or seconds // 2)
    samples = []
    while simulation.now < seconds:
        simulation.run_until(simulation.now + TRAFFIC_STEP_S)
        samples.append([(each.mbps, each.wanted_mbps) for each in simulation.traffic.deliveries])
    return _Run(samples, simulation)


def _speeds(mesh: Scenario, runs: list[_Run]) -> Speeds:
    mbps, wanted = np.transpose([sample for run in runs for sample in run.samples])
    homes: dict[str, float] = {}
    wishes: dict[str, float] = {}
    for flow, got, on in zip(mesh.flows, mbps, wanted > 0, strict=True):
        if on.any():
            homes[flow.home] = homes.get(flow.home, 0.0) + float(got[on].mean())
            wishes[flow.home] = wishes.get(flow.home, 0.0) + flow.mbps
    if not homes:
        raise InputError(f"no flow of this mesh comes on within {FLUCTUATING_S} s")
    return Speeds(float(mbps.mean(axis=1).sum()), homes, wishes, _links_in_use(runs[0].simulation))


def _links_in_use(simulation: Simulation) -> Links:
    traffic, now = simulation.traffic, simulation.now
    links: dict[tuple[str, str, Channel | None], None] = {}
    for source, target in dict.fromkeys(traffic.ends(flow, now) for flow in traffic.flows):
        for hops in traffic.paths([source] if source else [], target, now).values():
            for (a, b), _ in hops:
                channel = (
                    min(a.antenna.channel, b.antenna.channel) if a.antenna and b.antenna else None
                )
                links[a.node.name, b.node.name, channel] = None
    return tuple(links)
