"""Radios that come up after the agent has started."""

import pytest

from tests.vm import village

pytestmark = pytest.mark.live

RADIOS = 2


def test_it_waits_for_a_radio_takes_in_a_later_one_and_then_waits_for_its_anchor(lab):
    router = lab.router("roof")
    village.configure([router], "observe", more="config radios\noption anchor_band 2")
    router.start_agent(village.CONFIG)
    assert "no radio" in router.wait_for_log("waiting for radios")["why"]
    router.add_mesh_point("village-0", 36)
    assert router.wait_for_log("started")["radios"] == ["m0 on 36"]
    assert "radios.mesh_ids" in router.wait_for_log("radio stays")["why"]
    router.add_mesh_point("village-1", 1)
    router.wait_for('grep -F \'["m1 on 1","m0 on 36"]\' /run/agent.log', within_s=30)
    assert router.stop_agent() == 0

    router.run("iw m1 del")
    assert "m1, which was the anchor" in router.agent_command("doctor", "-c", village.CONFIG)[1]
    router.start_agent(village.CONFIG)
    router.wait_for("grep 'm1, which was the anchor' /run/agent.log", within_s=30)
    assert router.stop_agent() == 0
