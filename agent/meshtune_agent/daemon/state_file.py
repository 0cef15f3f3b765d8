"""The little that the agent remembers across reboots. It lives in flash, and is seldom written."""

import os
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, ValidationError, field_serializer

from meshtune_agent.control.overrides import Overrides
from meshtune_agent.core.protocol.messages import Announcement
from meshtune_agent.core.settings import Mode
from meshtune_agent.errors import InputError, describe
from meshtune_agent.textfile import read_text

_NAME = "state.json"
_MAX_BYTES = 16 * 1024


class Memory(BaseModel):
    model_config = ConfigDict(frozen=True, extra="allow")

    version: Literal[1] = 1
    # The last mode to have passed its trial.
    proven_mode: Mode = "observe"
    # The last move of the anchor to have been verified.
    decree: Announcement | None = None
    orders: Overrides = Overrides()

    @field_serializer("decree")
    def _as_in_version_1(self, announcement: Announcement | None) -> tuple[int, ...] | None:
        """The widths are left out, and learned again from the neighbours."""
        return announcement and (*announcement.move, announcement.grounds)


def recall(directory: Path) -> Memory:
    path = directory / _NAME
    if not path.exists():
        return Memory()
    try:
        return Memory.model_validate_json(read_text(path, _MAX_BYTES))
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error)}") from None


def remember(directory: Path, memory: Memory) -> None:
    """A power cut leaves the old file or the new one, whole."""
    directory.mkdir(parents=True, exist_ok=True)
    draft = directory / f".{_NAME}.new"
    with draft.open("w") as file:
        file.write(memory.model_dump_json() + "\n")
        file.flush()
        os.fsync(file.fileno())
    draft.replace(directory / _NAME)
