"""Whether a router is as well as it was before a change."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass

from pydantic import BaseModel, ValidationError

from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.fleet import READ_S
from meshtune_controller.fleet.radios import whole_number
from meshtune_controller.fleet.ssh import RouterError, Ssh, one_line

# An agent takes some seconds to load on a router, and procd waits 15 s before a second try.
START_S = 60.0
# Each look at an agent starts Python, and takes the CPU from the agent itself.
LOOK_GAP_S = 2.0


class _Status(BaseModel):
    """As little as will do, so that agents of any version can be judged."""

    router: str
    boot: str
    mode: str
    neighbours: dict[str, object]


@dataclass(frozen=True, slots=True, kw_only=True)
class Health:
    unreachable: str | None = None
    # Why its agent or follower does not work.
    stopped: str | None = None
    agent: _Status | None = None
    # A follower that an agent is in contact with.
    is_driven: bool = False
    has_peers: bool = False
    has_route: bool = False
    next_hop_answers: bool = False

    def trouble(self, mode: str | None = None) -> str | None:
        """Why it does not work, or not in `mode`."""
        if mode and self.agent and self.agent.mode != mode:
            return f"its agent is in mode {one_line(self.agent.mode)}"
        return self.unreachable or self.stopped

    def loss_since(self, before: "Health") -> str | None:
        """What it had and has no more. Single links come and go in any mesh, and do not count."""
        if self.unreachable:
            return None if before.unreachable else f"it cannot be reached: {self.unreachable}"
        if self.stopped and not before.stopped:
            return self.stopped
        if before.has_peers and not self.has_peers:
            return "it has lost all its mesh links"
        if before.has_route and not self.has_route:
            return "it has lost its default route"
        if before.next_hop_answers and not self.next_hop_answers:
            return "the next hop of its default route no longer answers"
        if before.is_driven and not self.is_driven:
            return "its follower no longer hears from an agent"
        if before.agent and before.agent.neighbours and self.agent and not self.agent.neighbours:
            return "its agent has lost all its neighbours"
        return None


async def examine(ssh: Ssh, router: Router) -> Health:
    try:
        said = await ssh.run(router.host, "health", READ_S)
    except RouterError as error:
        return Health(unreachable=str(error))
    agent = stopped = None
    if "agent" in said:
        last_line = said["agent"].rpartition("\n")[2]
        try:
            agent = _Status.model_validate_json(last_line)
        except ValidationError:
            stopped = f"its agent does not answer: {one_line(last_line)}"
    elif "follower" not in said:
        stopped = (
            f"its follower does not work: {one_line(said.get('follower fault', 'it is gone'))}"
        )
    return Health(
        stopped=stopped,
        agent=agent,
        is_driven="driven" in said,
        has_peers=whole_number(said.get("peers", "")) > 0,
        has_route=whole_number(said.get("route", "")) > 0,
        next_hop_answers=said.get("ping") == "answers",
    )


async def once_started(ssh: Ssh, router: Router, mode: str | None = None) -> Health:
    return await once(ssh, router, lambda health: not health.trouble(mode))


async def once(ssh: Ssh, router: Router, is_well: Callable[[Health], bool]) -> Health:
    """Its health as soon as it is well, or else after `START_S`."""
    give_up_at = time.monotonic() + START_S
    while True:
        health = await examine(ssh, router)
        if is_well(health) or time.monotonic() > give_up_at:
            return health
        await asyncio.sleep(LOOK_GAP_S)
