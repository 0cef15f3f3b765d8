"""What in the operator's own networking would keep forwarded packets from following our routes.

A router promises its neighbours that they do. So while there is an obstacle, it stands aside.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from meshtune_agent.kernel import links
from meshtune_agent.kernel.nftables import Nftables
from meshtune_agent.kernel.routes import (
    LOCAL_TABLE,
    has_default,
    next_hop_devices,
    refuses_by_default,
)
from meshtune_agent.kernel.rules import GOTO, LOOKUP, NOP, Rule, RuleList
from meshtune_agent.netlink.client import Netlink


class Obstacle(NamedTuple):
    why: str
    remedy: str


def offloading(nftables: Nftables) -> Iterator[Obstacle]:
    """The fast path takes an IPv4 flow's next hop to be IPv4, and ours are not. It also skips the
    chains that count, limit and hold the lease. No rule of ours can keep a flow out of it."""
    for name in nftables.flowtables_in_use():
        yield Obstacle(
            f"the flowtable {name} offloads connections, which would hang on the agent's routes",
            "turn off flow_offloading in /etc/config/firewall, or use mode radios",
        )


def diversions(
    mesh_interfaces: Sequence[str], rules: RuleList, netlink: Netlink
) -> Iterator[Obstacle]:
    """What takes the packets that neighbours send us. Not for an exit, which has no default route
    of ours; but a gateway whose uplink is down has one, like any router."""
    family = rules.family_name
    if refuses_by_default(netlink, rules.family):
        yield Obstacle(
            f"the main table's {family} default route refuses traffic, as a kill switch does",
            "if that is not meant, remove the route",
        )
    for mark, rule in rules.marks_to_spare().items():
        if mark.value == 0:
            yield Obstacle(
                f"{family} rule {rule.priority} tests the bit of the mark that carries the lease",
                "give that rule a mask without the bit, or change routing.mark_bit",
            )
    our_last = rules.wanted()[-1].priority
    earlier = [
        rule
        for rule in rules.theirs
        if rule.priority <= our_last and rule.table != LOCAL_TABLE and not rule.selective
    ]
    if not earlier:
        return
    mesh = links.stacked_on(mesh_interfaces, links.devices())
    for rule in earlier:
        if any(_matches(rule, device.name) for device in mesh) and _takes(
            rule, rules, {device.ifindex for device in mesh}, netlink
        ):
            yield Obstacle(
                f"{family} rule {rule.priority} takes forwarded traffic before the agent's routes",
                "narrow that rule to the clients that it is for, or use mode radios; if it only "
                "holds the base routing, set routing.priority below it",
            )


def _matches(rule: Rule, input_device: str) -> bool:
    """An unmarked packet that has come in there."""
    unmarked = rule.mark.value & rule.mark.mask == 0
    return (unmarked and rule.input_device in ("", input_device)) != rule.inverted


def _takes(rule: Rule, rules: RuleList, mesh_indices: set[int], netlink: Netlink) -> bool:
    downloads = rules.wanted()[0]
    if rule.action == GOTO:
        return rule.goto > downloads.priority
    if rule.action != LOOKUP:
        return rule.action != NOP
    if not rule.skips_default and has_default(netlink, rules.family, rule.table):
        return True
    ahead_of_downloads = rule.priority <= downloads.priority
    return ahead_of_downloads and not mesh_indices.isdisjoint(
        next_hop_devices(netlink, rules.family, rule.table)
    )
