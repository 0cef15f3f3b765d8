"""The topology as routing daemons print it: batadv-vis, and olsrd's jsoninfo, txtinfo and dot_draw.

netdiff reads some of these, but drops what is needed here: the interfaces of a link, and gateways.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field

from meshtune_agent.errors import InputError
from meshtune_controller.documents import ListOf, validated
from meshtune_controller.scenario import MAX_ITEMS, MAX_ROUTERS, Name, Scenario
from meshtune_controller.topology.network_map import Edge, ForeignPart, Node, to_scenario

_Share = Annotated[float, Field(ge=0, le=1)]
_DEFAULT_ROUTES = ("0.0.0.0/0", "0.0.0.0/0.0.0.0", "::/0", "::ffff:0.0.0.0/96", "2000::/3")
# olsrd's cost of a broken link, in versions that do not multiply costs by 1024, and that do.
_BROKEN_COSTS = (4096, 4096 * 1024)
_DOT_EDGE = re.compile(r'"([^"]+)"\s*->\s*"([^"]+)"\s*(?:\[\s*label="([^"]*)")?')
_DOT_CLUSTER = re.compile(r'subgraph\s+"cluster_([^"]+)"')
_DOT_MEMBER = re.compile(r'"([^"]+)"\s*\[peripheries=2')


@dataclass
class _Dump:
    origin: str
    # By address: the main address of its router.
    owners: dict[str, str] = field(default_factory=dict)
    # By pair of addresses: the share of frames that get through.
    links: dict[tuple[str, str], float] = field(default_factory=dict)
    gateways: set[str] = field(default_factory=set)

    def link(self, a: str, b: str, delivery: float) -> None:
        """Both ends report a link, and the worse report counts."""
        pair = (min(a, b), max(a, b))
        self.links[pair] = min(delivery, self.links.get(pair, 1.0))
        if len(self.links) > MAX_ITEMS:
            raise InputError(f"{self.origin}: more than {MAX_ITEMS:,} links")

    def scenario(self, notes: list[str], *, names_interfaces: bool) -> Scenario:
        if not self.links:
            raise InputError(f"{self.origin}: the dump has no link")
        owner = {end: end for pair in self.links for end in pair} | self.owners
        gateways = {owner.get(each, each) for each in self.gateways}
        nodes = [Node(each, has_uplink=each in gateways) for each in dict.fromkeys(owner.values())]
        if len(nodes) > MAX_ROUTERS:
            raise InputError(f"{self.origin}: more than {MAX_ROUTERS:,} routers")
        edges = [
            Edge(
                owner[a],
                owner[b],
                "wifi",
                delivery,
                interfaces=(a, b) if names_interfaces else (None, None),
            )
            for (a, b), delivery in self.links.items()
        ]
        notes.append("a dump does not tell Wi-Fi from cables and tunnels: took every link as Wi-Fi")
        return to_scenario(nodes, edges, self.origin, notes)


class _Neighbour(ForeignPart):
    router: Name
    neighbor: Name
    # 255 / TQ.
    metric: Annotated[float, Field(gt=0)]


class _Originator(ForeignPart):
    primary: Name
    secondary: ListOf[Name] = Field(default_factory=list)
    neighbors: ListOf[_Neighbour] = Field(default_factory=list)


class _Vis(ForeignPart):
    vis: Annotated[ListOf[_Originator], Field(max_length=MAX_ROUTERS)]


def parse_batadv_vis(document: object, origin: str, notes: list[str]) -> Scenario:
    dump = _Dump(origin)
    for node in validated(_Vis, document, origin).vis:
        own = (node.primary, *node.secondary, *(each.router for each in node.neighbors))
        dump.owners |= dict.fromkeys(map(str.lower, own), node.primary.lower())
        for each in node.neighbors:
            dump.link(each.router.lower(), each.neighbor.lower(), 1 / max(each.metric, 1))
    return dump.scenario(notes, names_interfaces=True)


class _TopologyEntry(ForeignPart):
    lastHopIP: Name
    destinationIP: Name
    linkQuality: _Share
    neighborLinkQuality: _Share
    tcEdgeCost: float = 0


class _Hna(ForeignPart):
    gateway: Name
    destination: str
    genmask: int


class _Olsr(ForeignPart):
    topology: Annotated[ListOf[_TopologyEntry], Field(max_length=2 * MAX_ITEMS)]
    hna: ListOf[_Hna] = Field(default_factory=list)


def parse_olsr_json(document: object, origin: str, notes: list[str]) -> Scenario:
    found = validated(_Olsr, document, origin)
    dump = _Dump(origin)
    for each in found.topology:
        delivery = each.linkQuality * each.neighborLinkQuality
        # At 1024 to a transmission, 4096 is only four of them.
        is_broken = each.tcEdgeCost >= _BROKEN_COSTS[1] or (
            each.tcEdgeCost == _BROKEN_COSTS[0] and not math.isclose(delivery, 1 / 4, rel_tol=0.05)
        )
        dump.link(each.lastHopIP, each.destinationIP, 0.0 if is_broken else delivery)
    dump.gateways = {
        each.gateway
        for each in found.hna
        if f"{each.destination}/{each.genmask}" in _DEFAULT_ROUTES
    }
    return dump.scenario(notes, names_interfaces=False)


def parse_olsr_text(text: str, origin: str, notes: list[str]) -> Scenario:
    dump = _Dump(origin)
    for table, number, cells in _table_rows(text):
        place = f"{origin}: line {number}"
        if table == "topology":
            if len(cells) < 5:
                raise InputError(f"{place}: a link needs two addresses, LQ, NLQ and a cost")
            dump.link(cells[0], cells[1], _delivery(cells[4], place))
        elif table == "hna" and cells[0] in _DEFAULT_ROUTES:
            dump.gateways.update(cells[1:2])
    if not dump.links:
        raise InputError(
            f"{origin}: olsrd's Topology table is missing or empty; ask txtinfo for /all"
        )
    return dump.scenario(notes, names_interfaces=False)


def parse_dot(text: str, origin: str, notes: list[str]) -> Scenario:
    """Only as the two daemons write it, with a statement on each line."""
    dump = _Dump(origin)
    primary = None
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        if cluster := _DOT_CLUSTER.match(line):
            primary = dump.owners[cluster[1]] = cluster[1]
        elif primary and (member := _DOT_MEMBER.match(line)):
            dump.owners[member[1]] = primary
        elif (edge := _DOT_EDGE.match(line)) and edge[3] is not None:
            # TT marks a client, and HNA a network.
            if edge[3] == "HNA" and edge[2] in _DEFAULT_ROUTES:
                dump.gateways.add(edge[1])
            elif edge[3] not in ("TT", "HNA"):
                dump.link(edge[1], edge[2], _delivery(edge[3], f"{origin}: line {number}"))
        elif "->" in line or "--" in line:
            raise InputError(
                f"{origin}: line {number}: of Graphviz files, only those of batadv-vis "
                "and olsrd's dot_draw are read"
            )
    if not text.rstrip().endswith("}"):
        raise InputError(f"{origin}: the graph has no closing brace: was it cut short?")
    return dump.scenario(notes, names_interfaces=primary is not None)


def _table_rows(text: str) -> Iterator[tuple[str, int, list[str]]]:
    """With the name of their table and their line, and without the tables' headings."""
    table, has_heading = "", False
    for number, line in enumerate(text.splitlines(), 1):
        if not (cells := line.split()):
            continue
        if cells[0] == "Table:":
            table, has_heading = " ".join(cells[1:]).lower(), False
        elif has_heading and not cells[0].startswith("#"):
            yield table, number, cells
        else:
            has_heading |= not cells[0].startswith("#")


def _delivery(cost: str, place: str) -> float:
    """Of a link whose cost is its ETX, or 255 / TQ."""
    if cost.upper() == "INFINITE":
        return 0.0
    if not re.fullmatch(r"[0-9]{1,12}(\.[0-9]+)?", cost):
        raise InputError(f"{place}: the cost {cost[:40]!r} is not a number")
    return 0.0 if float(cost) >= _BROKEN_COSTS[0] else 1 / max(float(cost), 1)
