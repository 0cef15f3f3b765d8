"""A scenario plus what each router had set at one moment: channels, powers, routes and limits."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from meshtune_agent.errors import InputError
from meshtune_controller import channel_plan
from meshtune_controller.documents import TupleOf, read_document, validated
from meshtune_controller.scenario import (
    GATEWAY,
    MAX_ITEMS,
    MAX_RADIOS,
    MAX_ROUTERS,
    Channel,
    Flow,
    Name,
    Number,
    Router,
    Scenario,
    WidthMhz,
)

_STRICT = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


class RadioSetting(BaseModel):
    model_config = _STRICT

    # The primary.
    channel: Channel
    width_mhz: WidthMhz = 20
    power_dbm: Annotated[Number, Field(ge=-30, le=60)]
    # The share of time that an access point on it wants.
    client_airtime: Annotated[Number, Field(ge=0, le=1)] | None = None


class NextHop(BaseModel):
    model_config = _STRICT

    via: Name
    # None over a cable.
    channel: Channel | None = None
    weight: Annotated[Number, Field(ge=0, le=1e12)] = 1.0
    # Where they were measured: transmissions per packet delivered, and goodput with no repeats.
    etx: Annotated[Number, Field(ge=1, le=1e6)] | None = None
    capacity_mbps: Annotated[Number, Field(ge=0, le=100_000)] | None = None


class SnapshotRouter(Router):
    radios: Annotated[TupleOf[RadioSetting], Field(max_length=MAX_RADIOS)] = ()
    # Keyed by "gateway" or a router's id.
    routes: dict[Name, TupleOf[NextHop]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _channels_are_listed_once(self) -> Self:
        if len({radio.channel for radio in self.radios}) < len(self.radios):
            raise ValueError("radios: list each channel once")
        return self


class SnapshotFlow(Flow):
    """A download has one of these for each gateway that it enters by, with that as its source."""

    # The limit that the source's agent set on its shaper, if any.
    admitted_mbps: Annotated[Number, Field(ge=0, le=100_000)] | None = None


class Snapshot(Scenario):
    routers: Annotated[TupleOf[SnapshotRouter], Field(min_length=1, max_length=MAX_ROUTERS)]
    flows: Annotated[TupleOf[SnapshotFlow], Field(max_length=MAX_ITEMS)] = ()

    @model_validator(mode="after")
    def _routes_name_routers(self) -> Self:
        ids = {router.id for router in self.routers}
        for index, router in enumerate(self.routers):
            for target, hops in router.routes.items():
                named = [hop.via for hop in hops] + ([] if target == GATEWAY else [target])
                for name in named:
                    if name not in ids:
                        raise ValueError(f"routers[{index}].routes: there is no router {name!r}")
        return self

    @model_validator(mode="after")
    def _radios_fit_the_standard(self) -> Self:
        for index, router in enumerate(self.routers):
            for radio in router.radios:
                place = f"routers[{index}].radios"
                channel_plan.check_tuning(self.standard, radio.channel, radio.width_mhz, place)
        return self

    def scenario(self) -> Scenario:
        """The same mesh and traffic, without the settings."""
        settings = {
            "routers": {"__all__": {"radios", "routes"}},
            "flows": {"__all__": {"admitted_mbps"}},
        }
        return Scenario.model_validate(self.model_dump(exclude=settings))


def is_snapshot(document: object) -> bool:
    routers = document.get("routers") if isinstance(document, dict) else None
    return isinstance(routers, list) and any(isinstance(r, dict) and "routes" in r for r in routers)


def read_snapshot(path: Path) -> Snapshot:
    return parse_snapshot(read_document(path), str(path))


def parse_snapshot(document: object, origin: str) -> Snapshot:
    if not is_snapshot(document):
        raise InputError(
            f"{origin}: a snapshot's routers have radios and routes; "
            "`meshtune simulate --snapshot FILE` writes one"
        )
    return validated(Snapshot, document, origin)


def snapshot_json(snapshot: Snapshot) -> str:
    return snapshot.model_dump_json(indent=1, exclude_none=True) + "\n"
