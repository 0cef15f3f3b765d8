"""What no choice of channels, powers and routes can beat in the medium: a linear program of time.

It relaxes the medium, and never tightens it. There are no foreign networks, access points or
collisions between cells. A link may change its radio, channel and power at no cost, and traffic may
split over any paths. What remains:

- A router's radios have only so much time in each band, to send and to receive.
- Senders that all hear each other take turns on the channels that there are. A lower power is heard
  less far, and may be slower.
- Cables and uplinks have their rates, and no flow gets more than it offers.

The medium is a fit, in which turns overlap a little. `_times` allows for that, and a test holds it
to whatever random tunings and loads deliver.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, islice, permutations, product
from typing import NamedTuple

import networkx as nx
import numpy as np

from meshtune_agent.core.channel import Channel
from meshtune_controller import propagation
from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.program import Program
from meshtune_controller.propagation import HEARD_DBM, MIN_POWER_DBM
from meshtune_controller.scenario import GATEWAY, Scenario
from meshtune_emulation.layout import Node, lay_out
from meshtune_emulation.medium import aggregation, contention, rates

MAX_ROUTERS = 30
# In each band. Without the others, the bound is only looser.
_MAX_CLIQUES = 1000
# With aggregation, sensing is gradual. Senders take turns if they sense this share of the frames.
_SENSED = 0.95
# Those who take turns may together send a little more than one alone, so a turn counts as this.
_TURN = 0.95

_Terms = list[tuple[int, float]]
# A router that sends at some power, in dBm.
_Sender = tuple[Node, int]


class Bound(NamedTuple):
    mbps: float
    # The most that the flow with the least share of its offer can have. It may cost some `mbps`.
    least_share: float


class _Way(NamedTuple):
    """One way to use a link. Times are shares of a second, for each Mb/s."""

    sender: Node
    receiver: Node
    band: int
    power_dbm: int
    # What it takes from its sender's queue, from all who hear that sender, and from its receiver.
    sending: float
    heard: float
    receiving: float


def upper_bound(scenario: Scenario) -> Bound | None:
    """None for a mesh that is too large, or whose signals fade and so may be of any strength."""
    if scenario.fading_db or len(scenario.routers) > MAX_ROUTERS:
        return None
    program, nodes = Program(), lay_out(scenario)
    delivered = _route(program, scenario, nodes, _Radios(scenario, nodes).add_to(program))
    total, share = program.variable(-1.0), program.variable(-1.0, 1.0)
    program.row([(total, -1.0), *((each, 1.0) for each in delivered)], 0.0)
    for each, flow in zip(delivered, scenario.flows, strict=True):
        program.row([(each, 1.0), (share, -flow.mbps)], 0.0)
    program.set_range(share, 0.0, 0.0)
    mbps = -program.solve(Budget.of(math.inf)).objective
    program.set_range(share, 0.0, 1.0)
    program.set_range(total, 0.0, 0.0)
    return Bound(abs(mbps), abs(program.solve(Budget.of(math.inf)).objective))


def _route(
    program: Program, scenario: Scenario, nodes: list[Node], links: dict[tuple[Node, Node], _Terms]
) -> list[int]:
    """A multi-commodity flow within what `links` carry. Returns each flow's variable, in Mb/s."""
    for node in nodes:
        for interface, (far, _) in node.far_ends.items():
            links[node, far].append((program.variable(upper=node.sending_mbps[interface]), 1.0))
    # By commodity, then router: what comes in, less what goes out. All downloads are one, None.
    surplus: dict[str | None, dict[str, _Terms]] = defaultdict(lambda: defaultdict(list))
    delivered = [program.variable(upper=flow.mbps) for flow in scenario.flows]
    for each, flow in zip(delivered, scenario.flows, strict=True):
        at = surplus[None if flow.source == GATEWAY else flow.target]
        at[flow.source].append((each, 1.0))
        at[flow.target].append((each, -1.0))
    for commodity, at in surplus.items():
        at.pop(GATEWAY, None)
        for node in nodes:
            if node.exit and commodity is None:
                at[node.name].append((program.variable(upper=node.exit.uplink_mbps), 1.0))
            elif node.exit and commodity == GATEWAY:
                at[node.name].append((program.variable(upper=node.exit.uplink_up_mbps), -1.0))
        for (sender, receiver), spare in links.items():
            carried = program.variable()
            spare.append((carried, -1.0))
            at[sender.name].append((carried, -1.0))
            at[receiver.name].append((carried, 1.0))
        for terms in at.values():
            program.row(terms, 0.0, 0.0)
    for spare in links.values():
        program.row(spare, 0.0)
    return delivered


class _Radios:
    def __init__(self, scenario: Scenario, nodes: list[Node]) -> None:
        self._scenario = scenario
        self._nodes = [node for node in nodes if node.radios]
        self._loss_db = propagation.loss_matrix_db(scenario)
        # By router and band: each channel that it can use, with the most power that it may have.
        self._most_dbm: dict[tuple[Node, int], dict[Channel, int]] = defaultdict(dict)
        for node in self._nodes:
            for radio in node.radios:
                for channel in radio.channels:
                    self._most_dbm[node, channel.band][channel] = radio.power_on(channel)
        self._bands = sorted({band for _, band in self._most_dbm})

    def add_to(self, program: Program) -> dict[tuple[Node, Node], _Terms]:
        """Returns what each router sends to each other."""
        ways = [
            (program.variable(), way)
            for (sender, receiver), band in product(permutations(self._nodes, 2), self._bands)
            for way in self._ways(sender, receiver, band)
        ]
        for node, bands in product(self._nodes, [*({b} for b in self._bands), set(self._bands)]):
            radios = sum(any(c.band in bands for c in radio.channels) for radio in node.radios)
            sent = [(i, way) for i, way in ways if way.sender is node and way.band in bands]
            taken = [(i, way) for i, way in ways if way.receiver is node and way.band in bands]
            program.row(((i, way.sending) for i, way in sent), upper=radios)
            both = [(i, way.heard) for i, way in sent] + [(i, way.receiving) for i, way in taken]
            program.row(both, upper=radios)
        for band in self._bands:
            self._take_turns(program, band, [(i, way) for i, way in ways if way.band == band])
        links: dict[tuple[Node, Node], _Terms] = defaultdict(list)
        for i, way in ways:
            links[way.sender, way.receiver].append((i, 1.0))
        return links

    def _ways(self, sender: Node, receiver: Node, band: int) -> Iterator[_Way]:
        """Each of the link's rates, at the least power that gives it."""
        standard, loss_db = self._scenario.standard, self._loss(sender, receiver, band)
        ours, theirs = self._most_dbm[sender, band], self._most_dbm[receiver, band]
        if max(theirs.values(), default=-math.inf) - self._loss(receiver, sender, band) < HEARD_DBM:
            return
        # In one band, only the width decides the rate.
        by_width = {
            each.width_mhz: each for each in sorted(ours.keys() & theirs, key=ours.__getitem__)
        }
        best_mbps = 0.0
        for power_dbm in range(
            min([MIN_POWER_DBM, *ours.values()]), 1 + max(ours.values(), default=0)
        ):
            signal_dbm = np.array(power_dbm - loss_db)
            usable = [
                c for c in by_width.values() if power_dbm <= ours[c] and signal_dbm >= HEARD_DBM
            ]
            offered = (rates.goodput_mbps(standard, channel, signal_dbm) for channel in usable)
            mbps = max((max(float(each), rates.TRICKLE_MBPS) for each in offered), default=0.0)
            if mbps > best_mbps:
                best_mbps = mbps
                for times in self._times(mbps):
                    yield _Way(sender, receiver, band, power_dbm, *(t / mbps for t in times))

    def _times(self, mbps: float) -> Iterator[tuple[float, float, float]]:
        """The times of a `_Way`, for all that the link carries alone."""
        if self._scenario.standard == "a":
            heard, fit = contention.heard_share(mbps), contention.FIT
            # Senders to one receiver sometimes pick the same slot.
            yield 1.0, heard, min(heard / (1 - fit.worst * fit.same_slot), _TURN)
        else:
            yield 1.0, _TURN, _TURN
            # The medium lets a little through the worst interference, even to a busy receiver.
            yield 1 / aggregation.FIT.least, _TURN, 0.0

    def _take_turns(self, program: Program, band: int, ways: list[tuple[int, _Way]]) -> None:
        by_sender: dict[_Sender, _Terms] = defaultdict(list)
        for i, way in ways:
            by_sender[way.sender, way.power_dbm].append((i, way.heard))
        channels = {channel for node in self._nodes for channel in self._most_dbm[node, band]}
        primaries = min(len({channel.primary for channel in channels}), self._most_cells())
        sensed_dbm = self._sensed_dbm(max(channel.width_mhz for channel in channels))
        hearing: nx.Graph[_Sender] = nx.Graph()
        hearing.add_edges_from(
            ((a, a_dbm), (b, b_dbm))
            for (a, a_dbm), (b, b_dbm) in combinations(by_sender, 2)
            if min(a_dbm - self._loss(a, b, band), b_dbm - self._loss(b, a, band)) >= sensed_dbm
        )
        for clique in islice(nx.find_cliques(hearing), _MAX_CLIQUES):
            if sum(len(node.radios) for node in {node for node, _ in clique}) > primaries:
                program.row((term for each in clique for term in by_sender[each]), upper=primaries)

    def _most_cells(self) -> int:
        """Traffic gets to another channel only where it enters, or at a router with two ways on."""
        ends = sum(router.gateway for router in self._scenario.routers)
        ends += sum(GATEWAY not in (flow.source, flow.target) for flow in self._scenario.flows)
        cabled = {name for cable in self._scenario.cables for name in (cable.a, cable.b)}
        return ends + sum(len(node.radios) - (node.name not in cabled) for node in self._nodes)

    def _sensed_dbm(self, width_mhz: int) -> float:
        if self._scenario.standard == "a":
            return HEARD_DBM
        fit = aggregation.FIT
        half_dbm = fit.sensed_dbm + fit.sensed_db_per_doubling * math.log2(width_mhz / 20)
        return half_dbm + fit.sensed_spread_db * math.log(_SENSED / (1 - _SENSED))

    def _loss(self, sender: Node, receiver: Node, band: int) -> float:
        """In dB."""
        extra_db = propagation.extra_loss_db(self._scenario, band) * (sender is not receiver)
        return float(self._loss_db[sender.index, receiver.index]) + extra_db
