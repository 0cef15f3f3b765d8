"""What `auto` does on spare radios that cannot scan: it tries the most promising channel.

Like GLCP it ranks link-channel pairs and adds them until the demand is met. But it ranks them by
what the mesh would gain: the throughput won here, less the throughput that others would lose. It
also moves whole cells to quieter channels, and admits no more than the path can carry.

Adding every link that helps its own router, as GLCP does, fills the spectrum with hidden senders.
So a link is given up once it costs others about what it carries, the anchor's first.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from random import Random

from meshtune_agent.core.channel import PAYBACK_S
from meshtune_agent.core.sensing.interference import USABLE
from meshtune_agent.core.view import (
    CellMove,
    CellOption,
    Choice,
    OwnCell,
    Pair,
    Plan,
    Prospect,
    Step,
    View,
)

# Keeps the worth of the first Mb/s finite.
_SOME_MBPS = 0.5
_ANCHOR_TRUST = 0.3
_NEARER = 0.95


@dataclass(frozen=True)
class Trial:
    # Look for more capacity while there is less than this many times the demand.
    headroom: float = 1.08
    # Give up a link when the others alone have this many times the demand.
    surplus: float = 1.25
    # Give up a link that is worth less than this share of the capacity, and take none on for less
    # than twice that.
    least_worth: float = 0.05
    # From 0, where every Mb/s counts alike, to 1, where a source's Mb/s count by how few it has.
    fairness: float = 0.85
    # At this share of an ordinary link's rate, a source's next Mb/s counts as just one.
    entitlement: float = 0.45
    # How much the harm done to other links counts.
    courtesy: float = 1.0
    # How much the airtime along the path counts, where channels are scarce.
    thrift: float = 0.55

    def decide(self, view: View, rng: Random) -> Plan:
        plan = _hand_over(view, self._links(view, rng))
        switches = [self._switch(cell, rng) for cell in view.cells if cell.options]
        gain_mbps, switch = max(switches, key=lambda each: each[0], default=(0.0, None))
        if switch is None or gain_mbps <= (plan.gain_mbps or 0.0):
            return plan
        why = _trouble(switch.cell.here)
        choices = [choice for choice in plan.choices if not choice.pair.needs_move]
        return replace(plan, choices=choices, why=why, cell_move=switch, gain_mbps=gain_mbps)

    def _links(self, view: View, rng: Random) -> Plan:
        pairs = _without_detours([pair for pair in view.pairs if not pair.ties_radios])
        used = [pair for pair in pairs if pair.step is Step.USED]
        ready = [pair for pair in pairs if pair.step is Step.READY]
        choices = [Choice(pair, max(pair.capacity_mbps, 0.01)) for pair in used]
        if shortcut := self._shortcut(view, ready, used):
            choices = [Choice(shortcut, shortcut.capacity_mbps or 1)]
            return Plan(choices, "it is the nearest way", limit=True)
        if not used:
            return Plan(())
        ledger = _Ledger(self, view, used)
        others = [pair for pair in pairs if pair not in used]
        gains = [ledger.gain_mbps(pair) * ledger.scale for pair in others]
        scores = {pair: ledger.worth_mbps(pair) * ledger.scale for pair in used}
        scores.update(zip(others, gains, strict=True))
        if spent := self._spent(view, used, scores):
            choices = [choice for choice in choices if choice.pair is not spent[0]]
            return Plan(choices, spent[1], limit=True, scores=scores)
        # Routers that see the same quiet channels must not all pick the same one.
        whim = {channel: rng.uniform(0.96, 1.0) for channel in sorted({p.channel for p in pairs})}
        whimsical = [gain * whim[pair.channel] for pair, gain in zip(others, gains, strict=True)]
        best = others[whimsical.index(max(whimsical))] if others else None
        gain_mbps = scores[best] if best else 0.0
        short = ledger.capacity_mbps < view.demand_mbps
        if best is None or gain_mbps <= 2 * self.least_worth * ledger.carried_mbps + 0.2:
            why = "no other link would carry enough more" if short else "its links carry it all"
            return Plan(choices, why, limit=True, scores=scores)
        choices.append(Choice(best, max(ledger.expected(best)[0], 0.01)))
        why = f"its links carry {ledger.capacity_mbps:.1f} of {view.demand_mbps:.1f} Mb/s wanted"
        if not short:
            why = "another link leaves more room, or costs others less"
        gain_mbps = min(gain_mbps, view.demand_mbps)
        return Plan(choices, why, gain_mbps=gain_mbps, limit=True, scores=scores)

    def _shortcut(self, view: View, ready: list[Pair], used: list[Pair]) -> Pair | None:
        """The nearest link that exists, if there is none in use or it should replace them all."""
        nearest = min(ready, key=lambda p: (p.onward.distance, -p.capacity_mbps), default=None)
        if nearest is None or not used:
            return nearest
        nearer = nearest.onward.distance < _NEARER * min(pair.onward.distance for pair in used)
        enough = nearest.capacity_mbps > self.surplus * view.demand_mbps
        no_loss = not nearest.channel or all(pair.anchor for pair in used)
        return nearest if nearer and enough and no_loss else None

    def _spent(
        self, view: View, used: list[Pair], scores: dict[Pair, float]
    ) -> tuple[Pair, str] | None:
        """A link to give up, and why."""
        if len(used) < 2:
            return None
        capacity_mbps = sum(pair.capacity_mbps for pair in used)
        # Everyone sees the same room on the anchor, so it goes first, and counts for little.
        sure = {pair: pair.capacity_mbps * (_ANCHOR_TRUST if pair.anchor else 1) for pair in used}
        rest = {pair: sum(sure.values()) - sure[pair] for pair in used}
        for pair in sorted(used, key=lambda p: (p.anchor, p.onward.distance), reverse=True):
            if rest[pair] > self.surplus * view.demand_mbps:
                return pair, "the other links are enough"
        worst = min(used, key=lambda pair: (scores[pair], pair.capacity_mbps))
        needed = capacity_mbps > view.demand_mbps > rest[worst]
        if scores[worst] < (0.0 if needed else self.least_worth * capacity_mbps):
            return worst, f"the link to {worst.onward.name} cost others about what it carried"
        return None

    def _switch(self, cell: OwnCell, rng: Random) -> tuple[float, CellMove]:
        def worth_mbps(prospect: Prospect, rate_mbps: float) -> float:
            needed = self.headroom * cell.want_mbps / (rate_mbps * prospect.efficiency)
            airtime = min(max(USABLE - prospect.busy, 0.0), needed)
            return airtime * (prospect.efficiency - self.courtesy * prospect.harm) * rate_mbps

        def net_mbps(option: CellOption) -> float:
            return worth_mbps(option.prospect, option.rate_mbps) * _uptime(option.outage_s)

        best = max(cell.options, key=lambda o: net_mbps(o) + rng.uniform(0, 0.03) * cell.rate_mbps)
        gain_mbps = net_mbps(best) - worth_mbps(cell.here, cell.rate_mbps) - 0.05 * cell.rate_mbps
        return gain_mbps, CellMove(cell, best.channel, best.width_mhz)


def _uptime(outage_s: float) -> float:
    """What is left of a move's benefit, if it must pay for its outage within PAYBACK_S."""
    return 1 - outage_s / PAYBACK_S


def _without_detours(pairs: list[Pair]) -> list[Pair]:
    """All routers share the anchor's time, so a detour there only takes more of it. A second link
    adds something only if it leads straight to another uplink."""
    shared = [pair for pair in pairs if pair.anchor]
    nearest = min(shared, key=lambda each: (each.onward.distance, each.onward.name), default=None)
    return [
        pair
        for pair in pairs
        if not (nearest and pair.anchor and pair is not nearest)
        or not (pair.onward.airtime or nearest.onward.airtime)
    ]


def _hand_over(view: View, plan: Plan) -> Plan:
    """Links in the configured meshes hold radios that cells need, so they go, but one at a time.

    Every router starts with the same channel, so a receiver's radio there comes free.
    """
    tied = sorted((pair for pair in view.used if pair.ties_radios), key=lambda pair: pair.channel)
    if len(tied) < 2:
        return plan
    kept = [Choice(pair, max(pair.capacity_mbps, 0.01)) for pair in tied[:-1]]
    return replace(plan, choices=[*plan.choices, *kept])


def _trouble(here: Prospect) -> str:
    """What is wrong with a cell's channel."""
    faults = {
        f"others take {here.busy:.0%} of its channel": here.busy,
        f"hidden senders spoil {1 - here.efficiency:.0%} of its frames": 1 - here.efficiency,
        f"other links lose {here.harm:.0%} as much airtime as it takes": here.harm,
    }
    worst = max(faults.values())
    return ", and ".join(fault for fault, share in faults.items() if share >= worst / 3)


class _Ledger:
    """What each pair is worth to the mesh, in Mb/s of an ordinary neighbour."""

    def __init__(self, policy: Trial, view: View, used: list[Pair]) -> None:
        self.capacity_mbps = sum(pair.capacity_mbps for pair in used)
        self.carried_mbps = min(self.capacity_mbps, view.demand_mbps)
        self._policy = policy
        self._view, self._used = view, used
        self._sources = max(view.sources, 0.05)
        self._wanted_mbps = policy.headroom * view.demand_mbps
        # A router that has plenty must win more than one Mb/s to gain one.
        self.scale = 1 / min(self._slope(self.carried_mbps / self._sources) or 1.0, 1.0)
        self._present_value = self._value(self.capacity_mbps)
        self._through: dict[str, float] = defaultdict(float)
        for pair in used:
            self._through[pair.onward.name] += pair.capacity_mbps
        self._costs_mbps = {pair.interface: self._cost_of_used(pair) for pair in used}

    def worth_mbps(self, pair: Pair) -> float:
        """Of keeping a pair that is in use."""
        rest_mbps = self.capacity_mbps - pair.capacity_mbps
        return self._present_value - self._value(rest_mbps) - self._cost_of_used(pair)

    def gain_mbps(self, pair: Pair) -> float:
        """From taking a pair up. This runs for every neighbour on every channel."""
        mbps, taken_mbps = self.expected(pair)
        after_mbps = self.capacity_mbps - pair.replaces_mbps + mbps * _uptime(pair.outage_s)
        needed = self._view.demand_mbps / (after_mbps + 1e-9)
        cost_mbps = (taken_mbps + mbps * self._toll(pair)) * (needed if needed < 1 else 1)
        saved_mbps = self._costs_mbps.get(pair.interface, 0.0) if pair.replaces_mbps else 0.0
        return self._value(after_mbps) - self._present_value - cost_mbps + saved_mbps

    def expected(self, pair: Pair) -> tuple[float, float]:
        """What a new link would carry, and how much of that would be taken from other routers."""
        free, turns = pair.free, 1 + pair.relays
        rate_mbps, spare_mbps = pair.rate_mbps / turns, pair.onward.spare_mbps / turns
        if not pair.needs_move and (
            ours := [p for p in self._used if p.interface == pair.interface]
        ):
            # It can add only the airtime that our links on that radio are unable to use.
            left = min(p.free for p in ours) - sum(p.capacity_mbps / p.rate_mbps for p in ours)
            return min(max(min(free, left), 0.0) * rate_mbps, spare_mbps), 0.0
        rest_mbps = self.capacity_mbps - pair.replaces_mbps
        # Offers are shared by sources, and ours would divide between the old links and this one.
        sources = self._sources * max(1 - rest_mbps / (self._view.demand_mbps or 1e-9), 0.3)
        share = (free + pair.cell_airtime) * sources / (sources + pair.cell_sources)
        # Our other links to the same neighbour have a part of our share of its way out already.
        held_mbps = self._through.get(pair.onward.name, 0.0) - pair.replaces_mbps
        fair_mbps = pair.onward.source_mbps * self._sources - max(held_mbps, 0.0)
        onward_mbps = max(spare_mbps, min(pair.onward.source_mbps * sources, fair_mbps) / turns)
        mbps = max(min(free * rate_mbps, spare_mbps), min(share * rate_mbps, onward_mbps))
        airtime = mbps / rate_mbps - free
        crowds = airtime > 0 and pair.cell_airtime
        in_cell_mbps = airtime * pair.cell_mbps / pair.cell_airtime if crowds else 0.0
        return mbps, max(in_cell_mbps, mbps - spare_mbps) * self._others_need(pair)

    def _value(self, capacity_mbps: float) -> float:
        mbps, wanted_mbps = capacity_mbps if capacity_mbps > 0 else 0.0, self._wanted_mbps
        if mbps > wanted_mbps:
            # Beyond the demand, more capacity only breaks ties.
            mbps = wanted_mbps + 0.02 * min(mbps - wanted_mbps, wanted_mbps)
        policy, sources = self._policy, self._sources
        usual_mbps = policy.entitlement * self._view.usual_link_mbps
        scarce = sources * usual_mbps * math.log(mbps / sources + _SOME_MBPS)
        return (1 - policy.fairness) * mbps + policy.fairness * scarce

    def _slope(self, source_mbps: float) -> float:
        """What one more Mb/s is worth to a source that has so many."""
        policy = self._policy
        usual_mbps = policy.entitlement * self._view.usual_link_mbps
        return 1 - policy.fairness + policy.fairness * usual_mbps / (source_mbps + _SOME_MBPS)

    def _others_need(self, pair: Pair) -> float:
        """What a Mb/s is worth to the others at that radio: less, if they have plenty."""
        others = self._others(pair)
        return min(self._slope(pair.cell_mbps / others), 1.0) if others else 1.0

    def _others(self, pair: Pair) -> float:
        sources = pair.cell_sources - pair.share * self._sources
        return sources if sources > 0.1 else 0.0

    def _toll(self, pair: Pair) -> float:
        airtime = pair.onward.airtime + 1 / pair.rate_mbps
        harm = self._policy.courtesy * (pair.toll * self._others_need(pair) + pair.onward.toll)
        return (
            harm + self._policy.thrift * airtime * self._view.crowding * self._view.usual_link_mbps
        )

    def _cost_of_used(self, pair: Pair) -> float:
        mbps = pair.share * self.carried_mbps
        cost_mbps = mbps * self._toll(pair)
        shared = pair.cell_airtime > 0.15 and self._others(pair)
        if shared and self.capacity_mbps < self._view.demand_mbps:
            # The rest of a full cell would use our airtime, at their own rates.
            theirs_mbps = 0.6 * mbps / pair.rate_mbps * pair.cell_mbps / pair.cell_airtime
            cost_mbps += theirs_mbps * self._others_need(pair)
        return cost_mbps
