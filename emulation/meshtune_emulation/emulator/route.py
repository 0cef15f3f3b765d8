"""The two ends of a flow, as the traffic generator is told them."""

from typing import NamedTuple

_HOSTS = 61


class Route(NamedTuple):
    sender_namespace: str
    receiver_namespace: str
    # Either may end in a dot, to stand for many hosts.
    source: str
    target: str
    # From the internet.
    download: bool
    # The receiver must speak first.
    behind_nat: bool


def addresses(pattern: str) -> list[str]:
    if not pattern.endswith("."):
        return [pattern]
    return [f"{pattern}{host}" for host in range(2, 2 + _HOSTS)]
