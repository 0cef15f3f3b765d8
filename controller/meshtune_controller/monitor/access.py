"""Addresses to listen on, and the secrets that guard them."""

import argparse
import ipaddress
import os
import re
import secrets
import socket
import time
from pathlib import Path
from typing import NamedTuple

from meshtune_agent.errors import HostError
from meshtune_agent.textfile import write_own_file

WEB_PORT = 8470
CERTIFICATE = "controller.crt"
_ADDRESS = re.compile(
    r"(?:(?:\[([0-9A-Fa-f:.]+(?:%[\w.-]+)?)\]|([A-Za-z0-9._-]{1,253})):)?(\d{1,5})"
)


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def address(text: str) -> Address:
    """An argparse type. A port alone is on loopback."""
    match = _ADDRESS.fullmatch(text)
    if not match or int(match[3]) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not PORT, HOST:PORT or [IPV6]:PORT")
    return Address(match[1] or match[2] or "127.0.0.1", int(match[3]))


def data_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "meshtune"


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def listen(where: Address, option: str, patience_s: float = 0.0) -> socket.socket:
    """`option` is how the user can choose another address."""
    give_up_at = time.monotonic() + patience_s
    family = socket.AF_INET6 if ":" in where.host else socket.AF_INET
    while True:
        try:
            return socket.create_server(where, family=family)
        except (OSError, TypeError) as error:
            if time.monotonic() >= give_up_at:
                cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
                raise HostError(f"cannot listen on {where}: {cause}; try {option}") from None
        time.sleep(0.05)


def page_url(server: socket.socket, tls: bool = False) -> str:
    host, port = server.getsockname()[:2]
    anywhere = ipaddress.ip_address(host).is_unspecified
    return f"http{'s' * tls}://{Address(socket.gethostname() if anywhere else host, port)}/"


def secret_in(path: Path) -> str:
    """What the file holds. It is made if it is missing, and the operator may change it."""
    from meshtune_agent.telemetry.connection import read_secret

    if not path.exists():
        write_own_file(path, secrets.token_urlsafe(24) + "\n")
    return read_secret(path)
