"""The file that --costs names: prices, and what can be done where."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from meshtune_agent.errors import InputError
from meshtune_controller.documents import TupleOf, read_document, validated
from meshtune_controller.scenario import MAX_ITEMS, Mbps, Name, Number, Scenario, Whole
from meshtune_controller.topology.edits import find_router

Kind = Literal["cable", "radio", "uplink", "relay", "move"]
_Metres = Annotated[Number, Field(ge=0, le=100_000)]
# A router, or two.
_Ends = Annotated[
    TupleOf[Name],
    Field(min_length=1, max_length=2),
    BeforeValidator(lambda ends: ends if isinstance(ends, list | tuple) else [ends]),
]
_Cost = Annotated[Number, Field(ge=0, le=1e9)]
_Limit = Annotated[Number, Field(ge=1e-3, le=1e6)]


class _Part(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


class _Line(_Part):
    mbps: Mbps
    cost: _Cost


_Lines = Annotated[TupleOf[_Line], Field(min_length=1, max_length=16)]


class _Offer(_Part):
    install_cost: _Cost | None = None
    lines: _Lines | None = None


class _Device(_Part):
    id: Name
    mbps: Mbps
    routers: Annotated[TupleOf[Name], Field(min_length=1, max_length=64)]


class Costs(_Part):
    version: Annotated[Whole, Field(ge=1, le=1)] = 1
    install_cost: _Cost = 100.0
    lines: _Lines = (_Line(mbps=25, cost=30), _Line(mbps=50, cost=50), _Line(mbps=100, cost=80))
    routers: dict[Name, _Offer] = Field(default_factory=dict)
    candidates: TupleOf[Name] | None = None
    # Uplink rates in Mb/s, by router.
    existing: dict[Name, Mbps] = Field(default_factory=dict)
    devices: Annotated[TupleOf[_Device], Field(max_length=MAX_ITEMS)] = ()
    # None: by the mesh's standard.
    access_mbps: Mbps | None = None
    delay_ms: _Limit = 10.0
    jitter_ms2: _Limit = 30.0
    # The rest is for `plan upgrades`.
    kinds: TupleOf[Kind] = get_args(Kind)
    cable_cost: _Cost = 20.0
    cable_cost_per_m: _Cost = 1.0
    cable_mbps: Mbps = 1000.0
    longest_cable_m: _Metres = 100.0
    # Between two routers that hear each other, and have no positions.
    unknown_cable_m: _Metres = 30.0
    no_cable: Annotated[TupleOf[_Ends], Field(max_length=MAX_ITEMS)] = ()
    radio_cost: _Cost = 60.0
    relay_cost: _Cost = 80.0
    move_cost: _Cost = 30.0
    move_m: _Metres = 10.0
    no_move: TupleOf[Name] = ()

    def may_cable(self, a: str, b: str) -> bool:
        return not any({a, b}.issuperset(ends) for ends in self.no_cable)

    def uplinks_at(self, router: str, existing_mbps: float | None) -> list[tuple[float, float]]:
        """Mb/s and cost, each dearer one larger. An existing uplink is free, and can be replaced
        by a larger line at that line's cost.
        """
        offer = self.routers.get(router, _Offer())
        install = self.install_cost if offer.install_cost is None else offer.install_cost
        uplinks = []
        if existing_mbps:
            install = 0.0
            uplinks.append((existing_mbps, 0.0))
        if self.candidates is None or router in self.candidates:
            uplinks += [(line.mbps, install + line.cost) for line in offer.lines or self.lines]
        worthwhile: list[tuple[float, float]] = []
        for mbps, cost in sorted(uplinks, key=lambda each: (each[1], -each[0])):
            if not worthwhile or mbps > worthwhile[-1][0]:
                worthwhile.append((mbps, cost))
        return worthwhile

    def for_upgrades(self) -> Self:
        """The mesh itself has the uplinks and the traffic. Faster lines are on offer by default."""
        faster = (_Line(mbps=250, cost=120), _Line(mbps=500, cost=160), _Line(mbps=1000, cost=200))
        lines = self.lines if "lines" in self.model_fields_set else self.lines + faster
        return self.model_copy(update={"lines": lines, "existing": {}, "devices": ()})


def read_costs(path: Path, mesh: Scenario) -> Costs:
    """Routers may be named by id or by name; in the result, they are ids."""
    costs = validated(Costs, read_document(path), str(path))

    def ids(place: str, words: Sequence[str]) -> tuple[str, ...]:
        try:
            found = tuple(find_router(mesh, word) for word in words)
        except InputError as error:
            raise InputError(f"{path}: {place}: {error}") from None
        if len(set(found)) < len(found):
            raise InputError(f"{path}: {place}: a router is named twice")
        return found

    by_id = {
        place: dict(zip(ids(place, list(table)), table.values(), strict=True))
        for place, table in (("routers", costs.routers), ("existing", costs.existing))
    }
    devices = tuple(
        device.model_copy(update={"routers": ids(f"devices[{index}]", device.routers)})
        for index, device in enumerate(costs.devices)
    )
    candidates = costs.candidates and ids("candidates", costs.candidates)
    no_cable = tuple(ids(f"no_cable[{index}]", ends) for index, ends in enumerate(costs.no_cable))
    lists = {
        "candidates": candidates,
        "no_cable": no_cable,
        "no_move": ids("no_move", costs.no_move),
    }
    return costs.model_copy(update={**by_id, "devices": devices, **lists})
