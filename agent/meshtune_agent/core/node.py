"""What the parts of one router's core share. Any part may read a table; only its owner writes."""

from dataclasses import dataclass
from random import Random

from meshtune_agent.core.mode import ModeTrial
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.outbox import Outbox
from meshtune_agent.core.routing.feasibility import Feasibility
from meshtune_agent.core.routing.next_hops import Hops
from meshtune_agent.core.routing.upstream import UpstreamLinks
from meshtune_agent.core.sensing.occupancy import Occupancy
from meshtune_agent.core.settings import Settings


@dataclass(frozen=True, slots=True, kw_only=True)
class Node:
    settings: Settings
    mode: ModeTrial
    # The anchor first.
    radios: list[Port]
    neighbours: dict[str, Neighbour]
    occupancy: Occupancy
    hops: Hops
    upstream: UpstreamLinks
    feasibility: Feasibility
    outbox: Outbox
    rng: Random

    def drop_links(self, gone: Port | Neighbour) -> None:
        self.hops.drop(gone)
        self.upstream.drop(gone)
