"""Consults the policy, and carries out as much of its plan as is safe and worth doing."""

import math
from random import Random

from meshtune_agent.core.decide.cells import led_cells
from meshtune_agent.core.decide.pairs import Pairs, Target
from meshtune_agent.core.decide.proposals import Proposals, figures
from meshtune_agent.core.decide.validation import check, failure_fields
from meshtune_agent.core.model.port import usual_mbps
from meshtune_agent.core.model.readings import SOURCE_MBPS
from meshtune_agent.core.move.answer import is_free
from meshtune_agent.core.move.author import Author
from meshtune_agent.core.node import Node
from meshtune_agent.core.rates.admission import Admission
from meshtune_agent.core.sensing.interference import USABLE
from meshtune_agent.core.view import Choice, Pair, Plan, Policy, Step, View

MAX_HOPS = 8
# A link that has just been taken up or given up stays so for this long.
_LINK_HOLD_S = 3.0
# With one link and nothing that may change, only the power is left to decide.
_STEADY_GAP_S = 5.0
_REVIEW_GAP_S = (3.0, 12.0)
# Loads show a change at once, where airtime takes seconds. Traffic follows them this much sooner.
_LOADS_HASTE = 3.5
_COMPLAINT_GAP_S = 300.0


class Executor:
    def __init__(self, node: Node, policy: Policy, admission: Admission, author: Author) -> None:
        # The last decision, and the last that could include a move.
        self.view, self.plan = View(0.0, 0.0, ()), Plan(())
        self.considered = (self.view, self.plan)
        self.policy = policy
        self._node, self._admission, self._author = node, admission, author
        self._pairs, self._proposals = Pairs(node), Proposals(node, author.mover, admission)
        self._rng = Random(0)
        self._links_held_until = self._review_at = 0.0
        self._link_count = 0
        self._was_short = False
        self._lost_at = self._told_at = self._decided_at = self._complained_at = -math.inf

    @property
    def scans(self) -> bool:
        return not (self._node.mode.paused or self.plan.keeps_channels)

    @property
    def awaits_survey(self) -> bool:
        """A move is no way to look."""
        return self.scans and self._node.scanner.surveying

    @property
    def _haste(self) -> float:
        return _LOADS_HASTE if self._node.loads.active and self._node.mode.permits.routes else 1.0

    def learn(self, now: float) -> None:
        for outcome in self._author.learn(now):
            self._links_held_until = now if outcome.cause else now + _LINK_HOLD_S

    def decide(self, now: float) -> None:
        may_move = self._author.is_ready(now)
        hops = [hop for hop in self._node.hops.table.values() if hop.share]
        successors = {each.neighbour for each in self._node.feasibility.successors}
        intact = bool(hops) and all(
            hop.neighbour in successors and not hop.port.draining for hop in hops
        )
        if (not intact or len(hops) < self._link_count) and not self._author.mover.open:
            self._lost_at = now
        unheld = now >= self._links_held_until and self._reviews_links(now)
        may_relink = may_move or unheld or not intact
        if not may_relink and len(hops) == 1 and now < self._decided_at + _STEADY_GAP_S:
            return
        self._decided_at = now

        admission, routing = self._admission, self._node.mode.permits.routes
        relinks = may_move and self._author.turn.links_may_move(now) and not admission.is_served
        targets = self._pairs.build(may_relink, relinks, now)
        idle = admission.demand_mbps <= SOURCE_MBPS < admission.busy_mbps
        self.view = View(
            admission.busy_mbps,
            1.0 if idle else admission.sources,
            list(targets),
            tuple(led_cells(self._node, now)) if may_move else (),
            *_scarcity(self._node),
            by_load=self._node.weighs_loads,
            active=self._node.loads.active,
            routing=routing,
            may_leave=self._may_leave(now) if relinks and not routing else (),
        )
        self.plan = self._consult(targets, now)
        if may_move:
            self.considered = (self.view, self.plan)
        present = [choice for choice in self.plan.choices if not choice.pair.needs_move]
        relinking = (unheld or may_move) and now >= self._links_held_until
        self._split(present, targets, relinking or not intact, now)
        if may_move:
            self._author.offer(self._proposals.of(self.view, self.plan, targets), now)

    def _may_leave(self, now: float) -> list[str]:
        node = self._node
        port = max(reversed(node.radios), key=lambda each: each.mbps, default=None)
        alone = port and port.away and is_free(node, port, now) and not node.upstream.on(port)
        return [port.interface] if port and alone and not port.is_detour else []

    def _reviews_links(self, now: float) -> bool:
        """Whether links that work may be swapped for others that need no move."""
        admission = self._admission
        short = admission.demand_mbps > SOURCE_MBPS and admission.busy_mbps > admission.onward_mbps
        newly_short, self._was_short = short and not self._was_short, short
        # That costs nothing, but neighbours that changed together would overshoot.
        if due := now >= self._review_at or newly_short:
            self._review_at = now + self._node.rng.uniform(*_REVIEW_GAP_S) / self._haste
        return due or now < self._lost_at + 2 * _LINK_HOLD_S

    def _consult(self, targets: dict[Pair, Target], now: float) -> Plan:
        """The policy's plan, or the links in use if the policy fails or breaks a rule."""
        self._rng.seed(self._author.gate.seed)
        try:
            plan = self.policy.decide(self.view, self._rng)
            check(plan, targets, self.view.cells)
        except Exception as error:
            if now >= self._complained_at + _COMPLAINT_GAP_S:
                self._complained_at = now
                self._node.outbox.log("error", "policy failed", **failure_fields(error))
            return Plan([Choice(pair, pair.share) for pair in targets if pair.share])
        return plan

    def _split(
        self, choices: list[Choice], targets: dict[Pair, Target], may_change: bool, now: float
    ) -> None:
        choices = sorted((c for c in choices if c.mbps), key=lambda c: -c.mbps)[:MAX_HOPS]
        before = {key for key, hop in self._node.hops.table.items() if hop.share}
        chosen = {targets[choice.pair].link: choice for choice in choices}
        if not chosen and not targets:
            # The neighbours may be between routes. The links are kept for when they are back.
            return
        # Giving a link up costs nobody anything, so that need not wait for a review.
        shedding = chosen and chosen.keys() < before and now >= self._links_held_until
        if chosen.keys() != before and not (may_change or shedding):
            # The links stay, but their shares still follow their capacities.
            kept = {t.link: p for p, t in targets.items() if t.link in before and not p.needs_move}
            chosen = {
                key: Choice(p, max(p.capacity_mbps, 0.01), self._node.hops.table[key].power_dbm)
                for key, p in kept.items()
            }
        total = sum(choice.mbps for choice in chosen.values())
        for key in before - chosen.keys():
            hop = self._node.hops.table[key]
            if not hop.port.draining:
                hop.assign(0.0, hop.power_dbm)
        for (port, neighbour), choice in chosen.items():
            far = targets[choice.pair].far
            address = far.address if far else neighbour.contacts[port].address
            hop = self._node.hops.open(port, neighbour, address, now)
            hop.assign(choice.mbps / total, choice.power_dbm)
            if choice.pair.step is Step.READY:
                hop.set_capacity(choice.mbps)
        self._link_count = len(chosen)
        if chosen.keys() != before:
            hold_s = _LINK_HOLD_S / self._haste
            self._links_held_until = now + hold_s * self._node.rng.uniform(0.8, 1.8)
            self._log_choice(list(chosen.values()), total, now)

    def _log_choice(self, chosen: list[Choice], total_mbps: float, now: float) -> None:
        # Where traffic comes and goes, so do links.
        due = now >= self._told_at + self._author.gate.patience_s
        if news := due and self.view.demand_mbps > SOURCE_MBPS:
            self._told_at = now
        why, said = figures(self.plan.why, self._admission)
        if not self._node.mode.permits.routes:
            why = f"it does not route, and only reckons with these; {why}"
        via = [f"{c.pair.onward.name} on {c.pair.channel or 'cable'}" for c in chosen]
        shares = [round(c.mbps / total_mbps, 2) for c in chosen]
        fields = {"via": via, "shares": shares, "why": why, **said}
        self._node.outbox.log("info" if news else "debug", "next hops chosen", **fields)


def _scarcity(node: Node) -> tuple[float, float]:
    """The rate of an ordinary link, and how crowded the spectrum is."""
    radio = next((port.radio for port in reversed(node.radios) if not port.is_solo), None)
    if radio is None:
        return 0.0, 0.0
    around = node.occupancy.surroundings
    parts = {part for channel in radio.channels for part in channel.subchannels}
    taken = [around.heard.get(part, 0.0) + around.distant.get(part, 0.0) for part in parts]
    quieter = sorted(taken)[: len(taken) // 2 + 1]
    return usual_mbps(radio), min(sum(quieter) / len(quieter) / USABLE, 1.0)
