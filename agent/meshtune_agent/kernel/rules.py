"""The routing rules, the operator's and ours. See ip-rule(8).

Our routes stand in for the main table's, so our rules go where the main table is looked up: after
every rule of the operator's that comes before it.
"""

import struct
from socket import AF_INET, AF_INET6
from typing import NamedTuple

from meshtune_agent.config.schema import RoutingConfig
from meshtune_agent.kernel.routes import MAIN_TABLE, has_default
from meshtune_agent.netlink.attributes import Attributes
from meshtune_agent.netlink.client import Netlink

FAMILIES = (AF_INET, AF_INET6)
# From linux/fib_rules.h and linux/rtnetlink.h.
LOOKUP, GOTO, NOP = 1, 2, 3
CHANGE_GROUPS = (8, 19)
_RTM_GETRULE = 34
# Family, type of service, action and flags.
_HEADER = struct.Struct("=BxxBxxxBI")
_INVERT = 0x2
_IIFNAME, _GOTO, _PRIORITY, _FWMARK, _SUPPRESS_IFGROUP, _SUPPRESS_PREFIXLEN = 3, 4, 6, 10, 13, 14
_TABLE, _FWMASK, _PROTOCOL = 15, 16, 21
_UNDERSTOOD = {_IIFNAME, _GOTO, _PRIORITY, _FWMARK, _SUPPRESS_IFGROUP, _SUPPRESS_PREFIXLEN}
_UNDERSTOOD |= {_TABLE, _FWMASK, _PROTOCOL}
_DEFAULT_TABLE = 253


class MarkTest(NamedTuple):
    value: int
    mask: int


class Rule(NamedTuple):
    priority: int
    table: int
    # It looks up everything but the default route.
    skips_default: bool = False
    # It also selects by something that is not among these fields, such as an address or a port.
    selective: bool = False
    mark: MarkTest = MarkTest(0, 0)
    protocol: int = 0
    input_device: str = ""
    inverted: bool = False
    action: int = LOOKUP
    goto: int = 0

    @property
    def unconditional(self) -> bool:
        conditions = (self.selective, self.mark.mask, self.input_device, self.inverted)
        return self.action == LOOKUP and not self.skips_default and not any(conditions)


class RuleList:
    """One family's rules, as they are now."""

    def __init__(self, config: RoutingConfig, netlink: Netlink, family: int) -> None:
        self.family = family
        self.family_name = "IPv4" if family == AF_INET else "IPv6"
        self._config = config
        self._netlink = netlink
        self._all = list(map(_rule, netlink.dump(_RTM_GETRULE, _HEADER.pack(family, 0, 0, 0))))
        self.ours = [rule for rule in self._all if rule.protocol == config.protocol]
        self.theirs = [rule for rule in self._all if rule.protocol != config.protocol]

    def wanted(self) -> list[Rule]:
        config, bit = self._config, 1 << self._config.mark_bit
        ours = Rule(0, config.table + 1, mark=MarkTest(bit, bit), protocol=config.protocol)
        rules = [
            ours._replace(table=config.table),
            ours._replace(table=MAIN_TABLE, skips_default=True),
            ours,
            # Never reached with effect. A rule that names a port makes the kernel hash the ports
            # of our own packets too, when it routes them again after the lease has marked them.
            ours._replace(selective=True),
        ]
        return [r._replace(priority=p) for r, p in zip(rules, self._priorities(), strict=True)]

    def in_place(self) -> bool:
        """Among rules of one priority the oldest comes first, and ours must be the last."""
        taken: set[int] = set()
        for rule in self._all:
            if rule.protocol == self._config.protocol:
                taken.add(rule.priority)
            elif rule.priority in taken:
                return False
        return self.ours == self.wanted()

    def marks_to_spare(self) -> dict[MarkTest, Rule]:
        """Packets that one of their rules would judge otherwise if it saw our bit on them."""
        bit = 1 << self._config.mark_bit
        return {
            MarkTest(rule.mark.value & rule.mark.mask & ~bit, rule.mark.mask): rule
            for rule in self.theirs
            if rule.mark.mask & bit
        }

    def overridden(self) -> list[Rule]:
        """Those that a configured priority puts between ours and the main table."""
        first, main = self.wanted()[0].priority, self._main()
        return [r for r in self.theirs if main and first < r.priority < main.priority]

    def _main(self) -> Rule | None:
        return next((r for r in self.theirs if r.unconditional and r.table == MAIN_TABLE), None)

    def _priorities(self) -> list[int]:
        if (first := self._config.priority) is not None:
            return list(range(first, first + 4))
        last = max((rule.priority for rule in self.theirs), default=0)
        if (main := self._main()) is None:
            return [last] * 4
        before_main = max(main.priority - 1, 0)
        later = self.theirs[self.theirs.index(main) + 1 :]
        # Later rules say what happens while the main table has no default route.
        in_force = any(map(self._counts, later)) and not self._has_default(MAIN_TABLE)
        return [before_main] * 2 + [last if in_force else before_main] * 2

    def _counts(self, rule: Rule) -> bool:
        """The kernel's own last rule looks up a table that is nearly always empty."""
        return rule.table != _DEFAULT_TABLE or self._has_default(_DEFAULT_TABLE)

    def _has_default(self, table: int) -> bool:
        return has_default(self._netlink, self.family, table)


def _rule(message: bytes) -> Rule:
    _, service, action, flags = _HEADER.unpack_from(message)
    attributes = Attributes(message[_HEADER.size :])
    suppressed_length = attributes.number(_SUPPRESS_PREFIXLEN, signed=True)
    return Rule(
        priority=attributes.number(_PRIORITY) or 0,
        table=attributes.number(_TABLE) or 0,
        skips_default=suppressed_length is not None and suppressed_length >= 0,
        selective=bool(service or attributes.keys() - _UNDERSTOOD),
        mark=MarkTest(attributes.number(_FWMARK) or 0, attributes.number(_FWMASK) or 0),
        protocol=attributes.number(_PROTOCOL) or 0,
        input_device=attributes.text(_IIFNAME),
        inverted=bool(flags & _INVERT),
        action=action,
        goto=attributes.number(_GOTO) or 0,
    )
