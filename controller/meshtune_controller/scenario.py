"""A mesh on paper: routers, links, traffic and what happens to them. See docs/scenarios.md."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

MAX_ROUTERS = 10_000
MAX_ITEMS = 100_000
MAX_RADIOS = 8
GATEWAY = "gateway"
DEFAULT_CHANNELS = (36, 40, 44, 48, 52, 56, 60, 64, 149, 153, 157, 161)


def _not_a_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


Name = Annotated[str, Field(min_length=1, max_length=128)]
Number = Annotated[float, BeforeValidator(_not_a_switch)]
Whole = Annotated[int, BeforeValidator(_not_a_switch)]
Metres = Annotated[Number, Field(ge=-1e8, le=1e8)]
Mbps = Annotated[Number, Field(gt=0, le=100_000)]
Channel = Annotated[Whole, Field(ge=1, le=233)]


class _Part(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


class Router(_Part):
    id: Name
    # What people call it, where that is not the id.
    name: Name | None = None
    x: Metres | None = None
    y: Metres | None = None
    gateway: bool = False
    radio_count: Annotated[Whole, Field(ge=0, le=MAX_RADIOS)] = 4
    # The channels that each radio can use, anchor first. By default, all of the scenario's.
    radio_channels: tuple[Annotated[tuple[Channel, ...], Field(min_length=1)], ...] | None = None
    # Gateways of one group share a backbone. Where there are several groups, each does NAT.
    exit_group: Name = "default"
    uplink_mbps: Mbps = 1000.0
    # False for a router that runs the base routing alone.
    agent: bool = True

    @model_validator(mode="before")
    @classmethod
    def _count_listed_radios(cls, fields: object) -> object:
        if isinstance(fields, dict) and isinstance(fields.get("radio_channels"), list | tuple):
            return {"radio_count": len(fields["radio_channels"])} | fields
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
        return self


class Link(_Part):
    """A measured radio link. A scenario that lists any has no other radio links."""

    a: Name
    b: Name
    # What each end receives when the other sends at 20 dBm.
    signal_dbm: Annotated[Number, Field(ge=-120, le=0)]


class Cable(_Part):
    a: Name
    b: Name
    mbps: Mbps = 1000.0


class Flow(_Part):
    """Many connections, so that it can be split. Either end may be "gateway"."""

    source: Name
    target: Name = GATEWAY
    mbps: Annotated[Number, Field(ge=0, le=100_000)]


class Interferer(_Part):
    id: Name | None = None
    x: Metres
    y: Metres
    channel: Channel
    power_dbm: Annotated[Number, Field(ge=-30, le=60)] = 20.0
    duty: Annotated[Number, Field(ge=0, le=1)] = 0.5
    active: bool = True


class Event(_Part):
    at_s: Annotated[Number, Field(ge=0, le=86_400)]
    action: Literal["interferer_on", "interferer_off", "router_down", "router_up"]
    target: Name


class Scenario(_Part):
    version: Annotated[Whole, Field(ge=1, le=1)] = 1
    name: Name | None = None
    routers: Annotated[tuple[Router, ...], Field(min_length=1, max_length=MAX_ROUTERS)]
    links: Annotated[tuple[Link, ...], Field(max_length=MAX_ITEMS)] = ()
    cables: Annotated[tuple[Cable, ...], Field(max_length=MAX_ITEMS)] = ()
    flows: Annotated[tuple[Flow, ...], Field(max_length=MAX_ITEMS)] = ()
    interferers: Annotated[tuple[Interferer, ...], Field(max_length=1000)] = ()
    events: Annotated[tuple[Event, ...], Field(max_length=MAX_ITEMS)] = ()
    # The first is the anchor.
    channels: Annotated[tuple[Channel, ...], Field(min_length=1, max_length=64)] = DEFAULT_CHANNELS

    @field_validator("links", "cables", "flows", "interferers", "events", mode="before")
    @classmethod
    def _nothing_is_an_empty_list(cls, value: object) -> object:
        """As a YAML heading is, once its entries have been commented out."""
        return () if value is None else value

    @model_validator(mode="after")
    def _names_are_unique(self) -> Self:
        for place, names in (
            ("routers", [router.id for router in self.routers]),
            ("interferers", [each.id for each in self.interferers if each.id]),
            ("channels", [str(channel) for channel in self.channels]),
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
        interferers = {each.id for each in self.interferers}
        for index, event in enumerate(self.events):
            kind = event.action.partition("_")[0]
            if event.target not in (ids if kind == "router" else interferers):
                raise ValueError(f"events[{index}]: there is no {kind} {event.target!r}")
        return self

    @model_validator(mode="after")
    def _radios_have_a_place(self) -> Self:
        for index, router in enumerate(self.routers):
            if router.x is None and router.radio_count and not self.links:
                raise ValueError(f"routers[{index}]: needs x and y, as the scenario has no links")
            for channel in {c for radio in router.radio_channels or () for c in radio}:
                if channel not in self.channels:
                    raise ValueError(f"routers[{index}]: channel {channel} is not in channels")
        return self
