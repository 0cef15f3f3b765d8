"""What an operator can tell a running agent. `Router.obey` takes these."""

from typing import NamedTuple

from meshtune_agent.core.settings import Mode


class Pause(NamedTuple):
    """While paused, routes are kept up but only radar moves a radio."""

    paused: bool


class ChangeMode(NamedTuple):
    mode: Mode


class Pin(NamedTuple):
    """Hold a free radio on a channel. None lets it go."""

    interface: str
    channel: int | None


class Ban(NamedTuple):
    """Keep every radio off a channel."""

    channel: int
    banned: bool


class MoveAnchor(NamedTuple):
    """Move the whole mesh. One router is told, and it tells the rest."""

    channel: int


class MoveBand(NamedTuple):
    """The same for the band of any radio. No width: the configured one."""

    interface: str
    channel: int
    width_mhz: int | None = None


class Approve(NamedTuple):
    """Let the plans that wait at this router go ahead, or reject them."""

    approved: bool


class Undo(NamedTuple):
    """Take back this router's last plan; or all of them, and then make none until it is resumed."""

    everything: bool


Command = Pause | ChangeMode | Pin | Ban | MoveAnchor | MoveBand | Approve | Undo


class OrderRefusedError(Exception):
    pass
