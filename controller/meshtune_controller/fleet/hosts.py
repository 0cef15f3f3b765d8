"""Hosts as the user names them: on the command line, or in a file."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from meshtune_agent.errors import InputError, printable
from meshtune_agent.telemetry.topics import Document
from meshtune_agent.textfile import read_text

MAX_HOSTS = 1000
_MAX_BYTES = 256 * 1024
# ssh puts a user and a name into a ProxyCommand unquoted, so neither may hold what a shell reads.
_USER = r"\w[\w.@+-]{0,63}"
_IPV6 = r"[0-9a-f]{0,4}(?::[0-9a-f.]{0,15}){2,7}(?:%\w[\w.-]{0,14})?"
_HOST = re.compile(
    rf"""(?:ssh://)? (?:(?P<user>{_USER})@)?
    (?: (?P<name>\w[\w.+-]{{0,252}}) | (?P<bracket>\[)? (?P<ipv6>{_IPV6}) (?(bracket)\]) )
    (?::(?P<port>[0-9]{{1,5}}))?""",
    re.VERBOSE | re.IGNORECASE,
)


class Host(NamedTuple):
    """What is None is left to the user's SSH config."""

    name: str
    user: str | None = None
    port: int | None = None

    def __str__(self) -> str:
        return f"{self.user}@{self.place}" if self.user else self.place

    @property
    def place(self) -> str:
        if self.port is None:
            return self.name
        return f"[{self.name}]:{self.port}" if ":" in self.name else f"{self.name}:{self.port}"


def parse_host(text: str) -> Host:
    match = _HOST.fullmatch(text)
    if not match or not 0 < int(match["port"] or 22) < 65536:
        raise InputError(f"'{printable(text[:80])}' is not a host; write [USER@]HOST[:PORT]")
    port = int(match["port"]) if match["port"] else None
    return Host(match["name"] or match["ipv6"], match["user"], port)


def read_hosts(path: Path) -> list[Host]:
    """One on each line. `#` starts a comment."""
    hosts = []
    for number, line in enumerate(read_text(path, _MAX_BYTES).split("\n"), 1):
        if text := line.partition("#")[0].strip():
            try:
                hosts.append(parse_host(text))
            except InputError as error:
                raise InputError(f"{path}: line {number}: {error}, one on each line") from None
    if not hosts:
        raise InputError(f"{path}: it names no host")
    return hosts


def of_controller(routers: Sequence[Document], installed: Mapping[str, Host]) -> list[Host]:
    """Each as it was named at its installation, or else by the address that it reports from.

    Routers behind one NAT share that address, so they go by their names.
    """
    if not routers:
        raise InputError("--controller: no router has reported to it yet")
    sharers = Counter(router.get("address") for router in routers)
    hosts = []
    for router in routers:
        name, address = router["router"], router.get("address")
        text = address if address and sharers[address] == 1 else name
        try:
            hosts.append(installed.get(name) or parse_host(text))
        except InputError:
            cause = f"it has no address for '{printable(name)}'; list the hosts with -f"
            raise InputError(f"--controller: {cause}") from None
    return hosts


def distinct(hosts: Iterable[Host]) -> list[Host]:
    by_place: dict[str, Host] = {}
    for host in hosts:
        by_place.setdefault(host.place, host)
    if len(by_place) > MAX_HOSTS:
        raise InputError(f"{len(by_place):,} hosts are more than the limit of {MAX_HOSTS:,}")
    return list(by_place.values())
