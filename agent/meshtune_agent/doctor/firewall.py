"""The firewall rules that the agent needs, and whether they are in force.

Mosquitto cannot listen on link-local addresses alone, so only the firewall keeps its port to the
mesh.
"""

import re
from collections.abc import Sequence
from contextlib import closing
from itertools import product

from meshtune_agent.config.schema import Config
from meshtune_agent.doctor.findings import Finding
from meshtune_agent.doctor.ruleset import chains_in_force
from meshtune_agent.errors import HostError
from meshtune_agent.radio.arrivals import census
from meshtune_agent.radio.config import RadioConfig
from meshtune_agent.radio.driver import RadioError
from meshtune_agent.radio.inventory import bridge_of
from meshtune_agent.radio.system import working_backend

_COMMENT = "meshtune"
_TABLE = "inet meshtune_guard"


async def mesh_devices(config: Config) -> list[str]:
    """The interfaces that neighbours' packets arrive by, as the firewall sees them."""
    return sorted({bridge_of(name) or name for name in await mesh_interfaces(config)})


async def mesh_interfaces(config: Config) -> list[str]:
    """The mesh points and the cables."""
    radios, needs_none = list(config.radios.interfaces), bool(config.followers)
    if config.radios.driver != "none" and (config.radios.allow_shared_ap or not radios):
        radios, needs_none = await _mesh_points(config.radios)
    names = [*radios, *(cable.interface for cable in config.cables)]
    if not (names or needs_none):
        raise HostError("there is no mesh radio, and no cable is configured")
    return names


async def _mesh_points(config: RadioConfig) -> tuple[list[str], bool]:
    """And whether the agent can start with no more, as it can with only access points."""
    try:
        with closing(await working_backend(config)) as backend:
            everything = await backend.interfaces()
    except RadioError as error:
        if config.interfaces:
            return list(config.interfaces), False
        raise HostError(str(error)) from None
    kinds = {each.name: each.kind for each in everything}
    names = config.interfaces or [name for name in kinds if kinds[name] == "mesh"]
    return [n for n in names if kinds.get(n) != "ap"], not census(everything, config, None).wait


def rules(config: Config, devices: Sequence[str]) -> str:
    """For the head of an input chain."""
    for device in devices:
        if not re.fullmatch(r"[\w.@+-]+", device, re.ASCII):
            raise HostError(f"nftables cannot name the interface {device!r}; rename it")
    mesh = "iifname { " + ", ".join(f'"{device}"' for device in devices) + " } ip6 saddr fe80::/10"
    lines = (
        [
            f"{mesh} udp dport {config.discovery_port} accept",
            f"{mesh} tcp dport {config.broker.port} accept",
        ]
        if devices
        else []
    )
    if not config.broker.external:
        lines.append(f'iifname != "lo" tcp dport {config.broker.port} drop')
    return "".join(f'{line} comment "{_COMMENT}"\n' for line in lines)


def table(config: Config, devices: Sequence[str]) -> str:
    """The same in a table of their own. That shuts others out, but cannot open another table."""
    chain = (
        f"chain input {{\ntype filter hook input priority filter - 1;\n{rules(config, devices)}}}"
    )
    return f"table {_TABLE}\ndelete table {_TABLE}\ntable {_TABLE} {{\n{chain}\n}}\n"


async def check(config: Config) -> list[Finding]:
    try:
        devices = await mesh_devices(config)
        chains = await chains_in_force()
    except HostError as error:
        return [Finding("note", "firewall", f"not checked: {error}")]
    mend = (
        "on OpenWrt, restart the service; elsewhere put the output of `meshtune-agent firewall` "
        "at the head of the input chain"
    )
    findings = []
    needed = list(product(devices, (config.discovery_port, config.broker.port)))
    for chain in chains:
        blocks = chain.filters_ipv6_input and chain.refuses_by_default()
        if blocks and not all(chain.admits(device, port) for device, port in needed):
            ports = f"UDP {config.discovery_port} and TCP {config.broker.port}"
            text = f"table {chain.table} may block {ports} on {', '.join(devices)}"
            findings.append(Finding("fault", "firewall", text, mend))
    ours = (rule for chain in chains for rule in chain.rules if rule.comment == _COMMENT)
    if not config.broker.external and not any(r.decides("drop", config.broker.port) for r in ours):
        text = f"nothing of ours keeps the broker's port, {config.broker.port}, to the mesh"
        findings.append(Finding("note", "firewall", text, mend))
    where = ", ".join(devices) or "no interface, as it has neither a mesh point nor a cable"
    return findings or [Finding("ok", "firewall", f"open to neighbours on {where}")]
