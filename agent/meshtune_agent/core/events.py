"""The core's whole boundary: events come in, actions go out."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.follower import Order, RadioReport
from meshtune_agent.core.model.readings import Radio, Readings, Survey
from meshtune_agent.core.wire.messages import ANY_IPV6_SOURCE, Announcement


class Datagram(NamedTuple):
    """Arrived by link-local UDP."""

    interface: str
    source: str
    data: bytes


# A host hands over no more at once, so that a flood cannot keep timers from running.
MAX_BACKLOG = 256


class Backlog(NamedTuple):
    """All the datagrams that were waiting. Together they cost less, and none is missed as late."""

    datagrams: Sequence[Datagram]


class Delivery(NamedTuple):
    """Arrived through this router's broker."""

    data: bytes


class Retuned(NamedTuple):
    """The driver is done with a Join."""

    interface: str
    error: str | None = None


class Scanned(NamedTuple):
    interface: str
    channel: Channel
    # None: the radio refused.
    survey: Survey | None


class ForwardingFailed(NamedTuple):
    """The kernel did not take the last Forwarding."""

    error: str


class FollowerReached(NamedTuple):
    """A session has begun. The host keeps trying for as long as there is none."""

    follower: str
    version: str
    radios: tuple[Radio, ...]


class FollowerReport(NamedTuple):
    """The answer to an Instruct."""

    follower: str
    uptime_s: float
    radios: dict[str, RadioReport]
    # Why it would not move now, if it would not; and why it refused any of the orders.
    obstacle: str | None = None
    refusals: tuple[str, ...] = ()


class FollowerLost(NamedTuple):
    """A session has ended, or could not begin."""

    follower: str
    cause: str


FollowerEvent = FollowerReached | FollowerReport | FollowerLost
RadioEvent = Readings | Retuned | Scanned
# None: the deadline has come.
Event = RadioEvent | Datagram | Backlog | Delivery | ForwardingFailed | FollowerEvent | None


class SendDatagram(NamedTuple):
    interface: str
    # None: to every agent on the link.
    address: str | None
    data: bytes


class Publish(NamedTuple):
    """Publish to the broker of `neighbour`, which listens at this address."""

    neighbour: str
    interface: str
    address: str
    data: bytes


class Disconnect(NamedTuple):
    neighbour: str


class Join(NamedTuple):
    interface: str
    mesh_id: str
    channel: Channel


class Scan(NamedTuple):
    """Listen on one 20 MHz channel for a moment, and come back."""

    interface: str
    channel: Channel


class SetPower(NamedTuple):
    interface: str
    power_dbm: int


class Drain(NamedTuple):
    """Have the base routing prefer any other link to this radio's, or stop that."""

    interface: str
    draining: bool


class ClearChannel(NamedTuple):
    """Hold a radar check there in the background. Readings show it as `cleared` afterwards."""

    interface: str
    channel: Channel


class ForgetStation(NamedTuple):
    interface: str
    mac: str


class SaveChannel(NamedTuple):
    """A whole band has moved for good: write its primary to the router's own configuration."""

    interface: str
    announcement: Announcement
    # The primary that the band had before its first move.
    original: int


class Instruct(NamedTuple):
    """Give a follower these orders, and have it report. One at a time, and only in a session."""

    follower: str
    orders: tuple[Order, ...]


class NextHop(NamedTuple):
    interface: str
    address: str
    weight: int


class Limit(NamedTuple):
    """A cap on the traffic toward the clients of one router."""

    router: str
    prefixes: tuple[str, ...]
    mbps: float


class Forwarding(NamedTuple):
    """The routes and limits that the kernel should hold.

    The routes must be in place before any action that follows is carried out.
    """

    # Toward the gateways. Empty: hold the traffic unreachable. None: leave it to the base routing.
    default: tuple[NextHop, ...] | None
    # By client prefix.
    downloads: dict[str, tuple[NextHop, ...]]
    upload_limit_mbps: float | None = None
    download_limits: tuple[Limit, ...] = ()
    # `default` is for IPv4, and for IPv6 from these source prefixes.
    ipv6_sources: tuple[str, ...] = (ANY_IPV6_SOURCE,)


# All is left to the base routing.
NOTHING = Forwarding(None, {})

Level = Literal["debug", "info", "warning", "error"]


class Log(NamedTuple):
    level: Level
    event: str
    fields: dict[str, object]


RadioAction = Join | Scan | SetPower | Drain | ClearChannel | ForgetStation
Action = (
    SendDatagram | Publish | Disconnect | RadioAction | SaveChannel | Instruct | Forwarding | Log
)
