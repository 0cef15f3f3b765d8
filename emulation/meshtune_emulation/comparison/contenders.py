"""What can be simulated under a name: any router's policy, the central ROPIM, or no agent."""

from collections.abc import Callable
from functools import partial
from itertools import product

from meshtune_agent.core.settings import Mode
from meshtune_agent.core.view import Policy
from meshtune_agent.errors import InputError, printable
from meshtune_agent.policies.catalogue import load_policy, split_spec
from meshtune_agent.policies.static import Static
from meshtune_controller.scenario import Scenario
from meshtune_emulation.ropim import RopimSimulation
from meshtune_emulation.simulator.host import Host
from meshtune_emulation.simulator.simulation import MAX_ROUTERS, Simulation

ROPIM = "ropim"
# The mesh as it runs today: its base routing alone.
NO_AGENT = "none"
WITHOUT_AGENTS = (ROPIM, NO_AGENT)
MODES = ("observe", "radios", "full")
ALL = ("static", "gdte", ROPIM, "glcp", "olcp", "auto")
MAX_POLICIES = 64


def check_policy(spec: str) -> None:
    name = split_spec(spec)[0]
    if name not in WITHOUT_AGENTS:
        load_policy(spec)
    elif spec != name:
        raise InputError(f"policy {name}: it has no parameters")


def check_applies(spec: str, scenario: Scenario, mode: Mode) -> None:
    if spec == ROPIM and (scenario.standard, mode) != ("a", "full"):
        raise InputError("policy ropim: it plans only for the standard a, in mode full")
    if spec == ROPIM and any(r.wds_parent or r.mesh_radios is not None for r in scenario.routers):
        raise InputError("policy ropim: it plans only for meshes in which every radio is 802.11s")


def check_size(scenario: Scenario) -> None:
    if (count := len(scenario.routers)) > MAX_ROUTERS:
        raise InputError(f"the simulator takes {MAX_ROUTERS:,} routers, not {count:,}")


def as_it_runs_today(scenario: Scenario) -> Scenario:
    """With one base routing for all modes, so that none is credited with a change of that."""
    return scenario.model_copy(update={"base_routing": scenario.routing_under("radios")})


def start_simulation(scenario: Scenario, spec: str, seed: int, mode: Mode = "full") -> Simulation:
    if spec == ROPIM:
        return RopimSimulation(scenario, seed)
    if spec == NO_AGENT:
        return _WithoutAgents(scenario, Static, seed, mode)
    return Simulation(scenario, partial(load_policy, spec), seed, mode)


def checked_simulation(
    scenario: Scenario, policy: str | Callable[[], Policy], seed: int, mode: Mode
) -> Simulation:
    """For a run that stands alone, with all that a user may have got wrong refused first."""
    check_size(scenario)
    if mode != "full" or policy == NO_AGENT:
        scenario = as_it_runs_today(scenario)
    if not isinstance(policy, str):
        return Simulation(scenario, policy, seed, mode)
    check_policy(policy)
    check_applies(policy, scenario, mode)
    return start_simulation(scenario, policy, seed, mode)


class _WithoutAgents(Simulation):
    def start_agent(self, host: Host) -> None:
        """None starts, so the policy is never consulted."""


def expand_sweep(sweep: str) -> list[str]:
    """`glcp:tau=1,2,limit=true,false` is four policies."""
    name, _, tail = sweep.rpartition(":")
    settings: list[list[str]] = []
    key = ""
    for item in tail.split(","):
        if "=" in item:
            key, _, item = item.partition("=")
            settings.append([])
        if not (name and key and item):
            raise InputError(f"--sweep {printable(sweep)}: write it like glcp:tau=1,2,3")
        settings[-1].append(f"{key}={item}")
    specs = []
    for combination in product(*settings):
        specs.append(f"{name}:{','.join(combination)}")
        if len(specs) > MAX_POLICIES:
            raise InputError(f"--sweep {printable(sweep)}: more than {MAX_POLICIES} combinations")
    return specs
