"""`meshtune plan`: the planners that work in the simulator, and the controller's beside them."""

import argparse
from typing import TYPE_CHECKING

from meshtune_controller.commands import plan

if TYPE_CHECKING:
    from meshtune_controller.commands.plan_trial import Delivered
    from meshtune_controller.scenario import Scenario
    from meshtune_emulation.metrics import Metrics

run = plan.run
_PLANNERS = {
    "channels": "the best channels for a mesh as it is",
    "upgrades": "the cables, radios, uplinks and relays that gain most within a budget",
}


def configure(parser: argparse.ArgumentParser) -> None:
    plan.configure(parser, __name__, _PLANNERS)
    parser.set_defaults(simulator=_simulate)


def _simulate(mesh: "Scenario", today: "Scenario | None", seed: int) -> "Delivered":
    """As `meshtune simulate` would. Its imports must not eat into a planner's time limit."""
    from meshtune_controller.commands.plan_trial import Delivered
    from meshtune_emulation.comparison import contenders
    from meshtune_emulation.simulator.outcome import settle

    def carried(scenario: "Scenario", policy: str = contenders.NO_AGENT) -> "Metrics":
        return settle(contenders.checked_simulation(scenario, policy, seed, "full")).metrics

    tuned, offered_mbps = carried(mesh, "auto"), round(sum(flow.mbps for flow in mesh.flows), 2)
    today_mbps = carried(today).mbps if today else None
    return Delivered(offered_mbps, tuned.mbps, tuned.delay_ms, carried(mesh).mbps, today_mbps)
