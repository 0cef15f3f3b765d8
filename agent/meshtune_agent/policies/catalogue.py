"""Finds a policy by name: a built-in one, an entry point, or a class in a file.

auto        glcp:tau=3        my-policy        ./thrifty.py:Thrifty:margin=0.2,hops=2
"""

import importlib
import importlib.util
import json
import sys
from pathlib import Path
from typing import Any

from meshtune_agent.core.view import Policy
from meshtune_agent.errors import InputError

ENTRY_POINTS = "meshtune.policies"
BUILT_IN = {
    "auto": "auto:Auto",
    "static": "static:Static",
    "glcp": "glcp:Glcp",
}


def load_policy(spec: str) -> Policy:
    name, parameters = split_spec(spec)
    factory = _find(name)
    defaults = {key: getattr(factory, key, None) for key in parameters}
    for key, value in parameters.items():
        if isinstance(defaults[key], int | float) and not isinstance(value, int | float):
            raise InputError(f"policy {name}: {key} must be a number, not {value!r}")
    try:
        policy: Policy = factory(**parameters)
    except (TypeError, ValueError) as error:
        raise InputError(f"policy {name}: {error}") from None
    if not callable(getattr(policy, "decide", None)):
        raise InputError(f"policy {name}: it has no decide(view, rng) method")
    return policy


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
    from importlib.metadata import entry_points

    installed = entry_points(group=ENTRY_POINTS)
    if name not in installed.names:
        known = ", ".join([*BUILT_IN, *sorted(installed.names)])
        raise InputError(f"there is no policy {name!r}; use one of {known}, or FILE.py:CLASS")
    return installed[name].load()


def _from_file(path: Path, class_name: str) -> Any:
    spec = importlib.util.spec_from_file_location(f"meshtune_policy_{path.stem}", path)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
        return getattr(module, class_name)
    except Exception as error:
        raise InputError(f"policy {path}: {type(error).__name__}: {error}") from None
