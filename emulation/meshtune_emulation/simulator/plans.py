"""The plans that a simulation's agents made, or in mode observe would have, from their logs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.events import Action, Log
from meshtune_controller.channel_plan import tuning_text
from meshtune_emulation.medium.antenna import Antenna
from meshtune_emulation.metrics import BAND_ARRIVALS, BAND_MOVES, MOVES
from meshtune_emulation.simulator.host import Host
from meshtune_emulation.simulator.simulation import Simulation

_OPENING = (*MOVES, *BAND_MOVES, "would move")
# The events that name one of a plan's radios.
_CHANGING = (*_OPENING, *BAND_ARRIVALS, "cell opened", "branch followed")
# What became of a plan, by the last of these. One that was vetoed moved nothing, and is left out.
_RESULTS = {
    "would move": "observed",
    "move rolled back": "rolled back",
    "move undone": "undone",
    "band move vetoed": "vetoed",
    "anchor move vetoed": "vetoed",
}


@dataclass
class _Plan:
    at_s: float
    why: str | None = None
    gain_mbps: float | None = None
    gained_mbps: float | None = None
    result: str = "made"
    # From where, and to where.
    changes: dict[Antenna, tuple[Channel, Channel]] = field(default_factory=dict)


class Plans:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._plans: dict[object, _Plan] = {}
        simulation.watchers.append(self._watch)

    def as_json(self) -> list[dict[str, object]]:
        plans = [each for each in self._plans.values() if each.changes and each.result != "vetoed"]
        self._add_followers(plans)
        return [
            vars(plan)
            | {"changes": [_change(radio, *ends) for radio, ends in plan.changes.items()]}
            for plan in plans
        ]

    def _watch(self, host: Host, action: Action) -> None:
        if not isinstance(action, Log) or not ("plan" in action.fields or action.event in _OPENING):
            return
        fields: Mapping[str, Any] = action.fields
        key = fields.get("plan", len(self._plans))
        if key not in self._plans and action.event not in (*_CHANGING, *_RESULTS):
            return
        plan = self._plans.setdefault(key, _Plan(round(self._simulation.now, 1)))
        plan.result = _RESULTS.get(action.event, plan.result)
        plan.gained_mbps = fields.get("gained_mbps", plan.gained_mbps)
        if "gain_mbps" in fields or plan.why is None:
            plan.why, plan.gain_mbps = fields.get("why"), fields.get("gain_mbps")
        antenna = self._simulation.air.antennas.get((host.node, fields.get("interface", "")))
        if antenna and "was" in fields and action.event in (*_CHANGING, "move rolled back"):
            was = _channel(fields, fields["was"], fields.get("was_width_mhz", 20))
            channel = _channel(fields, fields["channel"], fields.get("width_mhz", 20))
            plan.changes.setdefault(antenna, (was, channel))

    def _add_followers(self, plans: Iterable[_Plan]) -> None:
        """They keep no log here. Each retune of theirs goes to the last plan that led there."""
        for at_s, antenna, was, channel, _ in self._simulation.air.retunes:
            leading = [
                plan
                for plan in (plans if antenna.node.follower else ())
                if plan.at_s <= at_s and plan.result != "observed"
                if any(to.subchannel == channel.subchannel for _, to in plan.changes.values())
            ]
            if leading:
                leading[-1].changes.setdefault(antenna, (was, channel))


def _channel(fields: Mapping[str, Any], primary: int, width_mhz: int) -> Channel:
    return (
        Channel(6, primary, width_mhz)
        if fields.get("band") == 6
        else Channel.of(primary, width_mhz)
    )


def _change(antenna: Antenna, was: Channel, channel: Channel) -> dict[str, object]:
    return {
        "router": antenna.node.name,
        "radio": int(antenna.radio.interface.removeprefix("mesh")),
        "from": tuning_text(was),
        "to": tuning_text(channel),
    }
