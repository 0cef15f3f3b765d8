"""What the operator tells the core."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from meshtune_agent.core.model.readings import Cable, Radio
from meshtune_agent.core.wire.messages import Announcement

# observe: change nothing. radios: set channels and power. full: routes and rate limits too.
Mode = Literal["observe", "radios", "full"]
AnchorMoves = Literal["never", "on_command", "auto"]
QUIET_HOURS = "02:00-05:00"


def span_s(hours: str) -> tuple[int, int]:
    """When they begin and end, in seconds since midnight. Raises ValueError."""
    if not (found := re.fullmatch("{0}-{0}".format("([01][0-9]|2[0-3]):([0-5][0-9])"), hours)):
        raise ValueError(f"must be two times of day, such as {QUIET_HOURS}")
    from_h, from_min, to_h, to_min = map(int, found.groups())
    return 3600 * from_h + 60 * from_min, 3600 * to_h + 60 * to_min


@dataclass(frozen=True, slots=True)
class Exit:
    """What makes a router a gateway."""

    group: str
    # From the internet, and toward it. Each binds its own direction.
    uplink_mbps: float
    uplink_up_mbps: float


@dataclass(frozen=True, slots=True)
class AnchorRules:
    moves: AnchorMoves = "on_command"
    # Where the mesh goes on radar. None: the lowest channel that needs no radar check.
    fallback: int | None = None
    # From before a restart: where the anchor belongs; and by interface, where other bands do.
    announcement: Announcement | None = None
    bands: Mapping[str, Announcement] = field(default_factory=dict, hash=False)
    # By interface: the primary that each band had before its first move.
    originals: Mapping[str, int] = field(default_factory=dict, hash=False)


@dataclass(frozen=True, slots=True)
class PlanRules:
    # Local time.
    quiet_hours: str = QUIET_HOURS
    # Plans wait for the operator.
    approve: bool = False


@dataclass(frozen=True, slots=True)
class Settings:
    name: str
    # The first key signs. Any of them verifies, so that keys can rotate.
    keys: tuple[bytes, ...] = field(repr=False)
    # The first is the anchor.
    radios: tuple[Radio, ...]
    cables: tuple[Cable, ...] = ()
    # The client networks behind this router.
    prefixes: tuple[str, ...] = ()
    exit: Exit | None = None
    mode: Mode = "full"
    anchor: AnchorRules = AnchorRules()
    # By interface, from before a restart: the peers that a move would strand.
    dependent_peers: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # Peers with no agent that the anchor reaches too, on the operator's word.
    peers_on_anchor: frozenset[str] = frozenset()
    # The names of the followers that the host holds sessions with.
    followers: tuple[str, ...] = ()
    plan: PlanRules = PlanRules()
