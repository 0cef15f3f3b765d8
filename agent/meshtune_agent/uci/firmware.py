"""Gluon and LibreMesh, whose upgrades write the site's channels again and remove the agent."""

import os
import subprocess
from pathlib import Path

from meshtune_agent.errors import InputError

_FOLLOWER = Path(__file__).parents[1] / "follower/meshtune-follower"
_MARKS = {"Gluon": "lib/gluon/gluon-version", "LibreMesh": "etc/lime_release"}
_WITHIN_S = 10


def preserve(wireless_file: Path, device: str, primary: int, htmode: str) -> None:
    """Have the firmware keep this channel. The follower's script knows how."""
    if name := _name(root := _root(wireless_file)):
        command = ["sh", str(_FOLLOWER), "preserve", device, str(primary), htmode]
        environment = os.environ | {"MESHTUNE_ROOT": str(root)}
        try:
            subprocess.run(
                command, env=environment, capture_output=True, timeout=_WITHIN_S, check=True
            )
        except (OSError, subprocess.SubprocessError):
            raise InputError(f"{name} would not keep the channel; is the flash full?") from None


def why_bands_must_stay(wireless_file: Path) -> str | None:
    """A router that loses its agent while its band moves would be left on the old channel."""
    root = _root(wireless_file)
    if (name := _name(root)) and not (root / "usr/sbin" / _FOLLOWER.name).exists():
        remedy = f"sh {_FOLLOWER} standby"
        return f"an upgrade of {name} would leave nothing to find the mesh again; run `{remedy}`"
    return None


def _root(wireless_file: Path) -> Path:
    return wireless_file.parent.parent.parent


def _name(root: Path) -> str | None:
    return next((name for name, mark in _MARKS.items() if (root / mark).exists()), None)
