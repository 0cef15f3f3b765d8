"""What an operator can tell a running agent. `Router.obey` takes these."""

from typing import NamedTuple

from meshtune_agent.core.settings import Mode


class Pause(NamedTuple):
    """While paused, routes are kept up but no radio is retuned."""

    paused: bool


class ChangeMode(NamedTuple):
    mode: Mode


class Pin(NamedTuple):
    """Hold a free radio on a channel. None lets it go."""

    interface: str
    channel: int | None


class Ban(NamedTuple):
    """Keep the free radios off a channel."""

    channel: int
    banned: bool


class MoveAnchor(NamedTuple):
    """Move the whole mesh. One router is told, and it tells the rest."""

    channel: int


Command = Pause | ChangeMode | Pin | Ban | MoveAnchor


class OrderRefusedError(Exception):
    pass
