"""Finished runs, kept on disk so that a comparison can be resumed or extended.

A run is filed under a digest of all that decides its outcome: the mesh, the policy, the mode, the
seed and the code. So a line that no longer applies is never used, and none is ever removed.
"""

import hashlib
import inspect
import json
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Literal, TypeVar

from pydantic import BaseModel, ValidationError

import meshtune_agent
import meshtune_controller
import meshtune_emulation
from meshtune_agent.core.settings import Mode
from meshtune_agent.errors import HostError, InputError
from meshtune_agent.policies.catalogue import source_of
from meshtune_controller.scenario import Scenario
from meshtune_emulation.comparison.contenders import WITHOUT_AGENTS

_CODE = (
    (meshtune_agent, ("core/**/*.py", "policies/*.py", "radio/rates.py")),
    (meshtune_controller, ("propagation.py", "channel_plan.py", "radio_plan.py", "scenario.py")),
    (
        meshtune_emulation,
        ("simulator/*.py", "medium/*.py", "demand.py", "layout.py", "metrics.py", "ropim*.py"),
    ),
    (meshtune_emulation, ("comparison/contenders.py", "comparison/runs.py")),
)


_T = TypeVar("_T")


class Result(BaseModel, frozen=True, allow_inf_nan=False):
    mbps: float
    delivery: float
    delay_ms: float
    jain: float
    settled_s: float | None
    moves: int
    # A ledger may hold runs from before these were counted. Their code differs, so none is used.
    retunes: int = 0
    # The longest of any flow, and the most seconds of any flow.
    longest_cut_s: float = 0.0
    cut_s: float = 0.0
    # Both, for each flow.
    cuts: tuple[tuple[float, float], ...] = ()
    # The first error that a policy raised. The core then keeps the links that it has.
    failure: str | None = None
    traceback: str | None = None


class _Line(BaseModel):
    version: Literal[1]
    key: str
    result: Result


class Ledger:
    def __init__(self, path: Path) -> None:
        self.results: dict[str, Result] = {}
        self._path = path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
            lines = path.read_bytes().splitlines()
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}") from None
        for text in lines:
            try:
                line = _Line.model_validate_json(text)
            except ValidationError:
                # Cut short by a crash, or from another version: that run is made again.
                continue
            self.results[line.key] = line.result

    def add(self, key: str, result: Result) -> None:
        self.results[key] = result
        try:
            with self._path.open("a", encoding="utf-8") as file:
                # The line break comes first, to end a line that a crash cut short.
                file.write("\n" + _Line(version=1, key=key, result=result).model_dump_json())
        except OSError as error:
            raise InputError(f"{self._path}: {error.strerror}") from None


def run_key(
    mesh: Scenario,
    policy: str,
    code: str,
    seed: int,
    seconds: int | None,
    mode: Mode,
    measure_from_s: int | None,
) -> str:
    facts = json.dumps([mesh.model_dump_json(), policy, code, seed, seconds, mode, measure_from_s])
    return hashlib.sha256(facts.encode()).hexdigest()[:32]


def code_digest(policy: str) -> str:
    """Of the simulator, the core, and the file that defines the policy."""
    if policy in WITHOUT_AGENTS:
        return _own_digest()
    return _own_digest() + hashlib.sha256(source_of(policy)).hexdigest()


def with_same_code(policy: str, code: str, task: Callable[[], _T]) -> _T:
    """On a worker. `code` is the digest that the policy has where the task came from."""
    try:
        if code_digest(policy) != code:
            raise HostError(
                "a worker has another version of meshtune or of the policy, "
                "and would give other figures: install this one there"
            )
        return task()
    except InputError as error:
        raise HostError(f"on a worker: {error}") from None


@cache
def _own_digest() -> str:
    digest = hashlib.sha256()
    for package, patterns in _CODE:
        for pattern in patterns:
            for path in sorted(Path(inspect.getfile(package)).parent.glob(pattern)):
                # A checkout on Windows may differ in its line ends alone.
                digest.update(path.read_text(encoding="utf-8").encode())
    return digest.hexdigest()
