"""The checks that need no radio. The rest are in tests/vm."""

import asyncio
import socket

import pytest

from meshtune_agent.config.keys import write_key
from meshtune_agent.config.schema import Config
from meshtune_agent.doctor import checks, firewall
from meshtune_agent.doctor.findings import Finding
from meshtune_agent.errors import HostError


@pytest.fixture
def examined(tmp_path):
    def examine(topic, **settings):
        config = Config(radios={"driver": "none"}, key_file=tmp_path / "key", **settings)
        (finding,) = [f for f in asyncio.run(checks.examine(config)) if f.topic == topic]
        return finding

    return examine


def test_a_missing_key_is_a_fault_and_a_readable_one_is_noted(examined, tmp_path):
    assert examined("key").verdict == "fault"
    write_key(tmp_path / "key")
    assert examined("key").verdict == "ok"
    (tmp_path / "key").chmod(0o644)
    assert examined("key").mend == f"chmod 600 {tmp_path}/key"


def test_a_port_in_use_is_a_fault_unless_the_broker_is_external(examined):
    with socket.create_server(("127.0.0.1", 0)) as squatter, socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        port, free = squatter.getsockname()[1], unused.getsockname()[1]
        own = examined("broker", broker={"port": port}, discovery_port=free)
        assert (own.verdict, own.text) == ("fault", f"another program holds port {port}")
        assert examined("broker", broker={"port": port, "external": True}).verdict == "ok"
    assert examined("broker", broker={"port": port, "external": True}).verdict == "fault"


def test_a_missing_broker_or_policy_is_a_fault(examined):
    assert "is missing" in examined("broker", broker={"program": "no-such-broker"}).text
    assert examined("config", policy="no-such-policy").verdict == "fault"


def test_a_mesh_id_cannot_drive_the_terminal():
    assert "\x1b" not in checks.report([Finding("ok", "m0", "mesh \x1b[2J")])


def test_an_interface_name_cannot_add_firewall_rules():
    with pytest.raises(HostError, match="cannot name the interface"):
        firewall.rules(Config(), ['m0" } accept'])
