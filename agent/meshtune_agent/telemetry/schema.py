"""The shape of telemetry, for those who read it. The daemon does not load this.

Unknown keys are dropped. A router whose status does not fit is of another version.
"""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.events import Level
from meshtune_agent.core.settings import Mode
from meshtune_agent.core.wire.fields import Name
from meshtune_agent.core.wire.messages import MAX_RADIOS

MAX_NEIGHBOURS = 256

_Text = Annotated[str, Field(max_length=500)]
_Word = Annotated[str, Field(max_length=64)]
_Boot = Annotated[str, Field(pattern=r"^[0-9a-f]{16}$")]
_Channel = Annotated[int, Field(ge=1, le=233)]
_Channels = Annotated[list[_Channel], Field(max_length=233)]
# A 20 MHz channel as `core.channel` numbers it: those of 6 GHz from 197 up, and the rest as usual.
_Subchannel = Annotated[int, Field(ge=1, le=255)]
_Band = Literal[2, 5, 6]
_WidthMhz = Annotated[int, Field(ge=1, le=320)]
_Count = Annotated[int, Field(ge=0, lt=2**53)]
_Amount = Annotated[float, Field(ge=0, le=1e10)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Figure = Annotated[float, Field(ge=-1e10, le=1e10)]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class _OnChannel(_Part):
    """Beside a `channel`, which is a primary. None on a cable."""

    band: _Band | None
    width_mhz: _WidthMhz | None


class Gateway(_Part):
    group: Name
    up: bool
    # From the internet, and toward it.
    capacity_mbps: Annotated[float, Field(gt=0, le=1e10)]
    capacity_up_mbps: Annotated[float, Field(gt=0, le=1e10)]
    sent_mbps: _Amount | None
    received_mbps: _Amount | None


class Radio(_Part):
    interface: _Word
    channel: _Channel
    band: _Band
    width_mhz: _WidthMhz
    power_dbm: Annotated[int, Field(ge=-128, le=127)]
    up: bool
    # It is in a move or a radar check, so that not being up is no fault.
    retuning: bool
    # Shares of time: taken by anyone, and taken by this radio's links.
    busy: _Amount | None
    airtime: _Amount
    # Means over some seconds: `busy`, and the time that frames take which no other router reports.
    # Those are its own, its access point's, and those of its peers with no agent.
    mean_busy: _Amount | None
    sending: _Amount | None
    # Its links take all the airtime that they can get.
    strained: bool
    # Of what it is handed to send, the share that never leaves its queues.
    dropped: _Share | None
    # What its best link would carry, with the channel to itself.
    best_mbps: _Amount
    # Why it may not move, if it may not.
    stays: _Text | None
    # Even so, the mesh may choose another channel for this whole band by itself.
    moves_with_band: bool
    pinned: _Channel | None
    # The primaries that it may use, and the most width.
    channels: _Channels
    widest_mhz: _WidthMhz
    # If not, it has only access points.
    meshes: bool = True

    @property
    def tuned(self) -> Channel:
        return self.on(self.channel).at(max(self.width_mhz, 20))

    def on(self, primary: int) -> Channel:
        """The 20 MHz channel of that number in this radio's band."""
        return Channel(self.band, primary)


class Link(_OnChannel):
    neighbour: Name
    interface: _Word
    # None for a cable.
    channel: _Channel | None
    # Both directions together.
    mbps: _Amount | None
    # Its part of the agent's route toward the gateways.
    share: _Amount
    rate_mbps: _Amount
    signal_dbm: _Figure | None
    retry_share: _Amount | None
    # Its part of the traffic toward the gateways, whether the agent or the base routing chose it.
    onward: _Amount
    # Of pings on an onward link, which queue with the clients' traffic.
    round_trip_ms: _Amount | None
    ping_loss: _Share | None


class Clients(_Part):
    """The router's own, as means over some seconds."""

    # Handed to its next hops, after any limit; and received from them.
    sent_mbps: _Amount
    received_mbps: _Amount
    # What the agent's limits hold back, and those limits, both directions together.
    held_mbps: _Amount
    limit_mbps: _Amount | None
    # Traffic that backs off hides what is held back, so that is a guess.
    guessed: bool


class Change(_Part):
    """Channels are written as in the log, such as 149/80."""

    router: Name
    interface: _Word
    was: _Word
    channel: _Word


class WaitingPlan(_Part):
    """A move that pays, and has not been made."""

    id: _Word
    changes: Annotated[list[Change], Field(max_length=MAX_NEIGHBOURS)]
    # How many routers it moves. `changes` names those that its author hears.
    routers: _Count
    why: _Text
    gain_mbps: _Amount
    # The longest that anyone is expected to be cut off.
    cut_s: _Amount
    waits_for: _Text
    # `meshtune command approve` would start it.
    needs_approval: bool


class Status(_Part):
    router: Name
    agent_version: _Word
    # The IP address from which it reached the broker.
    address: _Word | None = None
    # Of a follower: the agent that drives it.
    driven_by: Name | None = None
    boot: _Boot
    uptime_s: _Amount
    interval_s: Annotated[float, Field(gt=0, le=3600)] = 10.0
    commands: _Count
    commands_rejected: _Count
    # The serials of the oldest and the newest event that the agent still holds.
    journal: tuple[_Count, _Count]
    mode: Mode
    on_trial: bool
    paused: bool
    policy: _Text
    routed: bool
    standing_aside: _Text | None
    gateway: Gateway | None
    # Own and forwarded traffic, and what the router can pass on.
    demand_mbps: _Amount
    capacity_mbps: _Amount
    # Its own clients.
    upload_mbps: _Amount
    download_mbps: _Amount
    upload_limit_mbps: _Amount | None
    clients: Clients | None
    moves: _Count
    refused: _Count
    anchor_stage: _Word
    # Those of which it is the author.
    plans: Annotated[list[WaitingPlan], Field(max_length=MAX_RADIOS + 1)]
    # Since the last that it made, and could undo.
    last_plan_age_s: _Amount | None = None
    # The link-local addresses of neighbours whose agents speak another protocol.
    other_versions: Annotated[list[_Word], Field(max_length=MAX_NEIGHBOURS)]
    banned: Annotated[list[_Subchannel], Field(max_length=255)]
    # The anchor is first.
    radios: Annotated[list[Radio], Field(max_length=MAX_RADIOS)]
    links: Annotated[list[Link], Field(max_length=2 * MAX_NEIGHBOURS)]
    # Path loss in dB on the anchor; None for a neighbour by cable alone.
    neighbours: Annotated[dict[Name, _Figure | None], Field(max_length=MAX_NEIGHBOURS)]
    # How long ago it last heard each.
    heard_s: Annotated[dict[Name, _Amount], Field(max_length=MAX_NEIGHBOURS)]
    # For each channel that it has measured: the share of time that foreign senders take.
    foreign: dict[_Subchannel, _Amount]
    foreign_age_s: dict[_Subchannel, _Amount]
    # Added by the controller: busy time that may be foreign, or may be the mesh's own.
    unexplained: dict[_Subchannel, _Amount] = {}


class Record(_Part):
    model_config = ConfigDict(extra="allow")

    level: Level
    event: _Text


class Events(_Part):
    router: Name
    boot: _Boot
    uptime_s: _Amount
    # The serial of the first. The rest follow on.
    first: _Count
    # Each with the uptime at which it was logged.
    events: list[tuple[_Amount, Record]]


class Pair(_OnChannel):
    neighbour: Name
    channel: _Channel | None
    interface: _Word
    step: _Word
    weight: float | None
    rate_mbps: _Figure
    busy: _Figure
    capacity_mbps: _Figure
    # None unless it was chosen.
    share: _Figure | None
    verdict: _Text


class Cell(_OnChannel):
    interface: _Word
    channel: _Channel
    mbps: _Figure
    # The share of time that others take on its channel, and on each that it could move to.
    busy: _Figure
    busy_elsewhere: dict[_Channel, _Figure]
    move_to: _Channel | None
    move_to_width_mhz: _WidthMhz | None


class Decision(_Part):
    age_s: _Amount
    demand_mbps: _Figure
    why: _Text
    gain_mbps: float | None
    pairs: list[Pair]
    cells: list[Cell]


class Explanation(_Part):
    router: Name
    policy: _Text
    is_exit: bool
    # False where the base routing carries the traffic, whatever is chosen.
    routing: bool
    # Why it makes no move now, if it makes none.
    holding: _Text | None
    decisions: list[Decision]


class Answer(_Part):
    id: _Word
    error: _Text | None = None
    status: Status | None = None
    explanation: Explanation | None = None
    # A command's verdict.
    refusal: _Text | None = None
    mac: _Word | None = None

    def document(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude={"id"})
