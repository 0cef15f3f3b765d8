"""What the firewall in force does with incoming packets, from `nft -j`: see libnftables-json(5)."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from meshtune_agent.errors import HostError
from meshtune_agent.programs import run_program

_Json = dict[str, Any]
_IPV6_FAMILIES = ("inet", "ip6")
# fw4 rejects by a jump to this chain.
_FW4_REJECT = {"jump": {"target": "handle_reject"}}
_INPUT_INTERFACE = ({"meta": {"key": "iif"}}, {"meta": {"key": "iifname"}})


@dataclass(frozen=True, slots=True)
class Rule:
    statements: list[_Json]
    comment: str | None

    def decides(self, verdict: str, port: int) -> bool:
        """Whether it names this destination port, and has this verdict for it."""
        for key, ports, its_verdict in self._port_verdicts():
            is_port = key.get("payload", {}).get("field") == "dport"
            if is_port and verdict in its_verdict and _includes(ports, port):
                return True
        return False

    def applies_on(self, device: str) -> bool:
        return all(
            _includes(match["right"], device) == (match["op"] == "==")
            for match in self._all("match")
            if match["left"] in _INPUT_INTERFACE
        )

    def refuses_everything(self) -> bool:
        return not self._all("match") and any(
            "drop" in each or "reject" in each or each == _FW4_REJECT for each in self.statements
        )

    def _all(self, kind: str) -> list[_Json]:
        return [statement[kind] for statement in self.statements if kind in statement]

    def _port_verdicts(self) -> Iterator[tuple[_Json, object, _Json]]:
        for match in self._all("match"):
            if match["op"] == "==":
                yield from ((match["left"], match["right"], each) for each in self.statements)
        for vmap in self._all("vmap"):
            # A named map is a string, and is not followed.
            if isinstance(vmap["data"], dict):
                yield from ((vmap["key"], key, verdict) for key, verdict in vmap["data"]["set"])


@dataclass(frozen=True, slots=True)
class Chain:
    # With its family, as `nft` names it.
    table: str
    filters_ipv6_input: bool
    policy: str | None
    rules: list[Rule] = field(default_factory=list)

    def refuses_by_default(self) -> bool:
        return self.policy == "drop" or any(rule.refuses_everything() for rule in self.rules)

    def admits(self, device: str, port: int) -> bool:
        return any(rule.decides("accept", port) and rule.applies_on(device) for rule in self.rules)


async def chains_in_force() -> list[Chain]:
    try:
        entries = json.loads(await run_program("nft", "-j", "list", "ruleset"))["nftables"]
    except ValueError as error:
        raise HostError(f"nft printed faulty JSON: {error}") from None
    chains: dict[tuple[str, str, str], Chain] = {}
    for entry in entries:
        if chain := entry.get("chain"):
            family, table = chain["family"], chain["table"]
            is_input = family in _IPV6_FAMILIES and chain.get("hook") == "input"
            chains[family, table, chain["name"]] = Chain(
                f"{family} {table}", is_input, chain.get("policy")
            )
        elif rule := entry.get("rule"):
            # What nft cannot put in JSON, such as an iptables extension, is a string.
            statements = [each for each in rule["expr"] if isinstance(each, dict)]
            owner = chains[rule["family"], rule["table"], rule["chain"]]
            owner.rules.append(Rule(statements, rule.get("comment")))
    return list(chains.values())


def _includes(expression: object, value: int | str) -> bool:
    match expression:
        case {"set": list(members)}:
            return any(_includes(member, value) for member in members)
        case {"range": [int(low), int(high)]}:
            return isinstance(value, int) and low <= value <= high
        case str(pattern):
            return fnmatchcase(str(value), pattern)
    return expression == value
