"""The operator's orders that outlast a restart: pause, mode, pins and bans."""

from pydantic import BaseModel, ConfigDict

from meshtune_agent.core.commands import Ban, ChangeMode, Order, Pause, Pin
from meshtune_agent.core.settings import Mode


class Overrides(BaseModel):
    model_config = ConfigDict(frozen=True)

    paused: bool = False
    # The commanded mode, and the configured one that it overrides.
    mode: tuple[Mode, Mode] | None = None
    pins: dict[str, int] = {}
    bans: tuple[int, ...] = ()

    def after(self, order: Order, configured: Mode) -> "Overrides":
        change: dict[str, object] = {}
        if isinstance(order, Pause):
            change["paused"] = order.paused
        elif isinstance(order, ChangeMode):
            change["mode"] = None if order.mode == configured else (order.mode, configured)
        elif isinstance(order, Pin):
            pins = self.pins | {order.interface: order.channel}
            change["pins"] = {interface: channel for interface, channel in pins.items() if channel}
        elif isinstance(order, Ban):
            others = [channel for channel in self.bans if channel != order.channel]
            change["bans"] = tuple(sorted(others + [order.channel] * order.banned))
        return self.model_copy(update=change)

    def under(self, configured: Mode) -> "Overrides":
        """A change of mode in the configuration is the operator's newer word."""
        overtaken = self.mode is not None and self.mode[1] != configured
        return self.model_copy(update={"mode": None}) if overtaken else self

    def mode_or(self, configured: Mode) -> Mode:
        return self.mode[0] if self.mode and self.mode[1] == configured else configured

    def restrictions(self) -> list[Order]:
        pins = [Pin(interface, channel) for interface, channel in self.pins.items()]
        return [*[Pause(True)] * self.paused, *(Ban(c, True) for c in self.bans), *pins]
