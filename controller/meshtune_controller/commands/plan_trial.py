"""Tries a plan in the simulator, which knows what the planners' models leave out."""

import argparse
import sys
from collections.abc import Callable
from typing import NamedTuple

from meshtune_controller.scenario import Scenario
from meshtune_controller.topology.output import write_scenario

# A larger mesh takes longer to simulate than to plan.
SIMULATED_ROUTERS = 20
_NEARLY_ALL, _NOISE = 0.95, 0.01


class Delivered(NamedTuple):
    offered_mbps: float
    mbps: float
    delay_ms: float
    # Under the base routing alone.
    without_agents_mbps: float
    # The same, for the mesh as it was given. None if none was.
    today_mbps: float | None


# Of a planned mesh, that mesh today, and a seed. The simulator is in a package above this one.
Simulator = Callable[[Scenario, Scenario | None, int], Delivered]


class Trial(NamedTuple):
    """What to add to a planner's output."""

    lines: list[str]
    keys: dict[str, object]


def is_simulated(args: argparse.Namespace, mesh: Scenario) -> bool:
    return len(mesh.routers) <= SIMULATED_ROUTERS if args.simulate is None else bool(args.simulate)


def tried(args: argparse.Namespace, planned: Scenario | None, today: Scenario | None) -> Trial:
    """A paper's instance has no `today`, and is simulated only on request, or if it is saved."""
    untried: dict[str, object] = {"simulated": None}
    is_wanted = args.simulate or (args.simulate is None and (today or args.save))
    if planned is None or not is_wanted:
        return Trial([], untried)
    if not any(flow.mbps for flow in planned.flows):
        return Trial(["No traffic crosses a link, so there is nothing to simulate"], untried)
    if not is_simulated(args, planned):
        return Trial(["These are the model's figures; --simulate tries the plan"], untried)
    simulator: Simulator = args.simulator
    try:
        got = simulator(
            planned, today and today.model_copy(update={"flows": planned.flows}), args.seed
        )
    except KeyboardInterrupt:
        print("interrupted: the plan was not simulated", file=sys.stderr)
        return Trial([], untried)
    lines = [
        f"In the simulator: {got.mbps:.1f} of {got.offered_mbps:.1f} Mb/s arrive, "
        f"with {got.delay_ms:.0f} ms of delay; {got.without_agents_mbps:.1f} Mb/s without agents"
    ]
    if got.today_mbps is not None:
        is_worse = got.mbps < (1 - _NOISE) * got.today_mbps
        lines.append(
            f"Today, with no agent, the mesh carries {got.today_mbps:.1f} Mb/s of that traffic"
            + ": more than under this plan" * is_worse
        )
    if got.mbps < _NEARLY_ALL * got.offered_mbps and not planned.fluctuates:
        print(
            f"warning: the simulator delivers only {got.mbps / got.offered_mbps:.0%} "
            "of what the plan counts on",
            file=sys.stderr,
        )
    return Trial(lines, {"simulated": got._asdict()})


def save(args: argparse.Namespace, planned: Scenario | None) -> None:
    if args.save and planned:
        write_scenario(args.save, planned)
