"""Whether everyone has agreed to a band's move, and whether it has gone well."""

from meshtune_agent.core.band.costs import is_sound
from meshtune_agent.core.band.poll import Poll
from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire.messages import Announcement, Grounds

_JUDGE_S, TRIAL_S = 12.0, 25.0
# The root of a poll judges this long before the end, so that its word arrives in time.
_LAST_LOOK_S = 4.0
# A follower restarts its radio, and then the base routing must find it and SSH connect again.
_FOLLOWERS_S = 45.0
# A channel is clearly busier than another if foreign senders take this much more of it.
BUSIER_BY = 0.3


class Trial:
    def __init__(self, node: Node, port: Port, band: int, poll: Poll | None) -> None:
        self._node, self._port, self._band, self._poll = node, port, band, poll
        self._witnesses: set[str] = set()
        # The followers that set out with us, and have yet to report from the new channel.
        self.awaited: set[str] = set()

    def dissent(self, announcement: Announcement, target: Channel, now: float) -> str | None:
        """Why the move must be called off, when all should have agreed."""
        if announcement.grounds is Grounds.FINAL or target == self._port.home.channel:
            return None
        deaf = {
            member.follower.name
            for member in self._node.followers.beside(self._port, now)
            if not member.has_agreed(announcement, target)
        }
        if self._poll and self._was_polled(announcement, now):
            deaf |= {n.name for n in self._poll.tree_neighbours()} - self._agreed(announcement)
        return f"{min(deaf)} has not agreed" if deaf else None

    def call_witnesses(self, announcement: Announcement, now: float) -> None:
        """Just before the switch."""
        self._witnesses = self._agreed(announcement)
        tried = announcement.grounds is not Grounds.FINAL
        members = self._node.followers.beside(self._port, now) if tried else []
        self.awaited = {m.follower.name for m in members if m.port.stations and m.driver is None}

    def failure(
        self, announcement: Announcement, previous: Channel, began_at: float, now: float
    ) -> str | None:
        """Why the band must go back. Call at each reading."""
        node, home, age_s = self._node, self._port.home.channel, now - began_at
        self.awaited -= {
            member.follower.name
            for member in node.followers.beside(self._port, now)
            if member.port.channel.primary == home.primary and member.port.stations
        }
        if age_s < _JUDGE_S or node.has_radar(self._port, previous):
            return None
        # Agents that drive no followers may have called it final by now.
        if self.awaited and age_s > _FOLLOWERS_S:
            return f"{min(self.awaited)} is not heard on the new channel"
        if announcement.grounds is Grounds.FINAL:
            return None
        if missing := self._witnesses - self._present(began_at):
            return f"{min(missing)} is not heard on the new channel"
        last_look = age_s > TRIAL_S - _LAST_LOOK_S
        if self._poll and last_look and (why := self._poll.broken_promise(now)):
            return why
        foreign = node.occupancy.foreign_on
        busier = foreign(home) > foreign(previous) + BUSIER_BY
        if busier and not self.awaited and not self._was_polled(announcement, now):
            return "the new channel is busier than the old"
        return None

    def _was_polled(self, announcement: Announcement, now: float) -> bool:
        """Then one router may lose where the mesh gains, and only the sum can tell."""
        automatic = announcement.grounds is Grounds.AUTOMATIC
        return automatic and bool(self._poll and self._poll.has_quorum(now))

    def _agreed(self, announcement: Announcement) -> set[str]:
        """The agents that have, and whose absence would be no accident. The poll's tree reaches
        every router, so with its links among them, nobody can go missing unnoticed."""
        port, kin = self._port, self._poll.tree_neighbours() if self._poll else []
        return {
            neighbour.name
            for neighbour in self._node.neighbours.values()
            if neighbour.hello and (said := neighbour.hello.band(self._band))
            if said.announcement.move == announcement.move
            and (said.countdown_ms or neighbour in kin)
            if port.base or neighbour.station(port)
            if is_sound(neighbour, port, port.home.channel) or neighbour in kin
        }

    def _present(self, since: float) -> set[str]:
        """Some drivers list no stations, but hellos come by the anchor."""
        port = self._port
        return {
            name
            for name, neighbour in self._node.neighbours.items()
            if (neighbour.hello_at > since if port.base else neighbour.station(port))
        }
