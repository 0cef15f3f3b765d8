"""Finds a policy by name: a built-in one, an entry point, or a class in a file.

auto        glcp:tau=3        my-policy        ./thrifty.py:Thrifty:margin=0.2,hops=2
"""

import importlib
import importlib.util
import json
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from traceback import walk_tb
from typing import Any

from meshtune_agent.core.view import Policy
from meshtune_agent.errors import InputError, printable

ENTRY_POINTS = "meshtune.policies"
# The modules through which a policy is loaded.
_OURS = ("meshtune_agent", "importlib", "_frozen_importlib", "contextlib")
BUILT_IN = {
    "auto": "auto:Auto",
    "static": "static:Static",
    "glcp": "glcp:Glcp",
    "olcp": "olcp:Olcp",
    "gdte": "gdte:Gdte",
}


def load_policy(spec: str) -> Policy:
    name, parameters = split_spec(spec)
    factory = _find(name)
    for key, value in parameters.items():
        default = getattr(factory, key, None)
        if isinstance(default, bool) and not isinstance(value, bool):
            raise InputError(f"policy {name}: {key} must be true or false, not {value!r}")
        is_number = isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))
        if isinstance(default, int | float) and not is_number:
            raise InputError(f"policy {name}: {key} must be a number, not {value!r}")
    with _blaming(name):
        policy: Policy = factory(**parameters)
    if not callable(getattr(policy, "decide", None)):
        raise InputError(f"policy {name}: it has no decide(view, rng) method")
    return policy


def source_of(spec: str) -> bytes:
    """The file that a policy comes from. Empty if it has none."""
    if not (file := file_of(spec)):
        module = sys.modules.get(getattr(_find(split_spec(spec)[0]), "__module__", ""))
        file = getattr(module, "__file__", None)
    return Path(file).read_bytes() if file and Path(file).is_file() else b""


def file_of(spec: str) -> str | None:
    """The path with which `spec` begins, if it names a class in a file."""
    file = split_spec(spec)[0].rpartition(":")[0]
    return file if file.endswith(".py") else None


def split_spec(spec: str) -> tuple[str, dict[str, object]]:
    name, _, tail = spec.rpartition(":")
    if not name or "=" not in tail:
        return spec, {}
    parameters: dict[str, object] = {}
    for item in tail.split(","):
        key, _, text = item.partition("=")
        try:
            parameters[key.strip()] = json.loads(text)
        except ValueError:
            parameters[key.strip()] = text
    return name, parameters


def _find(name: str) -> Any:
    if name in BUILT_IN:
        module_name, _, class_name = BUILT_IN[name].partition(":")
        return getattr(importlib.import_module(f"{__package__}.{module_name}"), class_name)
    file, _, class_name = name.rpartition(":")
    if file.endswith(".py"):
        return _from_file(Path(file), class_name)
    if name.endswith(".py"):
        raise InputError(f"policy {name}: name the class too, as in {name}:MyPolicy")
    if name == "ropim":
        raise InputError("ropim is central: only `meshtune simulate` and `meshtune compare` run it")
    from importlib.metadata import entry_points

    installed = entry_points(group=ENTRY_POINTS)
    if name not in installed.names:
        known = ", ".join([*BUILT_IN, *sorted(installed.names)])
        raise InputError(f"there is no policy {name!r}; use one of {known}, or FILE.py:CLASS")
    with _blaming(name):
        return installed[name].load()


def _from_file(path: Path, class_name: str) -> Any:
    spec = importlib.util.spec_from_file_location(f"meshtune_policy_{path.stem}", path)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    with _blaming(str(path)):
        spec.loader.exec_module(module)
        return getattr(module, class_name)


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    """A user's code may raise anything."""
    try:
        yield
    except Exception as error:
        theirs = [
            f" ({frame.f_code.co_filename}, line {line})"
            for frame, line in walk_tb(error.__traceback__)
            if not frame.f_globals.get("__name__", "").startswith(_OURS)
        ]
        cause = f"{type(error).__name__}: {error}{''.join(theirs[:1])}"
        raise InputError(printable(f"policy {name}: {cause}")) from None
