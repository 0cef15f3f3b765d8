"""One simulated router: its agent core, and what its kernel holds."""

import math
from dataclasses import dataclass, field

from meshtune_agent.core.events import NOTHING, Datagram, Delivery, Forwarding
from meshtune_agent.core.router import Router
from meshtune_agent.core.wire.messages import Announcement
from meshtune_agent.kernel import LEASE_S
from meshtune_emulation.layout import Node


@dataclass(eq=False)
class Host:
    node: Node
    powered: bool = True
    uplink_works: bool = True
    # Without it the gateway keeps its default route, and nothing answers.
    isp_works: bool = True
    agent: Router | None = None
    frozen: bool = False
    # What has arrived while it was frozen.
    unread: list[Datagram | Delivery] = field(default_factory=list)
    # Its clock less the simulation's.
    clock_skew_s: float = 0.0
    installed: Forwarding = NOTHING
    # When the agent stopped renewing its lease.
    stopped_at: float = math.inf
    # What it has in flash.
    announcement: Announcement | None = None
    bands: dict[str, Announcement] = field(default_factory=dict)
    originals: dict[str, int] = field(default_factory=dict)
    dependent_peers: dict[str, tuple[str, ...]] = field(default_factory=dict)
    timer_at: float = math.inf
    upload_mbps: float = 0.0
    download_mbps: float = 0.0

    @property
    def live(self) -> bool:
        return self.agent is not None and not self.frozen

    def forwarding(self, now: float) -> Forwarding:
        return self.installed if self.powered and now < self.stopped_at + LEASE_S else NOTHING
