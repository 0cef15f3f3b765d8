"""What `auto` does on radios that can scan: it balances load, and moves only for a clear saving.

Trying channels out, as `trial` does, takes some three moves a router. With access points
and radar checks each may cost a minute. So here every choice is priced beforehand, by the loads
that neighbours announce (see `View.by_load`). A router splits its sources so that each of its links
costs the same at the margin, and retunes a radio if that would cut its whole cost enough.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from random import Random
from typing import NamedTuple

from meshtune_agent.core.channel import PAYBACK_S
from meshtune_agent.core.model.readings import SOURCE_MBPS
from meshtune_agent.core.view import CellMove, CellOption, Choice, OwnCell, Pair, Plan, Step, View

# Another radio is put to use while it costs at most this many times the cheapest, and kept so.
_TAKEN, _KEPT = 1.2, 1.7
# A link in use is given up only for one that costs this share of it.
_LOYALTY = 0.85
# The least and the most of the traffic that a new link starts with.
_FIRST_SHARE = (0.12, 0.95)

# A radio at its limit takes about this much of the time that it could have.
_FULL = 0.7


class _Line(NamedTuple):
    """What a pair costs at the margin: `start`, and `slope` more for each source put on it."""

    pair: Pair
    start: float
    slope: float


class _Option(NamedTuple):
    saving: float
    plan: Plan


@dataclass(frozen=True)
class Balance:
    headroom: float = 1.08
    # A move must cut the cost by this share.
    least_saving: float = 0.25

    def decide(self, view: View, rng: Random) -> Plan:
        sources = max(view.active, 1.0)
        lines = _lines(view)
        present = [line for line in lines if not line.pair.needs_move]
        plan = _route(view, present, sources)
        onward = _cost(present, sources)
        options = [self._switch(cell, onward, plan, rng) for cell in view.cells if cell.options]
        if present:
            options += self._relink(view, present, self._moves(view, lines), plan, rng)
        options += [_leave(view, radio, present, plan) for radio in view.may_leave]
        best = max(options, key=lambda option: option.saving, default=None)
        return best.plan if best and best.saving >= self.least_saving else plan

    def _moves(self, view: View, lines: list[_Line]) -> list[_Line]:
        """While the demand is met, a radio moves only to join a cell, and if that stops nobody."""
        moves = [line for line in lines if line.pair.needs_move]
        if sum(pair.capacity_mbps for pair in view.used) < self.headroom * view.demand_mbps:
            return moves
        linked = {pair.interface for pair in view.pairs if not pair.needs_move}
        return [
            line
            for line in moves
            if (pair := line.pair).step is Step.JOIN
            if not (pair.interface in linked or pair.brings_children or pair.outage_s)
        ]

    def _relink(
        self, view: View, present: list[_Line], moves: list[_Line], plan: Plan, rng: Random
    ) -> list[_Option]:
        sources = max(view.active, 1.0)
        before = _cost(present, sources)
        # Routers that see the same quiet channels must not all pick the same one.
        whim = {
            channel: rng.uniform(1.0, 1.02) for channel in sorted({p.channel for p in view.pairs})
        }
        savings = {}
        for line in moves if before else ():
            pair = line.pair
            kept = [e for e in present if view.routing and e.pair.interface != pair.interface]
            after = _cost([*kept, line], sources) * whim[pair.channel]
            savings[line] = (1 - after / before * (1 + pair.outage_s / PAYBACK_S), kept)
        if not savings:
            return []
        line = max(savings, key=lambda each: savings[each][0])
        saving, kept = savings[line]
        least, most = _FIRST_SHARE
        share = min(max(_split([*kept, line], sources).get(line, 0.0), least), most)
        choices = [
            *plan.choices,
            Choice(line.pair, sum(c.mbps for c in plan.choices) * share / (1 - share)),
        ]
        why = f"its traffic would wait {saving:.0%} less for the air"
        scores = {**plan.scores, **{each.pair: gain for each, (gain, _) in savings.items()}}
        return [
            _Option(
                saving,
                Plan(choices, why, gain_mbps=saving * view.demand_mbps, limit=True, scores=scores),
            )
        ]

    def _switch(self, cell: OwnCell, onward: float, plan: Plan, rng: Random) -> _Option:
        """`onward` is what each of its sources goes on to pay, which no move of the cell saves."""

        def cost(option: CellOption) -> float:
            return _cell_cost(option.own_us, option.load_us) * (1 + option.outage_s / PAYBACK_S)

        best = min(cell.options, key=lambda option: cost(option) * rng.uniform(1.0, 1.02))
        here = _cell_cost(cell.own_us, cell.load_us)
        short = cell.want_mbps > self.headroom * cell.mbps or cell.airtime + cell.here.busy > _FULL
        saving = (here - cost(best)) / (here + cell.active * onward) if here and short else 0.0
        why = f"its cell would wait {saving:.0%} less for the air"
        move = CellMove(cell, best.channel, best.width_mhz)
        return _Option(
            saving, Plan(plan.choices, why, move, saving * cell.want_mbps, True, plan.scores)
        )


def _leave(view: View, radio: str, present: list[_Line], plan: Plan) -> _Option:
    """A far home takes much of its cell's time, and may do as well on a slower, idle radio."""
    sources = max(view.active, 1.0)
    here = _cost([line for line in present if line.pair.interface == radio], sources)
    rest = _cost([line for line in present if line.pair.interface != radio], sources)
    saving = 1 - rest / here if here and rest else 0.0
    why = f"its traffic would wait {saving:.0%} less for the air on its other radio"
    return _Option(saving, replace(plan, why=why, gain_mbps=saving * view.demand_mbps, leave=radio))


def _cell_cost(own_us: float, others_us: float) -> float:
    return own_us * (others_us + own_us / 2)


def _lines(view: View) -> list[_Line]:
    """A neighbour's price counts the load of our own sources, which would leave with them.

    They load its links if we send them through it. And in a cell that we use now, its links hear
    them whichever way they take.
    """
    through: dict[str, float] = defaultdict(float)
    own_us: dict[int, float] = defaultdict(float)
    for pair in view.used:
        through[pair.onward.name] += pair.share * view.active
        own_us[pair.channel] += pair.share * view.active * (pair.packet_us + pair.beyond_us)
    lines = []
    # A link in a configured mesh that nobody can lead out of it would hold both radios there.
    for pair in (each for each in view.pairs if not each.ties_radios):
        onward, beyond_us = pair.onward, pair.beyond_us
        ours = through[onward.name] * max(onward.slope - beyond_us**2, 0.0)
        price = max(onward.price - ours - own_us[pair.channel] * beyond_us, 0.0)
        # The least slope keeps a cable's line from being flat.
        slope = max(pair.packet_us * (pair.packet_us + 2 * beyond_us) + onward.slope, 1.0)
        lines.append(_Line(pair, pair.packet_us * pair.load_us + price, slope))
    return lines


def _split(lines: Sequence[_Line], sources: float) -> dict[_Line, float]:
    """The shares at which all the lines in use cost the same at the margin."""
    chosen: list[_Line] = []
    level = 0.0
    for line in sorted(_cheapest_of_each_radio(lines, sources), key=lambda each: each.start):
        if chosen and line.start >= level:
            break
        chosen.append(line)
        level = (sources + sum(c.start / c.slope for c in chosen)) / sum(
            1 / c.slope for c in chosen
        )
    return {line: (level - line.start) / line.slope / sources for line in chosen}


def _cheapest_of_each_radio(lines: Sequence[_Line], sources: float) -> list[_Line]:
    """Links on one radio share its time, so splitting among them adds nothing."""
    cheapest: dict[str, _Line] = {}
    for line in sorted(lines, key=lambda each: _alone(each, sources)):
        cheapest.setdefault(line.pair.interface, line)
    return list(cheapest.values())


def _alone(line: _Line, sources: float) -> float:
    """What one source pays if all take this line."""
    cost = line.start + line.slope * sources / 2
    return cost * _LOYALTY if line.pair.step is Step.USED else cost


def _cost(lines: Sequence[_Line], sources: float) -> float:
    shares = _split(lines, sources).items()
    return sum(share * (line.start + line.slope * share * sources / 2) for line, share in shares)


def _is_free_and_needed(pair: Pair, view: View) -> bool:
    """However slow a radio is, it adds to a gateway's link if other cells leave it room."""
    others_mbps = sum(each.capacity_mbps for each in view.used if each is not pair)
    has_room = pair.busy - pair.cell_airtime < _FULL
    return 0 < others_mbps < view.demand_mbps and has_room and not pair.onward.price


def _taken(lines: list[_Line], sources: float) -> list[_Line]:
    """The link that the base routing takes. Loads and branches are then those that really are."""

    def rank(line: _Line) -> tuple[float, float]:
        mbps = line.pair.carried_mbps
        return -mbps * (mbps > SOURCE_MBPS), _alone(line, sources)

    return sorted(lines, key=rank)[:1]


def _worth_using(view: View, lines: list[_Line], sources: float, least: float) -> list[_Line]:
    in_use = {pair.interface for pair in view.used}
    return [
        line
        for line in _cheapest_of_each_radio(lines, sources)
        if _alone(line, sources) <= least * (_KEPT if line.pair.interface in in_use else _TAKEN)
        or _is_free_and_needed(line.pair, view)
    ]


def _route(view: View, lines: list[_Line], sources: float) -> Plan:
    """Prices choose the links. Their shares follow their capacities, which respond much faster."""
    least = min((_alone(line, sources) for line in lines), default=1.0)
    if view.routing:
        chosen = _worth_using(view, lines, sources, least)
        why = "these links cost the mesh the least airtime"
    else:
        chosen, why = _taken(lines, sources), "its traffic takes it"
    trial_mbps = sum(pair.capacity_mbps for pair in view.used) / 2 or 1.0
    choices = [
        Choice(pair, max(pair.capacity_mbps, 0.01) if pair.step is Step.USED else trial_mbps)
        for pair, _, _ in chosen
    ]
    scores = {line.pair: least / _alone(line, sources) - 1 for line in lines}
    return Plan(choices, why, limit=True, scores=scores)
