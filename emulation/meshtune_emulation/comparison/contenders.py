"""What can be simulated under a name: any router's policy, or the central ROPIM."""

from functools import partial
from itertools import product

from meshtune_agent.errors import InputError, printable
from meshtune_agent.policies.catalogue import load_policy, split_spec
from meshtune_controller.scenario import Scenario
from meshtune_emulation.ropim import RopimSimulation
from meshtune_emulation.simulator.simulation import MAX_ROUTERS, Simulation

ROPIM = "ropim"
ALL = ("static", "gdte", ROPIM, "glcp", "olcp", "auto")
MAX_POLICIES = 64


def check_policy(spec: str) -> None:
    if split_spec(spec)[0] != ROPIM:
        load_policy(spec)
    elif spec != ROPIM:
        raise InputError("policy ropim: it has no parameters")


def check_size(scenario: Scenario) -> None:
    if (count := len(scenario.routers)) > MAX_ROUTERS:
        raise InputError(f"the simulator takes {MAX_ROUTERS:,} routers, not {count:,}")


def start_simulation(scenario: Scenario, spec: str, seed: int) -> Simulation:
    if spec == ROPIM:
        return RopimSimulation(scenario, seed)
    return Simulation(scenario, partial(load_policy, spec), seed)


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
