"""The doctor's verdict on rules that a real nft has loaded, in a namespace of their own."""

import asyncio
import json

import pytest

from meshtune_agent.config.schema import Config
from meshtune_agent.doctor import firewall
from meshtune_agent.programs import run_program
from tests.agent.namespace import printed_by

CONFIG = Config(radios={"interfaces": ["m0", "m1"]})
OURS = firewall.rules(CONFIG, ["m0", "m1"])
BOTH = "meta l4proto { tcp, udp } th dport"
# The body of an input chain, and the verdicts on it.
CASES = {
    "open": ("", ["note"]),
    "ours": (f"policy drop;\n{OURS}", ["ok"]),
    "ours on one radio": (f"policy drop;\n{firewall.rules(CONFIG, ['m0'])}", ["fault"]),
    "policy": ("policy drop;", ["fault", "note"]),
    "last rule": ("counter reject", ["fault", "note"]),
    "fw4": ("jump handle_reject", ["fault", "note"]),
    "another port refused": ("tcp dport 23 drop", ["note"]),
    "one port of two": ("policy drop; tcp dport 1884 accept", ["fault", "note"]),
    "a set": (f"policy drop; {BOTH} {{ 1884, 6698 }} accept", ["note"]),
    "a range": (f'policy drop; iifname "m*" {BOTH} 1024-9000 accept', ["note"]),
    "a map": (f"policy drop; {BOTH} vmap {{ 1884: accept, 6698: accept }}", ["note"]),
    "source ports": ("policy drop; tcp sport { 1884, 6698 } accept", ["fault", "note"]),
    "all but a radio": (f'policy drop; iifname != "m0" {BOTH} 1-9000 accept', ["fault", "note"]),
}


async def verdicts(body):
    chains = f"chain handle_reject {{ }}\nchain in {{ type filter hook input priority 0; {body}\n}}"
    await run_program("nft", "-f", "-", feed=f"flush ruleset\ntable inet t {{\n{chains}\n}}\n")
    return [finding.verdict for finding in await firewall.check(CONFIG)]


@pytest.fixture(scope="module")
def seen():
    return printed_by("tests.agent.doctor.test_firewall")


@pytest.mark.parametrize("case", CASES)
def test_a_chain_that_may_block_is_a_fault_and_an_unguarded_broker_is_noted(seen, case):
    _, expected = CASES[case]
    assert seen[case] == expected


if __name__ == "__main__":
    print(json.dumps({case: asyncio.run(verdicts(body)) for case, (body, _) in CASES.items()}))
