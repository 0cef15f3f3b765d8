"""The four measures of the GLCP paper, from what each flow delivered."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from meshtune_emulation.medium.antenna import Retune

# The log events with which an author says that its link or cell has moved.
MOVES = ("link moved", "cell moved")
# A move of a whole band is announced first. Every router then logs its arrival.
BAND_MOVES = ("anchor decreed", "band move announced")
BAND_ARRIVALS = ("anchor moved", "band moved")
# Radios that go to one cell, each within this long of the last, make one move.
_TOGETHER_S = 10.0
# A flow that is on, and gets less than this share of what it wants, is starved.
STARVED = 0.1
# A flow is cut while it gets under half of what it wants, and too little for a call.
CUT_SHARE, CUT_MBPS = 0.5, 0.5
# A scenario that never comes to rest runs this long, and its second half is measured.
FLUCTUATING_S = 600
NOTHING_ARRIVES = (
    "none of the traffic arrives: `meshtune topology` shows who has a way to a gateway"
)


class Patience(NamedTuple):
    # A mesh has settled after this long without a move,
    quiet_s: float
    # and is given this long to do so, from the scenario's last event.
    longest_s: float


# Agents that listen on other channels need a minute before they move a band, and DFS needs another.
LISTENING = Patience(quiet_s=90, longest_s=900)


class Metrics(NamedTuple):
    mbps: float
    # Of all that was offered, admitted or not.
    delivery: float
    delay_ms: float
    # Jain's index of the share of each flow that arrived.
    jain: float

    def __str__(self) -> str:
        if not self.mbps and self.delivery == 1:
            return "next to no traffic is offered"
        return (
            f"{self.mbps:.1f} Mb/s, {self.delivery:.0%} of the offer; "
            f"delay {self.delay_ms:.0f} ms; fairness {self.jain:.2f}"
        )


def count_moves(retunes: Iterable[Retune]) -> int:
    moves, last_at = 0, dict[tuple[str, int], float]()
    for each in retunes:
        cell = (each.mesh_id, each.channel.subchannel)
        moves += each.at_s > last_at.get(cell, -math.inf) + _TOGETHER_S
        last_at[cell] = each.at_s
    return moves


def describe_moves(moves: int, retunes: int) -> str:
    said = f"{moves} move{'s' * (moves != 1)}"
    return f"{said}, with {retunes} retune{'s' * (retunes != 1)}" if retunes else said


def measure(
    offered_mbps: Sequence[float], delivered_mbps: Sequence[float], delay_s: Sequence[float]
) -> Metrics:
    total = sum(delivered_mbps)
    shares = [got / offer for got, offer in zip(delivered_mbps, offered_mbps, strict=True) if offer]
    squares = sum(share**2 for share in shares)
    waited = sum(mbps * seconds for mbps, seconds in zip(delivered_mbps, delay_s, strict=True))
    return Metrics(
        round(total, 2),
        round(min(total / sum(offered_mbps), 1.0), 3) if shares else 1.0,
        round(1e3 * waited / total, 1) if total else 0.0,
        round(sum(shares) ** 2 / (len(shares) * squares), 3) if squares else float(not shares),
    )
