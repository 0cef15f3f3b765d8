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

# What becomes of a plan at each event that names one of its radios.
_RESULTS = {
    **dict.fromkeys(BAND_MOVES, "under way"),
    **dict.fromkeys((*MOVES, *BAND_ARRIVALS, "cell opened", "branch followed"), "made"),
    "would move": "observed",
    "move rolled back": "rolled back",
}
# A plan that ends so before any radio has moved is left out.
_CALLED_OFF = ("band move vetoed", "anchor move vetoed", "move dropped")


@dataclass
class _Plan:
    at_s: float
    why: str
    subchannel: int
    gain_mbps: float | None = None
    gained_mbps: float | None = None
    result: str = "under way"
    # From where, and to where.
    changes: dict[Antenna, tuple[Channel, Channel]] = field(default_factory=dict)

    def as_json(self) -> dict[str, object]:
        keys = ("at_s", "why", "gain_mbps", "gained_mbps", "result")
        changes = [_change(antenna, *ends) for antenna, ends in self.changes.items()]
        return {key: getattr(self, key) for key in keys} | {"changes": changes}


class Plans:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._plans: dict[str, _Plan] = {}
        simulation.watchers.append(self._watch)

    def as_json(self) -> list[dict[str, object]]:
        plans = list(self._plans.values())
        self._add_followers(plans)
        return [plan.as_json() for plan in plans]

    def _watch(self, host: Host, action: Action) -> None:
        if not (isinstance(action, Log) and "plan" in action.fields):
            return
        fields: Mapping[str, Any] = action.fields
        event, plan = action.event, self._plans.get(fields["plan"])
        if event in _RESULTS:
            was = _channel(fields, fields["was"], fields.get("was_width_mhz", 20))
            channel = _channel(fields, fields["channel"], fields.get("width_mhz", 20))
            if plan is None:
                plan = _Plan(round(self._simulation.now, 1), fields["why"], channel.subchannel)
                self._plans[fields["plan"]] = plan
            if plan.result not in ("rolled back", "undone"):
                plan.result = _RESULTS[event]
            if "gain_mbps" in fields:
                plan.why, plan.gain_mbps = fields["why"], fields["gain_mbps"]
            # A driver may have no radio of its own in its followers' band.
            if antenna := self._simulation.air.antennas.get((host.node, fields["interface"])):
                plan.changes.setdefault(antenna, (was, channel))
        elif plan and event == "move undone":
            plan.result = "undone"
        elif plan and event == "plan checked":
            plan.gained_mbps = fields.get("gained_mbps")
        elif plan and event in _CALLED_OFF and plan.result == "under way":
            del self._plans[fields["plan"]]

    def _add_followers(self, plans: Iterable[_Plan]) -> None:
        """They keep no log here. Each retune of theirs goes to the last plan that led there."""
        for at_s, antenna, was, channel, _ in self._simulation.air.retunes:
            leading = [
                plan
                for plan in (plans if antenna.node.follower else ())
                if plan.at_s <= at_s and plan.result != "observed"
                if plan.subchannel == channel.subchannel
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
