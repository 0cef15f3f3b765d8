"""The little that the agent keeps across reboots. It lives in flash, and is seldom written."""

import contextlib
import os
from pathlib import Path
from typing import Any, Literal

import structlog
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_serializer

from meshtune_agent.control.overrides import Overrides
from meshtune_agent.core.settings import Mode
from meshtune_agent.core.wire.messages import Announcement
from meshtune_agent.errors import InputError, describe
from meshtune_agent.radio.channels import FIRST_BY_NAME
from meshtune_agent.textfile import read_text, write_text

_NAME = "state.json"
_MAX_BYTES = 16 * 1024
_SET_ASIDE = "state.json.damaged"
WITHOUT_STATE = (
    f"the agent keeps it as {_SET_ASIDE} and starts without it: its mode is on trial again, "
    "and earlier commands must be given again"
)
_log = structlog.get_logger()


class State(BaseModel):
    model_config = ConfigDict(frozen=True, extra="allow", populate_by_name=True)

    version: Literal[1] = 1
    # The last mode to have passed its trial.
    proven_mode: Mode = "observe"
    # The last move of the anchor to have been verified.
    announcement: Announcement | None = Field(default=None, alias="decree")
    overrides: Overrides = Field(default=Overrides(), alias="orders")
    # By interface: the addresses of the peers that a move would strand.
    dependent_peers: dict[str, tuple[str, ...]] = {}
    # By interface: the last verified move of each other band that moves as a whole.
    bands: dict[str, Announcement] = {}
    # The interface that the next start waits for.
    anchor: str | None = None
    # By interface: the primary that each band had before its first move.
    originals: dict[str, int] = {}

    @field_serializer("announcement")
    def _without_unknown_widths(self, announcement: Announcement | None) -> tuple[int, ...] | None:
        return announcement and (announcement if announcement.width_mhz else announcement[:5])


def load_state(directory: Path) -> State:
    path = directory / _NAME
    if not os.path.lexists(path):
        return State()
    try:
        return State.model_validate_json(read_text(path, _MAX_BYTES))
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error)}") from None


def recover_state(directory: Path) -> State:
    """A power cut can empty a file in flash, and a router must come back from one by itself."""
    try:
        return load_state(directory)
    except InputError as error:
        _log.error("state not read", cause=str(error), why=WITHOUT_STATE)
        with contextlib.suppress(OSError):
            (directory / _NAME).replace(directory / _SET_ASIDE)
        return State()


def save_state(directory: Path, state: State) -> None:
    """Raises InputError."""
    optional = ("dependent_peers", "bands", "anchor", "originals")
    unused: dict[str, Any] = {key: True for key in optional if not getattr(state, key)}
    unused["overrides"] = set() if state.overrides.undone else {"undone"}
    write_text(directory / _NAME, state.model_dump_json(by_alias=True, exclude=unused) + "\n")


def last_anchor(state: State) -> str | None:
    """The earliest state files do not name it."""
    has_tuned = state.proven_mode != "observe" or state.announcement
    return state.anchor or (FIRST_BY_NAME if has_tuned else None)
