"""802.11ac on real packets, at a tenth of its rates, with babeld on both bands."""

import time

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_controller.scenario import Scenario
from meshtune_emulation.comparison.contenders import NO_AGENT, checked_simulation
from meshtune_emulation.simulator.outcome import settle
from tests.emulation.inside import in_mesh, wait_for

pytestmark = [pytest.mark.live, pytest.mark.long]

SCENARIO = {
    "standard": "ac",
    "width_mhz": 80,
    "channels": [1, 36, 40, 44, 48, 149, 153, 157, 161],
    "routers": [
        {"id": "gate", "x": 0, "y": 0, "radio_count": 2, "gateway": True},
        {"id": "leaf", "x": 70, "y": 0, "radio_count": 2, "access_points": [{"radio": 0}]},
    ],
    "flows": [{"source": "gateway", "target": "leaf", "mbps": 500}],
}


def experiments(mesh):
    def mbps():
        return mesh.ask("traffic", seconds=2)["mbps"]

    def fast_radio():
        """Its primary and width; zeros while it is between cells."""
        primary, *_, width_mhz = mesh.ask("read", router="leaf").get("mesh1", (0, 0))
        return primary, width_mhz

    def steady_block():
        """The 80 MHz that carried much before a measurement began, and was kept throughout."""
        before = fast_radio()
        if before[1] != 80 or mbps() < 300:
            return None
        time.sleep(3)
        seen["mbps"] = mbps()
        if before == fast_radio():
            seen["block"] = Channel.of(*before).subchannels
            return seen["block"]
        return None

    seen = {}
    wait_for(steady_block, 40, "a route over 5 GHz")
    # The first survey takes the radios away for a fifth of the time, for a channel each second.
    time.sleep(30)
    wait_for(steady_block, 40, "a route over 5 GHz")
    clear = dict(seen)
    for channel in clear["block"]:
        mesh.ask("interferer", id=str(channel), x=35, y=120, channel=channel, duty=0.7)
    wait_for(lambda: steady_block() not in (None, clear["block"]), 150, "a move to the other block")
    return {"clear": clear, "moved": seen}


@pytest.fixture(scope="module")
def seen():
    return in_mesh(SCENARIO, experiments, "--mode", "radios")


@pytest.fixture(scope="module")
def clear_mbps():
    simulation = checked_simulation(Scenario.model_validate(SCENARIO), NO_AGENT, 1, "radios")
    return settle(simulation, 20).metrics.mbps


def test_the_base_routing_takes_the_wide_radio_which_carries_what_the_medium_says(seen, clear_mbps):
    assert seen["clear"]["mbps"] == pytest.approx(clear_mbps, rel=0.1)


def test_in_mode_radios_a_move_off_a_busy_block_brings_the_traffic_back(seen, clear_mbps):
    assert set(seen["moved"]["block"]).isdisjoint(seen["clear"]["block"])
    assert seen["moved"]["mbps"] == pytest.approx(clear_mbps, rel=0.1)
