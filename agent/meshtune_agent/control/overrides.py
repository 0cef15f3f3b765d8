"""The operator's commands that outlast a restart: pause, mode, pins, bans and `undo --all`."""

from typing import NamedTuple

from pydantic import BaseModel, ConfigDict

from meshtune_agent.core.commands import Ban, ChangeMode, Command, Pause, Pin, Undo
from meshtune_agent.core.settings import Mode


class ModeOverride(NamedTuple):
    commanded: Mode
    # What the configuration said at the time.
    configured: Mode


class Overrides(BaseModel):
    model_config = ConfigDict(frozen=True)

    paused: bool = False
    mode: ModeOverride | None = None
    pins: dict[str, int] = {}
    bans: tuple[int, ...] = ()
    undone: bool = False

    def after(self, command: Command, configured: Mode) -> "Overrides":
        change: dict[str, object] = {}
        if isinstance(command, Pause):
            change = {"paused": command.paused, "undone": self.undone and command.paused}
        elif isinstance(command, Undo):
            change["undone"] = self.undone or command.everything
        elif isinstance(command, ChangeMode):
            differs = command.mode != configured
            change["mode"] = ModeOverride(command.mode, configured) if differs else None
        elif isinstance(command, Pin):
            pins = self.pins | {command.interface: command.channel}
            change["pins"] = {interface: channel for interface, channel in pins.items() if channel}
        elif isinstance(command, Ban):
            bans, named = set(self.bans), {command.channel}
            change["bans"] = tuple(sorted(bans | named if command.banned else bans - named))
        return self.model_copy(update=change)

    def under(self, configured: Mode) -> "Overrides":
        """A change of mode in the configuration is the operator's newer word."""
        overtaken = self.mode is not None and self.mode.configured != configured
        return self.model_copy(update={"mode": None}) if overtaken else self

    def mode_or(self, configured: Mode) -> Mode:
        override = self.under(configured).mode
        return override.commanded if override else configured

    def restrictions(self) -> list[Command]:
        pins = [Pin(interface, channel) for interface, channel in self.pins.items()]
        bans = [Ban(channel, banned=True) for channel in self.bans]
        held: list[Command] = [Pause(paused=True)] * self.paused
        return [*held, *[Undo(everything=True)] * self.undone, *bans, *pins]
