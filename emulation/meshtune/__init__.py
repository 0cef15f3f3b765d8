"""Load a mesh, run a policy on it in the simulator, and get the figures. See docs/research.md.

These names are kept from release to release. Those of meshtune's other packages are not.
"""

import argparse
import logging
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NoReturn

from meshtune_agent.core.settings import Mode
from meshtune_agent.core.view import Policy
from meshtune_agent.errors import InputError
from meshtune_controller.mesh_argument import add_mesh_arguments, read_arguments
from meshtune_controller.scenario import Scenario
from meshtune_emulation.comparison import contenders
from meshtune_emulation.comparison.failures import PolicyError, stop_at_a_failure
from meshtune_emulation.simulator.outcome import settle

__all__ = ["Figures", "InputError", "PolicyError", "load_mesh", "simulate"]


@dataclass(frozen=True, kw_only=True)
class Figures:
    """As `meshtune simulate --json` prints them."""

    mbps: float
    delivery: float
    delay_ms: float
    jain: float
    starved: float
    moves: int
    settled_s: float | None


class _Options(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def load_mesh(source: str | os.PathLike[str], **options: object) -> Scenario:
    """`source` and `options` are those of the commands: `island=2` is `--island 2`."""
    parser = _Options(add_help=False, allow_abbrev=False)
    add_mesh_arguments(parser)
    words = [word for name, value in options.items() for word in _words(name, value)]
    reading = read_arguments(parser.parse_args([*words, "--", os.fspath(source)]))
    for warning in reading.warnings:
        warnings.warn(warning, stacklevel=2)
    for note in reading.notes:
        logging.getLogger(__name__).info("%s", note)
    return reading.mesh


def simulate(
    mesh: Scenario,
    policy: str | Callable[[], Policy] = "auto",
    *,
    mode: Mode = "full",
    seed: int = 1,
    seconds: int | None = None,
    measure_from_s: int | None = None,
) -> Figures:
    """`policy` is named as for `--policy`, or is a class or function that makes each router's."""
    if not isinstance(mesh, Scenario):
        raise InputError(f"the mesh must come from load_mesh, and this is a {type(mesh).__name__}")
    if not isinstance(policy, str) and not callable(policy):
        raise InputError("each router needs a policy of its own: give the class, not an instance")
    if mode not in contenders.MODES:
        raise InputError(f"the modes are {', '.join(contenders.MODES)}, not {mode!r}")
    if seconds is not None and seconds < 1:
        raise InputError(f"seconds must be 1 or more, not {seconds}")
    if measure_from_s is not None and not 0 <= measure_from_s < (seconds or 0):
        raise InputError(f"measure_from_s={measure_from_s} needs seconds, and more of them")
    simulation = contenders.checked_simulation(mesh, policy, seed, mode)
    simulation.watchers.append(stop_at_a_failure)
    outcome = settle(simulation, seconds, measure_from_s=measure_from_s)
    return Figures(
        **outcome.metrics._asdict(),
        starved=outcome.starved,
        moves=outcome.moves,
        settled_s=outcome.settled_s,
    )


def _words(name: str, value: object) -> list[str]:
    option = "--" + name.replace("_", "-")
    if value is None or isinstance(value, bool):
        return [option] if value else []
    if isinstance(value, str) or not isinstance(value, Sequence):
        return [f"{option}={value}"]
    if name == "channels":
        return [f"{option}={','.join(map(str, value))},"]
    return [f"{option}={each}" for each in value]
