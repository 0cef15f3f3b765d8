"""A policy's crash, from the agent's log event back to a traceback as Python prints one."""

import re
from traceback import FrameSummary, format_list
from typing import NamedTuple

from meshtune_agent.core.events import Action, Log
from meshtune_agent.errors import printable
from meshtune_emulation.simulator.host import Host

_FRAME = re.compile(r"(.*):([0-9]+) in (.*)", re.DOTALL)


class Failure(NamedTuple):
    cause: str
    # Safe to print. Empty if the policy broke a rule, and raised nothing.
    traceback: str


class PolicyError(Exception):
    """A policy raised, or broke a rule. The message has its traceback."""

    cause = ""


def stop_at_a_failure(host: Host, action: Action) -> None:
    """A watcher. Routers would keep their links, so the figures would not be the policy's."""
    if failure := failure_in(action):
        said = printable(f"on router {host.node.name}: {failure.cause}")
        error = PolicyError(f"{said}\n{failure.traceback}".strip())
        error.cause = failure.cause
        raise error


def failure_in(action: Action) -> Failure | None:
    if not (isinstance(action, Log) and action.event == "policy failed"):
        return None
    cause, frames = str(action.fields["cause"]), action.fields.get("traceback")
    if not isinstance(frames, list):
        return Failure(cause, "")
    places = filter(None, map(_FRAME.fullmatch, frames))
    stack = format_list([FrameSummary(place[1], int(place[2]), place[3]) for place in places])
    lines = ["Traceback (most recent call last):", *"".join(stack).splitlines(), cause]
    return Failure(cause, "\n".join(map(printable, lines)))
