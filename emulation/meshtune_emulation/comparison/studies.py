"""What is compared: the GLCP paper's two figures, or one mesh."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from meshtune_agent.radio.rates import OFDM_CURVE
from meshtune_controller.generators import DEFAULT_MBPS, random_mesh
from meshtune_controller.scenario import Scenario

PAPER_ROUTERS = 50
FLOW_COUNTS = (5, 10, 15, 20, 25)
ROUTER_COUNTS = (20, 30, 40, 50, 60, 70, 80)
# The paper offers 60 to 70% of a "total effective capacity". Here that is what the gateways' radios
# could receive, which makes 25 flows at 50 routers, as in the last point of Fig. 1.
_LOAD = 0.65


class Study(NamedTuple):
    # Also names its plot.
    name: str
    title: str
    # What varies along the plot, and its values.
    axis: str
    points: Sequence[int]
    # The mesh for a point and a seed.
    mesh: Callable[[int, int], Scenario]


class Trial(NamedTuple):
    study: str
    point: int
    policy: str
    seed: int


def by_flows(counts: Sequence[int], routers: int = PAPER_ROUTERS) -> Study:
    def mesh(flows: int, seed: int) -> Scenario:
        return random_mesh(routers, seed=seed, flows=flows)

    title = f"{routers} routers, flows of {DEFAULT_MBPS:g} Mb/s"
    return Study("flows", title, "flows", counts, mesh)


def by_routers(counts: Sequence[int]) -> Study:
    def mesh(routers: int, seed: int) -> Scenario:
        gateways = [r for r in random_mesh(routers, seed=seed).routers if r.gateway]
        capacity_mbps = sum(gateway.radio_count for gateway in gateways) * OFDM_CURVE[-1][1]
        flows = min(round(_LOAD * capacity_mbps / DEFAULT_MBPS), routers - len(gateways))
        return random_mesh(routers, seed=seed, flows=flows)

    title = f"50 routers per km², offered {_LOAD:.0%} of what the gateways could take"
    return Study("routers", title, "routers", counts, mesh)


def trials(
    studies: Sequence[Study], policies: Sequence[str], seeds: range
) -> Iterator[tuple[Trial, Scenario]]:
    """Every policy meets the same meshes. Seed by seed, so that fewer runs are a prefix of more."""
    for seed in seeds:
        for study in studies:
            for point in study.points:
                mesh = study.mesh(point, seed)
                yield from ((Trial(study.name, point, policy, seed), mesh) for policy in policies)
