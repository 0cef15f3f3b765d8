"""Whether a router is as well as it was before a change."""

import asyncio
import time
from collections.abc import Callable, Mapping, Set
from contextlib import suppress
from dataclasses import dataclass

from pydantic import BaseModel, ValidationError

from meshtune_agent.telemetry.schema import Status
from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.fleet import READ_S
from meshtune_controller.fleet.radios import whole_number
from meshtune_controller.fleet.ssh import RouterError, Ssh, one_line
from meshtune_controller.monitor.health import health_of

# An agent takes some seconds to load on a router, and procd waits 15 s before a second try.
START_S = 60.0
# Each look at an agent starts Python, and takes the CPU from the agent itself.
LOOK_GAP_S = 2.0
# A mesh that carries less than this share of what it did, and is asked for more, is slower.
KEPT = 0.85
_LEAST_MBPS = 1.0


class _Radio(BaseModel):
    retuning: bool = False


class _Status(BaseModel):
    """As little as will do, so that agents of any version can be judged."""

    router: str
    boot: str
    mode: str
    neighbours: dict[str, object]
    paused: bool
    routed: bool
    anchor_stage: str
    radios: list[_Radio]

    @property
    def is_moving(self) -> bool:
        return self.anchor_stage != "steady" or any(radio.retuning for radio in self.radios)


@dataclass(frozen=True, slots=True, kw_only=True)
class Health:
    unreachable: str | None = None
    # Why its agent or follower does not work.
    stopped: str | None = None
    agent: _Status | None = None
    # All of it, from an agent of this version.
    status: Status | None = None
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

    def loss_since(self, before: "Health", estranged: Set[str] = frozenset()) -> str | None:
        """What it had and has no more. Single links come and go in any mesh, and do not count.

        `estranged` are the agents that now run another version than this one, and may not answer.
        """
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
        if not (before.agent and self.agent):
            return None
        if before.agent.neighbours.keys() - estranged and not self.agent.neighbours:
            return "its agent has lost all its neighbours"
        if before.agent.routed and not self.agent.routed and not estranged:
            return "its agent has lost its way to a gateway"
        return None


def slowing(before: Mapping[Router, Health], now: Mapping[Router, Health]) -> dict[Router, str]:
    """Blames the router that has lost most. One that wants less than it did has lost nothing."""
    was, gets = _served(before), _served(now)
    gains_mbps = {
        router: mbps - was[router][0] if wants_more else max(mbps - was[router][0], 0.0)
        for router, (mbps, wants_more) in gets.items()
        if router in was
    }
    before_mbps, lost_mbps = sum(was[r][0] for r in gains_mbps), -sum(gains_mbps.values())
    if lost_mbps < max((1 - KEPT) * before_mbps, _LEAST_MBPS):
        return {}
    why = f"the mesh is slower: its homes have lost {lost_mbps:.1f} of {before_mbps:.1f} Mb/s"
    return {min(gains_mbps, key=gains_mbps.__getitem__): why}


def _served(healths: Mapping[Router, Health]) -> dict[Router, tuple[float, bool]]:
    """What each router's clients get and whether they want more, as `meshtune status` has it."""
    statuses = {router: each.status for router, each in healths.items() if each.status}
    by_name = {status.router: status for status in statuses.values()}
    judged = {router: health_of(status, by_name.get) for router, status in statuses.items()}
    return {
        router: (each.gets_mbps, each.state in ("capped", "slow", "short", "starved"))
        for router, each in judged.items()
        if each.gets_mbps is not None
    }


async def examine(ssh: Ssh, router: Router) -> Health:
    try:
        said = await ssh.run(router.host, "health", READ_S)
    except RouterError as error:
        return Health(unreachable=str(error))
    agent = status = stopped = None
    if "agent" in said:
        last_line = said["agent"].rpartition("\n")[2]
        try:
            agent = _Status.model_validate_json(last_line)
        except ValidationError:
            stopped = f"its agent does not answer: {one_line(last_line)}"
        with suppress(ValidationError):
            status = Status.model_validate_json(last_line)
    elif "follower" not in said:
        stopped = (
            f"its follower does not work: {one_line(said.get('follower fault', 'it is gone'))}"
        )
    return Health(
        stopped=stopped,
        agent=agent,
        status=status,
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
