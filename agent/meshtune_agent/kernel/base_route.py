"""The next hop of the base routing's default route."""

import contextlib
from socket import AF_INET, AF_INET6, inet_pton
from typing import NamedTuple

from meshtune_agent.kernel.routes import default_via
from meshtune_agent.kernel.way_out import mac_at
from meshtune_agent.netlink.client import ROUTE, Netlink


class BaseHop(NamedTuple):
    address: str
    # None until the kernel has resolved it.
    mac: str | None


def base_hop() -> BaseHop | None:
    with contextlib.suppress(OSError), contextlib.closing(Netlink(ROUTE)) as netlink:
        if via := default_via(netlink):
            family = AF_INET6 if ":" in via.address else AF_INET
            mac = mac_at(family, via.ifindex, inet_pton(family, via.address))
            return BaseHop(via.address, mac.hex(":") if mac else None)
    return None
