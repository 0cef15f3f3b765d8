"""The GLCP paper's s_v: a router's links, each with a power. Also how one becomes a plan."""

from collections.abc import Callable, Hashable, Mapping, Sequence

from meshtune_agent.core.view import Choice, Pair, Plan, View
from meshtune_agent.policies import equations as eq
from meshtune_agent.policies.paper_link import PaperLink

Allocation = Mapping[PaperLink, int]

# A link that is offered nothing is still a way out, and the core drops one that has no share.
_LEAST_MBPS = 1e-3


def claims(pair: Pair) -> tuple[Hashable, ...]:
    """What no two links may share: a neighbour (Eq. 9), a radio (Eq. 10), a channel (Eq. 11)."""
    if not pair.channel:
        return (("to", pair.onward.name),)
    return ("to", pair.onward.name), pair.interface, pair.channel


def rates_mbps(allocation: Allocation, demand_mbps: float) -> list[float]:
    """Eq. 5."""
    offered = [link.offered_mbps for link in allocation]
    achievable = [link.achievable_mbps(dbm) for link, dbm in allocation.items()]
    return eq.split_mbps(demand_mbps, offered, achievable)


def worth(allocation: Allocation, demand_mbps: float) -> float:
    """Eq. 6. Without a link, nothing is forwarded."""
    if not allocation:
        return 0.0
    ratio = eq.forwarding_ratio(sum(rates_mbps(allocation, demand_mbps)), demand_mbps)
    return eq.objective(ratio, [link.penalty(dbm) for link, dbm in allocation.items()])


def plan(
    view: View,
    links: Sequence[PaperLink],
    allocate: Callable[[Sequence[PaperLink]], Allocation],
    name: str,
    limit: bool,
) -> Plan:
    """The best that needs no move, and one move toward the best of all.

    The paper retunes any radio at once and for nothing. Here a move takes seconds and may be
    refused, so the traffic needs links meanwhile. A move must also promise more throughput.
    """
    demand_mbps = view.demand_mbps
    present = [link for link in links if not link.pair.needs_move]
    meanwhile = allocate(present)
    best = allocate(links) if len(present) < len(links) else meanwhile
    choices, wanted = _choices(meanwhile, demand_mbps), _choices(best, demand_mbps)
    moves = [choice for choice in wanted if choice.pair.needs_move][:1]
    held_mbps = sum(pair.capacity_mbps for pair in view.used)
    gain_mbps = _total_mbps(wanted) - max(_total_mbps(choices), held_mbps)
    if not (moves and gain_mbps > 0):
        wanted, moves, gain_mbps = choices, [], 0.0
    ratio = min(eq.forwarding_ratio(_total_mbps(wanted), demand_mbps), 1.0)
    why = f"{name} forwards {ratio:.0%} of the demand" if wanted else "no link has the least rate"
    scores = {link.pair: link.weight for link in links}
    return Plan(choices + moves, why, gain_mbps=gain_mbps, limit=limit, scores=scores)


def _total_mbps(choices: list[Choice]) -> float:
    return sum(choice.mbps for choice in choices)


def _choices(allocation: Allocation, demand_mbps: float) -> list[Choice]:
    rates = rates_mbps(allocation, demand_mbps)
    return [
        Choice(link.pair, max(mbps, _LEAST_MBPS), dbm if link.pair.channel else None)
        for (link, dbm), mbps in zip(allocation.items(), rates, strict=True)
    ]
