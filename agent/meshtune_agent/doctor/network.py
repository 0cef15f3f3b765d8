"""The uplink and the prefixes, and how mode full would get on with the operator's networking."""

import contextlib
from collections.abc import Iterator, Sequence

from meshtune_agent.config.schema import Config, GatewayConfig
from meshtune_agent.core.routing.prefixes import is_inside
from meshtune_agent.doctor import firewall
from meshtune_agent.doctor.findings import Finding, Verdict
from meshtune_agent.errors import HostError
from meshtune_agent.kernel import links, obstacles, qdiscs
from meshtune_agent.kernel.base_routes import BaseRoutes
from meshtune_agent.kernel.interfaces import default_device
from meshtune_agent.kernel.nftables import Nftables
from meshtune_agent.kernel.redirect import has_egress_hook
from meshtune_agent.kernel.rules import FAMILIES, RuleList
from meshtune_agent.kernel.way_out import WayOut, next_hop_answers
from meshtune_agent.netlink.client import ROUTE, Netlink


async def check(config: Config) -> list[Finding]:
    try:
        mesh_interfaces = await firewall.mesh_interfaces(config)
        with contextlib.closing(Netlink(ROUTE)) as netlink:
            findings = list(_routing(config, mesh_interfaces, netlink))
            if not await has_egress_hook():
                findings.append(_queues(mesh_interfaces, netlink))
            base = BaseRoutes(config, mesh_interfaces, netlink)
            findings += _prefixes(config, base)
            findings += _ipv6_exit(config.gateway, mesh_interfaces, base) if config.gateway else ()
        if next_hop_answers(mesh_interfaces, ask=False) is False:
            text = "the next hop of the default route does not answer, so a new mode is reverted"
            findings.append(Finding("note", "routing", text, "mend the link, or the static route"))
        if config.gateway:
            findings.append(_uplink(config.gateway, mesh_interfaces))
    except (OSError, HostError) as error:
        return [Finding("note", "routing", f"not checked: {error}")]
    return findings


def _prefixes(config: Config, base: BaseRoutes) -> Iterator[Finding]:
    held = base.held_prefixes()
    for prefix in (each for each in config.prefixes if each not in held):
        if parts := ", ".join(part for part in held if is_inside(part, prefix)):
            yield Finding("note", "prefixes", f"of {prefix}, only {parts} ends at this router")
        else:
            text = f"{prefix} does not end at this router, so the agent does not route it"
            yield Finding("note", "prefixes", text, "if it is another router's, remove it here")


def _ipv6_exit(
    gateway: GatewayConfig, mesh_interfaces: Sequence[str], base: BaseRoutes
) -> Iterator[Finding]:
    sources = base.ipv6_sources(WayOut(mesh_interfaces, gateway.interface).device(), failed=None)
    if leaving := ", ".join(source for source, leaves in sources.items() if leaves):
        yield Finding("ok", "ipv6", f"it is an exit for IPv6 from {leaving}")
    else:
        text = "no IPv6 default route leaves the mesh here, so IPv6 is left to the base routing"
        yield Finding("note", "ipv6", text)


def _uplink(gateway: GatewayConfig, mesh_interfaces: Sequence[str]) -> Finding:
    if device := WayOut(mesh_interfaces, gateway.interface).device():
        return Finding("ok", "uplink", f"the default route leaves the mesh by {device}")
    mend = "mend the uplink, or remove the gateway section"
    if (device := default_device()) is None:
        return Finding("note", "uplink", "it counts as down: there is no IPv4 default route", mend)
    cause = f"is not {gateway.interface}" if gateway.interface else "leads over the mesh"
    text = f"it counts as down: the default route is by {device}, which {cause}"
    return Finding(
        "note", "uplink", text, f"if {device} is the uplink, set gateway.interface to it"
    )


def _routing(config: Config, mesh_interfaces: Sequence[str], netlink: Netlink) -> Iterator[Finding]:
    with contextlib.closing(Nftables()) as nftables:
        found = list(obstacles.offloading(nftables))
    is_exit = config.gateway and WayOut(mesh_interfaces, config.gateway.interface).device()
    for family in FAMILIES:
        rules = RuleList(config.routing, netlink, family)
        found += () if is_exit else obstacles.diversions(mesh_interfaces, rules, netlink)
        name = rules.family_name
        if overridden := ", ".join(str(rule.priority) for rule in rules.overridden()):
            text = f"in mode full, the agent's routes override {name} rule {overridden}"
            yield Finding("note", "routing", text, "if that is not meant, remove routing.priority")
        if sparing := ", ".join(str(rule.priority) for rule in rules.marks_to_spare().values()):
            text = f"packets with the mark of {name} rule {sparing} never take the agent's routes"
            yield Finding("note", "routing", text)
    for why, remedy in found:
        verdict: Verdict = "fault" if config.mode == "full" else "note"
        yield Finding(verdict, "routing", f"in mode full it stands aside: {why}", remedy)
    if not found:
        yield Finding("ok", "routing", "no rule or flowtable is in the way of mode full")


def _queues(mesh_interfaces: Sequence[str], netlink: Netlink) -> Finding:
    holders = qdiscs.filter_holders(netlink)
    indices = links.indices(mesh_interfaces)
    text = "while mode full limits rates, SQM cannot start on a mesh interface"
    if taken := ", ".join(name for name, at in indices.items() if holders.get(at) == "ingress"):
        text = f"mode full cannot limit rates beside SQM's ingress qdisc on {taken}"
    return Finding("note", "queues", text, "use Linux 5.17 or later, with kmod-nft-netdev")
