"""What an agent and a follower tell each other. A follower is a router that runs only a script."""

from typing import Literal, NamedTuple

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.readings import RadioReading, Survey
from meshtune_agent.core.wire.messages import NO_ANNOUNCEMENT, Announcement


class Note(NamedTuple):
    """What an agent leaves at a follower's radio, for the follower's other agents to read."""

    tag: int
    # How many it lists. The agent with the most drives this one, or of equals the lowest tag.
    followers: int
    # Of its poll in that band. 0 if it takes part in none.
    root: int
    # Its own radio in that band, if it has one.
    mac: str | None = None
    power_dbm: int = 0
    sending: float = 0.0

    @property
    def rank(self) -> tuple[int, int]:
        return -self.followers, self.tag


class RadioReport(NamedTuple):
    # None while the radio is down.
    reading: RadioReading | None
    # The width that it has been set to. It may run narrower.
    width_mhz: int
    stage: Literal["steady", "countdown", "trial"] = "steady"
    # The newest that any agent has told it, unless it has since moved by itself.
    announcement: Announcement = NO_ANNOUNCEMENT
    countdown_s: float = 0.0
    notes: tuple[Note, ...] = ()
    # The answer to a `Listen`. No survey: the radio refused.
    scanned: tuple[Channel, Survey | None] | None = None


class Announce(NamedTuple):
    """Hold this announcement for other agents, and go to `channel`, if one is given."""

    interface: str
    announcement: Announcement
    # By the follower's own clock, so that an order which was held up cannot make it late.
    at_s: float
    channel: Channel | None


class Keep(NamedTuple):
    """The trial has passed: write the primary to the router's configuration."""

    interface: str


class Listen(NamedTuple):
    interface: str
    channel: Channel


class LimitPower(NamedTuple):
    """It lapses when no agent has been heard for a minute."""

    interface: str
    power_dbm: int


class LeaveNote(NamedTuple):
    interface: str
    note: Note


class Drive(NamedTuple):
    # True: look for this agent's machine on other channels, whenever it is out of reach.
    # False: do nothing unasked, and put the power back.
    tuning: bool


Order = Announce | Keep | Listen | LimitPower | LeaveNote | Drive


def is_harmless(order: Order) -> bool:
    """An agent that only observes may give it."""
    if isinstance(order, Announce):
        return order.channel is None
    return isinstance(order, LeaveNote | Listen) or (isinstance(order, Drive) and not order.tuning)
