"""How each radio was before the agent first changed it, kept in RAM in case the agent crashes.

Without this a restarted agent would take its own last cell and power for the operator's.
"""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from meshtune_agent.radio.driver import RadioError
from meshtune_agent.radio.hardware import MeshParameters, Tuning

_VERSION = 3
# Each has only added fields.
_READABLE = (1, 2, _VERSION)


@dataclass(slots=True)
class Home:
    # A `wifi` reload makes a new interface, with a new index and the operator's settings.
    ifindex: int
    tuning: Tuning
    # Empty if unknown.
    mesh_id: str
    power_dbm: int | None
    beacon_tu: int
    parameters: MeshParameters
    # Where the agent last put it. The kernel does not tell.
    joined_id: str
    # Of the access points on its radio, if there are any.
    access_point: Tuning | None = None
    automatic_power: bool = False
    # Where the kernel runs the mesh. No basic rates are known until a member has been heard.
    basic_mbps: tuple[float, ...] = ()
    multicast_mbps: float | None = None


def load(path: Path) -> dict[str, Home]:
    """By interface. A file from a later version, or a damaged one, counts as none."""
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] not in _READABLE:
            return {}
        return {name: _home(fields) for name, fields in stored["radios"].items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _home(fields: dict[str, Any]) -> Home:
    tunings = {key: Tuning(*fields[key]) for key in ("tuning", "access_point") if fields.get(key)}
    fields.update(tunings, basic_mbps=tuple(fields.get("basic_mbps", ())))
    return Home(**fields)


def save(path: Path, homes: dict[str, Home]) -> None:
    try:
        if not homes:
            path.unlink(missing_ok=True)
            return
        radios = {name: asdict(home) for name, home in homes.items()}
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".new")
        draft.write_text(json.dumps({"version": _VERSION, "radios": radios}))
        draft.replace(path)
    except OSError as error:
        raise RadioError(f"{path}: {error.strerror}") from None
