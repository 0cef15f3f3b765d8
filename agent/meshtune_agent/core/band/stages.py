"""The stages of a band's move. An announcement, or radar, can start a countdown in any of them."""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple


class Stage(Enum):
    STEADY = auto()
    COUNTDOWN = auto()
    SWITCHING = auto()
    TRIAL = auto()
    # The anchor is on another channel for a few seconds, looking for the rest of the mesh.
    VISITING = auto()


class Handlers(NamedTuple):
    on_reading: Callable[[float], None]
    on_deadline: Callable[[float], None]


def nothing(_now: float) -> None:
    pass
