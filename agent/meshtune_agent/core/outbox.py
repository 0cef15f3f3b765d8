"""Collects the actions of one step, signing messages on the way. Nothing else leaves the core."""

from typing import NamedTuple

from meshtune_agent.core import events
from meshtune_agent.core.model.follower import is_harmless
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.wire import codec
from meshtune_agent.core.wire.auth import MAX_FRAME_BYTES, Authenticator
from meshtune_agent.core.wire.messages import Message

# A message that is published may be lost, so it is repeated this often even if nothing has changed.
HEARTBEAT_S = 60.0


class Permissions(NamedTuple):
    """What the mode in force lets the agent do."""

    # Its routes and rate limits go to the kernel.
    routes: bool
    # It may give orders to the radios, if only to put back what it has changed.
    radios: bool
    # Why it begins no move and agrees to none, if it does not.
    why_not_tune: str | None

    @property
    def tuning(self) -> bool:
        return self.why_not_tune is None


class Outbox:
    def __init__(self, auth: Authenticator) -> None:
        self._auth = auth
        self._actions: list[events.Action] = []

    def add(self, action: events.Action) -> None:
        # A probe or an echo vouches for the routes, so they go first.
        if isinstance(action, events.Forwarding):
            others = (each for each in self._actions if not isinstance(each, events.Forwarding))
            self._actions = [action, *others]
        else:
            self._actions.append(action)

    def log(self, level: events.Level, event: str, /, **fields: object) -> None:
        self._actions.append(events.Log(level, event, fields))

    def datagram(self, port: Port, address: str | None, reader: bytes, message: Message) -> None:
        if port.address:
            data = self._auth.sign(*codec.encode(message), reader, port.address)
            self._actions.append(events.SendDatagram(port.interface, address, data))

    def send(self, neighbour: Neighbour, message: Message) -> None:
        """By UDP, which has no back-off to wait out after the anchor has moved."""
        if reached := neighbour.contact():
            port, contact = reached
            self.datagram(port, contact.address, neighbour.boot, message)

    def publish(self, neighbour: Neighbour, message: Message) -> None:
        if reached := neighbour.contact():
            port, contact = reached
            data = self._auth.sign(*codec.encode(message), neighbour.boot, "")
            if len(data) > MAX_FRAME_BYTES:
                self.log("error", "message too large", neighbour=neighbour.name, bytes=len(data))
                return
            self.add(events.Publish(neighbour.name, port.interface, contact.address, data))

    def take(self, permits: Permissions) -> list[events.Action]:
        """Whatever the rest of the core has asked for, only what the mode permits gets out."""
        actions, self._actions = self._actions, []
        if not permits.routes:
            actions = [events.NOTHING if isinstance(a, events.Forwarding) else a for a in actions]
        if not (permits.tuning or permits.routes):
            # An agent that has gone back to observing may still put things back, and no more.
            actions = [a for a in actions if not isinstance(a, events.ForgetStation)]
        if not permits.radios:
            actions = [harmless for action in actions if (harmless := _harmless(action))]
        return actions


def _harmless(action: events.Action) -> events.Action | None:
    if isinstance(action, events.Instruct):
        return action._replace(orders=tuple(filter(is_harmless, action.orders)))
    changes = isinstance(action, events.RadioAction | events.SaveChannel)
    return action if isinstance(action, events.Scan) or not changes else None
