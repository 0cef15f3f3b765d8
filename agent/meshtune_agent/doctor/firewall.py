"""The firewall rules that the agent needs, and whether they are in force.

Mosquitto cannot listen on link-local addresses alone, so only the firewall keeps its port to the
mesh.
"""

import re
from collections.abc import Sequence

from meshtune_agent.config.schema import Config
from meshtune_agent.doctor.findings import Finding
from meshtune_agent.errors import HostError
from meshtune_agent.programs import run_program
from meshtune_agent.radio.driver import RadioError
from meshtune_agent.radio.inventory import bridge_of
from meshtune_agent.radio.system import working_backend

_COMMENT = 'comment "meshtune"'
_TABLE = "inet meshtune_guard"


async def mesh_devices(config: Config) -> list[str]:
    """The interfaces that neighbours' packets arrive by, as the firewall sees them."""
    radios = list(config.radios.interfaces)
    if not radios and config.radios.driver != "none":
        try:
            backend = await working_backend(config.radios)
            radios = [i.name for i in await backend.interfaces() if i.kind == "mesh"]
            backend.close()
        except RadioError as error:
            raise HostError(str(error)) from None
    names = [*radios, *(cable.interface for cable in config.cables)]
    if not names:
        raise HostError("there is no mesh radio, and no cable is configured")
    return sorted({bridge_of(name) or name for name in names})


def rules(config: Config, devices: Sequence[str]) -> str:
    """For the head of an input chain."""
    for device in devices:
        if not re.fullmatch(r"[\w.@+-]+", device, re.ASCII):
            raise HostError(f"nftables cannot name the interface {device!r}; rename it")
    mesh = "iifname { " + ", ".join(f'"{device}"' for device in devices) + " } ip6 saddr fe80::/10"
    lines = [
        f"{mesh} udp dport {config.discovery_port} accept",
        f"{mesh} tcp dport {config.broker.port} accept",
    ]
    if not config.broker.external:
        lines.append(f'iifname != "lo" tcp dport {config.broker.port} drop')
    return "".join(f"{line} {_COMMENT}\n" for line in lines)


def table(config: Config, devices: Sequence[str]) -> str:
    """The same in a table of their own. That shuts others out, but cannot open another table."""
    chain = (
        f"chain input {{\ntype filter hook input priority filter - 1;\n{rules(config, devices)}}}"
    )
    return f"table {_TABLE}\ndelete table {_TABLE}\ntable {_TABLE} {{\n{chain}\n}}\n"


async def check(config: Config) -> list[Finding]:
    try:
        devices = await mesh_devices(config)
        ruleset = await run_program("nft", "list", "ruleset")
    except HostError as error:
        return [Finding("note", "firewall", f"not checked: {error}")]
    mend = (
        "on OpenWrt, restart the service; elsewhere put the output of `meshtune-agent firewall` "
        "at the head of the input chain"
    )
    findings = []
    ours = [line for line in ruleset.split("\n") if _COMMENT in line]
    for name, chain in _input_chains(ruleset):
        blocks = re.search(
            r"policy drop|^\s*(counter.* )?(drop|reject.*|jump handle_reject)$", chain, re.M
        )
        if blocks and not _admits(chain, config, devices):
            ports = f"UDP {config.discovery_port} and TCP {config.broker.port}"
            text = f"table {name} may block {ports} on {', '.join(devices)}"
            findings.append(Finding("fault", "firewall", text, mend))
    if not config.broker.external and not any(f"{config.broker.port} drop" in r for r in ours):
        text = f"nothing of ours keeps the broker's port, {config.broker.port}, to the mesh"
        findings.append(Finding("note", "firewall", text, mend))
    return findings or [Finding("ok", "firewall", f"open to neighbours on {', '.join(devices)}")]


def _input_chains(ruleset: str) -> list[tuple[str, str]]:
    """Each chain that filters IPv6 input, with the name of its table."""
    return [
        (name, chain)
        for name, body in re.findall(r"^table ((?:inet|ip6) \S+) \{$(.*?)^\}", ruleset, re.M | re.S)
        for chain in re.findall(r"^\tchain .*?^\t\}", body, re.M | re.S)
        if "hook input" in chain
    ]


def _admits(chain: str, config: Config, devices: Sequence[str]) -> bool:
    accepts = [line for line in chain.split("\n") if " accept" in line]
    return all(
        any(
            re.search(rf"\b{port}\b", line) and (f'"{device}"' in line or "iif" not in line)
            for line in accepts
        )
        for device in devices
        for port in (config.discovery_port, config.broker.port)
    )
