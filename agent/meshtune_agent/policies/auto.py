"""`auto`, the default policy. docs/policies.md gives the reason for each departure from GLCP.

Like GLCP it ranks link-channel pairs, and adds them until the demand is met. But it ranks them by
the throughput that they would add, moves whole cells to quieter channels, and admits no more
traffic than the path can carry.
"""

from dataclasses import dataclass
from random import Random

from meshtune_agent.core.outlook import USABLE
from meshtune_agent.core.view import CellMove, Choice, OwnCell, Pair, Plan, Step, View


@dataclass(frozen=True)
class Auto:
    # Look for more capacity while there is less than this many times the demand.
    headroom: float = 1.1
    # Give up a link when the others alone have this many times the demand.
    surplus: float = 1.35
    # Give up a link whose part of the traffic has dwindled to this.
    least_share: float = 0.04
    # What a Mb/s won from other routers is worth, against one from idle airtime.
    fairness: float = 0.6
    # How much a channel's use two hops away counts against it.
    caution: float = 0.35
    # How steeply a longer path is discounted, for the airtime that it takes from others.
    thrift: float = 0.7

    def decide(self, view: View, rng: Random) -> Plan:
        pairs = [pair for pair in view.pairs if not pair.ties_radios]
        kept = self._keep(view, [pair for pair in pairs if pair.step is Step.USED])
        if not kept and (ready := [pair for pair in pairs if pair.step is Step.READY]):
            nearest = min(ready, key=lambda pair: (pair.onward.distance, -pair.capacity_mbps))
            return Plan(
                [Choice(nearest, nearest.capacity_mbps or 1.0)], "the nearest way", limit=True
            )
        choices = [Choice(pair, max(pair.capacity_mbps, 0.01)) for pair in kept]
        capacity_mbps = sum(pair.capacity_mbps for pair in kept)
        short_mbps = self.headroom * view.demand_mbps - capacity_mbps
        gains = {
            pair: self._gain_mbps(pair, view, capacity_mbps, short_mbps)
            for pair in (pairs if short_mbps > 0 and kept else ())
            if pair.step is not Step.USED
        }
        best = max(gains, key=gains.__getitem__, default=None)
        gain_mbps = gains[best] if best else 0.0
        switches = filter(None, map(self._switch, view.cells))
        cell_gain_mbps, switch = max(switches, key=lambda each: each[0], default=(0.0, None))
        if switch and cell_gain_mbps > gain_mbps:
            why = f"its cell gets {switch.cell.budget:.0%} of channel {switch.cell.channel}"
            return Plan(choices, why, switch, cell_gain_mbps, limit=True, scores=gains)
        if best is None or gain_mbps <= (0.0 if best.needs_move else 0.12 * capacity_mbps + 0.2):
            return Plan(choices, "no other link is needed or would help", limit=True, scores=gains)
        choices.append(Choice(best, max(best.capacity_mbps, gain_mbps)))
        why = f"its links carry {capacity_mbps:.1f} of the {view.demand_mbps:.1f} Mb/s wanted"
        return Plan(choices, why, gain_mbps=gain_mbps, limit=True, scores=gains)

    def _keep(self, view: View, used: list[Pair]) -> list[Pair]:
        """The links in use, less one that is not worth its airtime."""
        capacity_mbps = sum(pair.capacity_mbps for pair in used)
        # The anchor is shared by everyone, so it is the first to be given up.
        for pair in sorted(used, key=lambda p: (p.anchor, p.onward.distance), reverse=True):
            rest_mbps = capacity_mbps - pair.capacity_mbps
            dwindled = pair.capacity_mbps < self.least_share * capacity_mbps
            if rest_mbps > 0 and (dwindled or rest_mbps > self.surplus * view.demand_mbps):
                return [other for other in used if other is not pair]
        return used

    def _gain_mbps(self, pair: Pair, view: View, capacity_mbps: float, short_mbps: float) -> float:
        rate_mbps = pair.rate_mbps * (1 - self.caution * pair.nearby)
        idle_mbps = min(pair.free * rate_mbps, pair.onward.spare_mbps) - pair.replaces_mbps
        # A share of a busy cell is a gain only if it beats what those sources get now.
        part = pair.replaces_mbps / capacity_mbps if pair.replaces_mbps and capacity_mbps else 0.5
        sources = max(view.sources * part, 0.1)
        airtime = (pair.free + pair.cell_airtime) * sources / (sources + pair.cell_sources)
        won_mbps = (
            min(airtime * rate_mbps, pair.onward.source_mbps * sources) - part * capacity_mbps
        )
        gain_mbps = max(idle_mbps, self.fairness * won_mbps)
        nearest = min(each.onward.distance for each in view.pairs)
        detour: float = (nearest / pair.onward.distance) ** self.thrift
        # Beyond the demand, more capacity only breaks ties.
        return (min(gain_mbps, short_mbps) + 0.1 * max(gain_mbps - short_mbps, 0.0)) * detour

    def _switch(self, cell: OwnCell) -> tuple[float, CellMove] | None:
        if not cell.busy_elsewhere or (cell.airtime < 0.8 * cell.budget and cell.efficiency > 0.7):
            return None

        def room(channel: int) -> float:
            caution = 1 - self.caution * cell.nearby.get(channel, 0.0)
            return (USABLE - cell.busy_elsewhere[channel]) * caution

        channel = max(cell.busy_elsewhere, key=room)
        useful = cell.budget * cell.efficiency
        return cell.mbps / cell.airtime * (room(channel) - useful - 0.1), CellMove(cell, channel)
