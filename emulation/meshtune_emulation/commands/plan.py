"""`meshtune plan`: the planners that work in the simulator, and the controller's beside them."""

import argparse
from typing import TYPE_CHECKING

from meshtune_controller.commands import plan

if TYPE_CHECKING:
    from meshtune_controller.commands.plan_trial import Delivered
    from meshtune_controller.scenario import Scenario

run = plan.run
_PLANNERS = {
    "channels": "the best channels for a mesh as it is",
    "upgrades": "the cables, radios, uplinks and relays that gain most within a budget",
}


def configure(parser: argparse.ArgumentParser) -> None:
    plan.configure(parser, __name__, _PLANNERS)
    parser.set_defaults(simulator=_simulate)


def _simulate(mesh: "Scenario", seed: int) -> "Delivered":
    """As `meshtune simulate` would. Its imports must not eat into a planner's time limit."""
    from meshtune_controller.commands.plan_trial import Delivered
    from meshtune_emulation.comparison import contenders
    from meshtune_emulation.simulator.outcome import settle

    tuned, untuned = (
        settle(contenders.checked_simulation(mesh, policy, seed, "full")).metrics
        for policy in ("auto", contenders.NO_AGENT)
    )
    offered_mbps = round(sum(flow.mbps for flow in mesh.flows), 2)
    return Delivered(offered_mbps, tuned.mbps, tuned.delay_ms, untuned.mbps)
