"""A real agent on a router where things have gone wrong."""

import subprocess
from pathlib import Path

import pytest

from tests.agent.kernel.street import on_street
from tests.emulation.inside import wait_for

pytestmark = pytest.mark.live

IMPATIENT = """import sys; from meshtune_agent import cli; from meshtune_agent.core import mode
mode.LOST_S = 2; sys.exit(cli.main())"""
CUT = '{"version":1,"proven_mo'


def experiments(street):
    untouched = street.kernel_state("leaf")
    Path("/run/leaf/state.json").write_text(CUT)
    seen = {"check": street.command("leaf", "check")}
    # The static route stays, with nobody at its other end.
    street.sh("gate", "ip address del 10.2.0.1/24 dev slow")
    agent = street.start("leaf", "-c", IMPATIENT)
    wait_for(lambda: street.logs("leaf", "started"), 60, "the start")
    seen["state"] = street.logs("leaf", "state not read")
    seen["kept"] = Path("/run/leaf/state.json.damaged").read_text()
    wait_for(lambda: street.logs("leaf", "mode reverted"), 30, "the revert")
    wait_for(lambda: not Path("/run/leaf/sysctls.json").exists(), 15, "the clean-up")
    seen["reverted"] = street.kernel_state("leaf"), untouched
    agent.kill()
    agent.wait()
    seen["orphan"] = street.doctor("leaf")

    # The gateway's default route is over the mesh, and its run_dir fills up.
    street.sh(
        "gate", "ip link add link fast name top up type macvlan; ip route replace 0/0 dev top"
    )
    fill = "mount -t tmpfs -o size=16k full /run/gate; cat /dev/zero > /run/gate/filler"
    subprocess.run(fill, shell=True, capture_output=True)
    seen["No space left"] = street.command("gate", "run"), street.doctor("gate")
    subprocess.run(["mount", "-o", "remount,ro", "/run/gate"], check=True)
    street.configure("gate", "observe")
    seen["Read-only"] = street.command("gate", "run"), street.doctor("gate")
    return seen


@pytest.fixture(scope="module")
def seen():
    return on_street(experiments)


def test_it_starts_without_a_cut_state_file_keeps_it_and_says_so(seen):
    (record,) = seen["state"]
    assert "state.json" in record["cause"] and seen["kept"] == CUT
    assert "note: /run/leaf/state.json" in seen["check"]


def test_a_reverted_mode_leaves_the_kernel_as_it_was(seen):
    now, untouched = seen["reverted"]
    assert now == untouched


def test_the_doctor_finds_a_static_route_that_leads_to_nobody(seen):
    assert "the next hop of the default route does not answer" in seen["orphan"]


def test_the_doctor_knows_the_broker_of_a_killed_agent(seen):
    assert "has left its broker running" in seen["orphan"]
    assert "another program" not in seen["orphan"]


@pytest.mark.parametrize("cause", ["No space left", "Read-only"])
def test_a_run_dir_that_cannot_be_written_is_named_with_the_cause(seen, cause):
    output, report = seen[cause]
    assert cause in output and "/run/gate/" in output and output.count("status 1") == 1
    assert "Traceback" not in output and "root" not in output
    assert f"FAULT  storage   run_dir /run/gate: {cause}" in report


def test_the_doctor_finds_an_uplink_that_leads_over_the_mesh(seen):
    assert "by top, which leads over the mesh" in seen["Read-only"][1]
