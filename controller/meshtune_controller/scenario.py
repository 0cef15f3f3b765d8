"""A mesh on paper: routers, links, traffic and what happens to them. See docs/meshes.md."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    field_validator,
    model_validator,
)

from meshtune_agent.config.schema import QuietHours
from meshtune_agent.core import channel as core
from meshtune_agent.core.settings import QUIET_HOURS
from meshtune_controller import channel_plan, countries
from meshtune_controller.channel_plan import Standard
from meshtune_controller.documents import TupleOf

MAX_ROUTERS = 10_000
MAX_ITEMS = 100_000
MAX_RADIOS = 8
GATEWAY = "gateway"
DEFAULT_CHANNELS = (36, 40, 44, 48, 52, 56, 60, 64, 149, 153, 157, 161)
# A made-up day of a household, two hours at a time.
_EVENING_PEAK = (0.3, 0.1, 0.1, 0.2, 0.4, 0.5, 0.5, 0.5, 0.6, 0.8, 1.0, 0.7)
# How long each base routing takes to give up a peer that has vanished.
_REROUTE_S = {"anchor": 15.0, "every_radio": 5.0, "bridged": 5.0}


def _not_a_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


def _a_tuning(text: str) -> str:
    return channel_plan.tuning_text(channel_plan.parse_tuning(text))


Name = Annotated[str, Field(min_length=1, max_length=128)]
Number = Annotated[float, BeforeValidator(_not_a_switch)]
Whole = Annotated[int, BeforeValidator(_not_a_switch)]
Metres = Annotated[Number, Field(ge=-1e8, le=1e8)]
Mbps = Annotated[Number, Field(gt=0, le=100_000)]
Signal = Annotated[Number, Field(ge=-120, le=0)]
Period = Annotated[Number, Field(ge=0.1, le=1e7)]
# A 20 MHz channel, by its subchannel number.
Channel = Annotated[
    Whole,
    Field(ge=1, le=255),
    BeforeValidator(channel_plan.from_text),
    PlainSerializer(channel_plan.to_text, when_used="json"),
]
_Allowed = Annotated[TupleOf[Channel], Field(min_length=1)]
_RadioNumber = Annotated[Whole, Field(ge=0, lt=MAX_RADIOS)]
WidthMhz = Annotated[Whole, AfterValidator(channel_plan.check_width)]
# A primary with its width, such as "52/80".
Tuning = Annotated[str, AfterValidator(_a_tuning)]
# anchor: fewest hops, as babeld on one radio. every_radio: best throughput, as batman-adv.
# bridged: the same, and each mesh point is a bridge port that must keep its mesh ID.
BaseRouting = Literal["anchor", "every_radio", "bridged"]


class _Part(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


class AccessPoint(_Part):
    """It is on one of its router's radios, and follows that radio's primary channel."""

    # Counted from 0, in the order of `radio_channels`.
    radio: _RadioNumber
    # None: the width that its radio starts at.
    width_mhz: WidthMhz | None = None
    clients: Annotated[Whole, Field(ge=0, le=1000)] = 1
    # The share of time that it and its clients want to send.
    airtime: Annotated[Number, Field(ge=0, le=1)] = 0.05


class Router(_Part):
    id: Name
    # What people call it, where that is not the id.
    name: Name | None = None
    x: Metres | None = None
    y: Metres | None = None
    gateway: bool = False
    radio_count: Annotated[Whole, Field(ge=0, le=MAX_RADIOS)] = 4
    # The channels that each radio can use. By default, all of the scenario's.
    radio_channels: Annotated[TupleOf[_Allowed], Field(max_length=MAX_RADIOS)] | None = None
    # What each radio starts on. By default, the first of the widest channels that it can use.
    start_channels: Annotated[TupleOf[Tuning], Field(max_length=MAX_RADIOS)] | None = None
    # The router whose access point it is a WDS station of, in the highest band that they share.
    wds_parent: Name | None = None
    # The radios that are mesh points, counted from 0. By default all, or none on a WDS station.
    mesh_radios: Annotated[TupleOf[_RadioNumber], Field(max_length=MAX_RADIOS)] | None = None
    # Its radios can hold a radar check on one channel while they work on another.
    checks_in_background: bool = False
    # Gateways of one group share a backbone. Where there are several groups, each does NAT.
    exit_group: Name = "default"
    # In each direction, unless the one toward the internet is given too.
    uplink_mbps: Mbps = 1000.0
    uplink_up_mbps: Mbps | None = None
    # False for a router that runs the base routing alone. A follower is driven by the agents.
    agent: bool | Literal["follower"] = True
    access_points: Annotated[TupleOf[AccessPoint], Field(max_length=MAX_RADIOS)] | None = None

    def meshes_on(self, radio: int) -> bool:
        return self.wds_parent is None if self.mesh_radios is None else radio in self.mesh_radios

    @model_validator(mode="before")
    @classmethod
    def _count_listed_radios(cls, fields: object) -> object:
        for key in ("radio_channels", "start_channels"):
            if isinstance(fields, dict) and isinstance(fields.get(key), list | tuple):
                # Of a list that is too long, the list is the fault, and not the count.
                return {"radio_count": min(len(fields[key]), MAX_RADIOS)} | fields
        return fields

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.id == GATEWAY:
            raise ValueError(f"the id {GATEWAY!r} is reserved: in a flow it means any gateway")
        if (self.x is None) != (self.y is None):
            raise ValueError("give both x and y, or neither")
        if self.radio_channels is not None and len(self.radio_channels) != self.radio_count:
            raise ValueError(
                f"radio_count is {self.radio_count}, so radio_channels needs as many lists"
            )
        if self.start_channels is not None and len(self.start_channels) != self.radio_count:
            raise ValueError(f"it has {self.radio_count} radios, so start_channels needs as many")
        served = [each.radio for each in self.access_points or ()]
        for key, radios in (("access_points", served), ("mesh_radios", self.mesh_radios or ())):
            for radio, count in Counter(radios).items():
                if radio >= self.radio_count:
                    raise ValueError(f"{key}: there is no radio {radio}; the first is 0")
                if count > 1:
                    raise ValueError(f"{key}: radio {radio} appears {count} times")
        return self


class Link(_Part):
    """A measured radio link. A scenario that lists any has no other radio links."""

    a: Name
    b: Name
    # What b receives when a sends at 20 dBm. The way back is the same, unless it is listed too.
    signal_dbm: Signal


class Cable(_Part):
    a: Name
    b: Name
    mbps: Mbps = 1000.0


class Flow(_Part):
    """Many connections, so that it can be split. Either end may be "gateway"."""

    source: Name
    target: Name = GATEWAY
    mbps: Annotated[Number, Field(ge=0, le=100_000)]
    # The means of its on and off periods, which are exponential. None: it is always on.
    on_s: Period | None = None
    off_s: Period | None = None
    # It backs off, and `mbps` is the most that it wants.
    tcp: bool = False

    @property
    def home(self) -> str:
        """The router whose clients it belongs to."""
        return self.target if self.source == GATEWAY else self.source

    @model_validator(mode="after")
    def _has_both_periods(self) -> Self:
        if (self.on_s is None) != (self.off_s is None):
            raise ValueError("give both on_s and off_s, or neither")
        return self


class DailyRhythm(_Part):
    """It scales how often flows come on, and the rate of those that are always on."""

    # For equal parts of the day, from midnight.
    activity: Annotated[
        TupleOf[Annotated[Number, Field(ge=0, le=1)]], Field(min_length=1, max_length=1440)
    ] = _EVENING_PEAK
    # The time of day at which the traffic starts.
    start_h: Annotated[Number, Field(ge=0, le=24)] = 0.0
    # A shorter day is quicker to run.
    day_s: Annotated[Number, Field(ge=1, le=86_400)] = 86_400.0


class Interferer(_Part):
    id: Name | None = None
    x: Metres | None = None
    y: Metres | None = None
    # In place of a position: what each router receives from it, as for a link. Others hear nothing.
    heard_dbm: Annotated[dict[Name, Signal], Field(max_length=MAX_ROUTERS)] | None = None
    channel: Channel
    power_dbm: Annotated[Number, Field(ge=-30, le=60)] = 20.0
    duty: Annotated[Number, Field(ge=0, le=1)] = 0.5
    active: bool = True

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        if not (self.x is None) == (self.y is None) == (self.heard_dbm is not None):
            raise ValueError("give either x and y, or heard_dbm")
        return self


class Radar(_Part):
    """A radio that covers its channel detects it, in the check or later."""

    id: Name | None = None
    channel: Channel
    # Those that it reaches. None: all.
    routers: Annotated[TupleOf[Name], Field(max_length=MAX_ROUTERS)] | None = None
    active: bool = True


class Event(_Part):
    at_s: Annotated[Number, Field(ge=0, le=86_400)]
    action: Literal[
        "interferer_on", "interferer_off", "radar_on", "radar_off", "router_down", "router_up"
    ]
    target: Name


class Scenario(_Part):
    version: Annotated[Whole, Field(ge=1, le=1)] = 1
    name: Name | None = None
    routers: Annotated[TupleOf[Router], Field(min_length=1, max_length=MAX_ROUTERS)]
    links: Annotated[TupleOf[Link], Field(max_length=MAX_ITEMS)] = ()
    cables: Annotated[TupleOf[Cable], Field(max_length=MAX_ITEMS)] = ()
    flows: Annotated[TupleOf[Flow], Field(max_length=MAX_ITEMS)] = ()
    interferers: Annotated[TupleOf[Interferer], Field(max_length=1000)] = ()
    # False for a real mesh that has not listened for other networks, so `interferers` is unknown.
    listened: bool | None = None
    events: Annotated[TupleOf[Event], Field(max_length=MAX_ITEMS)] = ()
    # Radios start on the first that they can use.
    channels: Annotated[TupleOf[Channel], Field(min_length=1, max_length=128)] = DEFAULT_CHANNELS
    standard: Standard = "a"
    # What radios start at, and the most that they may use. Beside another band, 2.4 GHz has 20.
    width_mhz: WidthMhz = 20
    # None: see `routing_under`.
    base_routing: BaseRouting | None = None
    # None: see `reroute_under`.
    reroute_s: Annotated[Number, Field(ge=0, le=600)] | None = None
    radars: Annotated[TupleOf[Radar], Field(max_length=1000)] = ()
    country: Annotated[str, AfterValidator(countries.checked)] | None = None
    # By channel, in place of the country's limit.
    legal_dbm: dict[Channel, Annotated[Whole, Field(ge=10, le=60)]] | None = None
    # By band, in GHz: added to every path loss.
    extra_loss_db: dict[Whole, Annotated[Number, Field(ge=0, le=60)]] | None = None
    # The standard deviation of each link's slow fading.
    fading_db: Annotated[Number, Field(ge=0, le=20)] = 0.0
    daily: DailyRhythm | None = None
    # As in the agent's config. Only `daily` gives a time of day.
    quiet_hours: QuietHours = QUIET_HOURS

    @property
    def fluctuates(self) -> bool:
        """Whether its traffic or its links never come to rest."""
        return bool(self.fading_db or self.daily or any(flow.on_s for flow in self.flows))

    def routing_under(self, mode: str) -> BaseRouting:
        """Tuned radios are of use in mode `radios` only if the base routing runs over them."""
        on_anchor = self.standard == "a" and mode != "radios"
        return self.base_routing or ("anchor" if on_anchor else "every_radio")

    def allowed_on(self, router: Router) -> tuple[tuple[int, ...], ...]:
        """The 20 MHz channels that each of its radios can use.

        Unless the router says, it has a radio in each band, and any further ones in the highest.
        """
        if router.radio_channels:
            return router.radio_channels
        if self.standard == "a":
            return (self.channels,) * router.radio_count
        bands = sorted(channel_plan.bands_of(self.channels)[: router.radio_count])
        bands += bands[-1:] * (router.radio_count - len(bands))
        if router.start_channels:
            bands = [channel_plan.parse_tuning(text).band for text in router.start_channels]
        return tuple(tuple(n for n in self.channels if core.Channel.of(n).band == b) for b in bands)

    def reroute_under(self, mode: str) -> float:
        """How long the base routing takes to give up a lost link."""
        return _REROUTE_S[self.routing_under(mode)] if self.reroute_s is None else self.reroute_s

    @field_validator("links", "cables", "flows", "interferers", "radars", "events", mode="before")
    @classmethod
    def _nothing_is_an_empty_list(cls, value: object) -> object:
        """As a YAML heading is, once its entries have been commented out."""
        return () if value is None else value

    @model_validator(mode="after")
    def _names_are_unique(self) -> Self:
        for place, names in (
            ("routers", [router.id for router in self.routers]),
            ("interferers", [each.id for each in self.interferers if each.id]),
            ("radars", [each.id for each in self.radars if each.id]),
            ("channels", [str(channel_plan.to_text(channel)) for channel in self.channels]),
        ):
            for name, count in Counter(names).items():
                if count > 1:
                    raise ValueError(f"{place}: {name!r} appears {count} times")
        return self

    @model_validator(mode="after")
    def _ends_exist(self) -> Self:
        ids = {router.id for router in self.routers}
        for place, pairs, known in (
            ("links", [(link.a, link.b) for link in self.links], ids),
            ("cables", [(cable.a, cable.b) for cable in self.cables], ids),
            ("flows", [(flow.source, flow.target) for flow in self.flows], ids | {GATEWAY}),
        ):
            for index, ends in enumerate(pairs):
                for end in ends:
                    if end not in known:
                        raise ValueError(f"{place}[{index}]: there is no router {end!r}")
                if ends[0] == ends[1]:
                    raise ValueError(f"{place}[{index}]: both ends are {ends[0]!r}")
        for index, radar in enumerate(self.radars):
            for name in set(radar.routers or ()) - ids:
                raise ValueError(f"radars[{index}]: there is no router {name!r}")
        for index, interferer in enumerate(self.interferers):
            for name in set(interferer.heard_dbm or ()) - ids:
                raise ValueError(f"interferers[{index}]: there is no router {name!r}")
        targets = {
            "router": ids,
            "interferer": {each.id for each in self.interferers if each.id},
            "radar": {each.id for each in self.radars if each.id},
        }
        for index, event in enumerate(self.events):
            kind = event.action.partition("_")[0]
            if event.target not in targets[kind]:
                raise ValueError(f"events[{index}]: there is no {kind} {event.target!r}")
        return self

    @model_validator(mode="after")
    def _radios_have_a_place(self) -> Self:
        for index, router in enumerate(self.routers):
            if router.x is None and router.radio_count and not self.links:
                raise ValueError(f"routers[{index}]: needs x and y, as the scenario has no links")
            for channel in {c for radio in router.radio_channels or () for c in radio}:
                if channel not in self.channels:
                    name = channel_plan.to_text(channel)
                    raise ValueError(f"routers[{index}]: channel {name} is not in channels")
        return self

    @model_validator(mode="after")
    def _fits_the_standard(self) -> Self:
        standard = self.standard
        if self.width_mhz > (widest_mhz := channel_plan.WIDEST_MHZ[standard]):
            raise ValueError(f"width_mhz: the standard {standard} has at most {widest_mhz} MHz")
        for channel in self.channels:
            channel_plan.check_exists(standard, channel, "channels")
        for index, interferer in enumerate(self.interferers):
            channel_plan.check_exists(standard, interferer.channel, f"interferers[{index}]")
        for index, radar in enumerate(self.radars):
            channel_plan.check_exists(standard, radar.channel, f"radars[{index}]")
            if not channel_plan.radar_subchannels(standard, core.Channel.of(radar.channel)):
                raise ValueError(
                    f"radars[{index}]: radar needs a channel from 52 to 144, "
                    "and the standard n, ac or ax"
                )
        for band in set(self.extra_loss_db or ()) - {2, 5, 6}:
            raise ValueError(f"extra_loss_db: the bands are 2, 5 and 6, not {band}")
        for index, router in enumerate(self.routers):
            for radio in router.radio_channels or ():
                if standard != "a" and len({core.Channel.of(n).band for n in radio}) > 1:
                    raise ValueError(f"routers[{index}]: a radio's channels must be of one band")
            if any((each.width_mhz or 0) > self.width_mhz for each in router.access_points or ()):
                raise ValueError(f"routers[{index}]: an access point is wider than width_mhz")
        return self

    @model_validator(mode="after")
    def _radios_can_start(self) -> Self:
        for index, router in enumerate(self.routers):
            for radio, text in enumerate(router.start_channels or ()):
                allowed = router.radio_channels[radio] if router.radio_channels else self.channels
                usable = channel_plan.channels_within(allowed, self.width_mhz, wide_2ghz=True)
                if channel_plan.parse_tuning(text) not in usable:
                    key = "radio_channels" if router.radio_channels else "channels"
                    raise ValueError(
                        f"routers[{index}].start_channels[{radio}]: {text} does not fit "
                        f"within {key} and a width_mhz of {self.width_mhz}"
                    )
        return self

    @model_validator(mode="after")
    def _stations_have_a_root(self) -> Self:
        routers = {router.id: router for router in self.routers}
        rooted = {router.id for router in self.routers if router.wds_parent is None}
        for index, router in enumerate(self.routers):
            if router.wds_parent is None:
                continue
            place, parent = f"routers[{index}].wds_parent", routers.get(router.wds_parent)
            if parent is None:
                raise ValueError(f"{place}: there is no router {router.wds_parent!r}")
            ours, theirs = (set[int]().union(*self.allowed_on(each)) for each in (router, parent))
            if ours.isdisjoint(theirs):
                raise ValueError(f"{place}: it has no channel in common with {parent.id!r}")
            chain, name = set[str](), router.id
            while name in routers and name not in rooted:
                if name in chain:
                    raise ValueError(f"{place}: the parents lead in a circle, through {name!r}")
                chain.add(name)
                name = routers[name].wds_parent or ""
            rooted |= chain
        return self
