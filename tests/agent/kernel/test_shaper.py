"""Rate limits beside SQM and other people's filters, on a client whose packets are forwarded."""

import os
import shutil
from pathlib import Path

import pytest

from tests.agent.kernel.limiter import LIMIT_MBPS
from tests.agent.kernel.street import on_street
from tests.emulation.inside import wait_for

pytestmark = pytest.mark.live

# What sqm-scripts does to an interface, with a queue that every kernel has.
SQM_START = """ip link add name ifb4slow up type ifb; tc qdisc add dev slow root handle 1: htb
    tc qdisc add dev slow handle ffff: ingress
    tc filter add dev slow parent ffff: prio 10 u32 match u32 0 0 \\
        action mirred egress redirect dev ifb4slow"""
SQM_STOP = "tc qdisc del dev slow ingress; tc qdisc del dev slow root; ip link del dev ifb4slow"
FILTERS = "tc filter show dev slow ingress; tc filter show dev slow egress"
THEIR_FILTER = "tc filter add dev slow ingress prio 7 u32 match u32 0 0 classid 1:1"
# Stands in for a kernel before 5.17.
OLD_NFT = """#!/bin/sh
case $* in *-f*) ;; *) exec {nft} "$@" ;; esac
rules=$(cat); case $rules in *"hook egress"*) exit 1 ;; esac; echo "$rules" | {nft} "$@"
"""


def is_limited(street):
    return 0.5 * LIMIT_MBPS < street.flood_mbps(0.4) < 1.3 * LIMIT_MBPS


def limiting(street):
    limiter = street.start("leaf", "-m", "tests.agent.kernel.limiter")
    wait_for(lambda: "class htb" in street.sh("leaf", "tc class show dev meshtune-ifb", False), 30)
    wait_for(lambda: is_limited(street), 15, "the limit")
    return limiter


def stop(limiter):
    limiter.terminate()
    assert limiter.wait() == 0


def repaired(street, damage):
    count = len(street.logs("leaf", "kernel state put back"))
    street.sh("leaf", damage)
    wait_for(lambda: len(street.logs("leaf", "kernel state put back")) > count, 15, damage)
    wait_for(lambda: is_limited(street), 15, f"the limit, after {damage}")
    return street.logs("leaf", "kernel state put back")[-1].get("shaper")


def crash_and_stop(street, limiter):
    limiter.kill()
    limiter.wait()
    count = "ip -j link show meshtune-ifb"
    before = street.sh("leaf", count)
    limiter = street.start("leaf", "-m", "tests.agent.kernel.limiter")
    wait_for(lambda: street.sh("leaf", count, check=False) != before, 30, "the restart")
    wait_for(lambda: is_limited(street), 15, "the limit")
    stop(limiter)


def experiments(street):
    untouched = street.kernel_state("leaf")
    street.sh("leaf", SQM_START)
    theirs = street.sh("leaf", FILTERS)
    limiter = limiting(street)
    seen = {"beside SQM": (street.sh("leaf", FILTERS), theirs), "way": street.way()}
    street.sh("leaf", SQM_STOP)
    seen["SQM starts"] = street.sh("leaf", SQM_START, check=False)
    seen["still limited"] = wait_for(lambda: is_limited(street), 10) < 10
    street.sh("leaf", SQM_STOP)
    damages = ["nft delete table netdev meshtune", "tc qdisc del dev meshtune-ifb root"]
    damages += ["ip link set meshtune-ifb down", "ip link del meshtune-ifb"]
    seen["repairs"] = [repaired(street, damage) for damage in damages]
    crash_and_stop(street, limiter)
    seen["after a crash"] = [(street.kernel_state("leaf"), untouched)]

    Path("/run/bin").mkdir()
    Path("/run/bin/nft").write_text(OLD_NFT.format(nft=shutil.which("nft")))
    Path("/run/bin/nft").chmod(0o755)
    os.environ["PATH"] = f"/run/bin:{os.environ['PATH']}"
    limiter = limiting(street)
    seen["repairs"].append(repaired(street, "tc qdisc del dev slow clsact"))
    crash_and_stop(street, limiter)
    seen["after a crash"].append((street.kernel_state("leaf"), untouched))

    street.sh("leaf", "tc qdisc add dev fast clsact")
    limiter = limiting(street)
    street.sh("leaf", THEIR_FILTER)
    stop(limiter)
    seen["theirs"] = street.sh("leaf", f"{FILTERS}; tc qdisc show dev fast")

    street.sh("leaf", f"tc qdisc del dev slow clsact; {SQM_START}")
    limiter = street.start("leaf", "-m", "tests.agent.kernel.limiter")
    wait_for(lambda: street.logs("leaf", "rates not limited"), 30, "the complaint")
    seen["complaint"] = street.logs("leaf", "rates not limited")[0]["cause"]
    seen["SQM's filters"] = street.sh("leaf", FILTERS)
    seen["doctor"] = street.doctor("leaf")
    return seen


@pytest.fixture(scope="module")
def seen():
    return on_street(experiments)


def test_limits_hold_beside_sqm_and_leave_its_filters_alone(seen):
    now, before = seen["beside SQM"]
    assert now == before and seen["way"] == "slow"


def test_sqm_can_start_while_limits_hold(seen):
    assert seen["SQM starts"] == "" and seen["still limited"]


def test_each_part_that_is_removed_is_missed_and_put_back(seen):
    assert seen["repairs"] == [1] * 5


def test_a_stop_after_a_crash_leaves_nothing_with_or_without_the_egress_hook(seen):
    for now, untouched in seen["after a crash"]:
        assert now == untouched


def test_a_stop_leaves_other_peoples_filters_and_qdiscs(seen):
    assert "pref 7" in seen["theirs"] and "pref 491" not in seen["theirs"]
    assert "clsact" in seen["theirs"]


def test_without_the_egress_hook_it_leaves_sqm_alone_and_says_why(seen):
    assert "slow has an ingress qdisc" in seen["complaint"]
    assert "pref 491" not in seen["SQM's filters"]
    assert "kmod-nft-netdev" in seen["doctor"]
