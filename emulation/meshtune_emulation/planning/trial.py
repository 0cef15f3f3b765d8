"""Runs a mesh in the simulator with no agent. Every figure that a plan shows comes from here."""

from statistics import fmean, geometric_mean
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

# TCP has opened its window after the first, and has come to its fair share after the second.
# TCP takes some seconds to fill a fast path, and only the second half is measured.
_GLANCE_S, _STEADY_S = 10, 60
_ONE_FADE_S = fading.STEP_S - TRAFFIC_STEP_S


class Speeds(NamedTuple):
    # What the whole mesh carries, as `meshtune simulate` counts it.
    mbps: float
    # By router: what its flows get, and what they want, while they are on.
    homes: dict[str, float]
    wanted: dict[str, float]
    # Those that carry traffic at the end, each with its channel. A cable has none.
    links: tuple[tuple[str, str, Channel | None], ...]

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
    if not (fades and mesh.fading_db):
        return simulate(_all_on(mesh).model_copy(update={"fading_db": 0.0}), seed, _GLANCE_S)
    # A fresh start draws a fresh fade, which one long run would take a minute for.
    runs = [simulate(_all_on(mesh), 1000 * seed + 1000 + n, _ONE_FADE_S, 3) for n in range(fades)]
    homes = {home: fmean(run.homes[home] for run in runs) for home in runs[0].homes}
    return runs[0]._replace(mbps=fmean(run.mbps for run in runs), homes=homes)


def simulate(
    mesh: Scenario, seed: int, seconds: float | None = None, skip_s: float | None = None
) -> Speeds:
    """The second half is measured, or all after `skip_s`."""
    seconds = seconds or (FLUCTUATING_S if mesh.fluctuates else _STEADY_S)
    simulation = contenders.checked_simulation(mesh, contenders.NO_AGENT, seed, "radios")
    simulation.run_until(skip_s or seconds // 2)
    samples = []
    while simulation.now < seconds:
        simulation.run_until(simulation.now + TRAFFIC_STEP_S)
        samples.append([(each.mbps, each.wanted_mbps) for each in simulation.traffic.deliveries])
    mbps, wanted = np.transpose(samples)
    homes: dict[str, float] = {}
    wishes: dict[str, float] = {}
    for flow, got, on in zip(mesh.flows, mbps, wanted > 0, strict=True):
        if on.any():
            homes[flow.home] = homes.get(flow.home, 0.0) + float(got[on].mean())
            wishes[flow.home] = wishes.get(flow.home, 0.0) + flow.mbps
    if not homes:
        raise InputError(f"no flow of this mesh comes on within {seconds} s")
    return Speeds(float(mbps.mean(axis=1).sum()), homes, wishes, _links_in_use(simulation))


def _links_in_use(simulation: Simulation) -> tuple[tuple[str, str, Channel | None], ...]:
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
