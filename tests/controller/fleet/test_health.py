"""What fails a wave, judged on the statuses of simulated agents."""

import asyncio

import pytest

from meshtune_controller.fleet import health
from meshtune_controller.fleet.fleet import Fleet
from meshtune_controller.fleet.records import Records
from meshtune_controller.fleet.rollout import Change, Rollout
from meshtune_controller.fleet.trial import Pace
from meshtune_controller.scenario import Scenario
from tests.controller.fleet.surveyed import ALLOWED, router
from tests.controller.monitor.simulated import Watched


def statuses(mbps, jammed):
    scenario = Scenario(
        routers=[{"id": "r0", "x": 0, "y": 0, "gateway": True}, {"id": "r1", "x": 40, "y": 0}],
        channels=[36],
        flows=[{"source": "gateway", "target": "r1", "mbps": mbps}],
        interferers=[{"x": 20, "y": 0, "channel": 36, "duty": 0.7, "active": jammed}],
    )
    return {each.router: each for each in Watched(scenario, "observe").run(16).statuses()}


class Routers:
    """In place of SSH. They have one set of statuses until a change is made, and then another."""

    def __init__(self, before, after):
        self.now, self.after = before, after

    async def run(self, host, script, within_s, /, step=None, **variables):
        self.now = self.after if step == "mode" else self.now
        return {"agent": self.now[host.name].model_dump_json()}


@pytest.mark.parametrize(
    ("mbps", "jammed", "result"),
    [(15, True, "rolled back"), (3, False, "changed")],
    ids=["gets less", "wants less"],
)
def test_a_mode_that_makes_the_mesh_slower_fails(tmp_path, monkeypatch, mbps, jammed, result):
    async def nothing(*_):
        return {"step": "mode"}

    monkeypatch.setattr(health, "LOOK_GAP_S", 0.01)
    routers = [router(0), router(1)]
    ssh = Routers(statuses(15, jammed=False), statuses(mbps, jammed))
    fleet = Fleet([each.host for each in routers], ssh, Records(tmp_path), 2, ALLOWED)
    fleet.look_at = nothing
    changes = {routers[0]: Change("observe -> radios", "changed", nothing)}
    asyncio.run(Rollout(fleet, "mode", changes, routers, Pace(0, 0.05)).carry_out())
    assert fleet[routers[0]].result == result
    assert ("at r1: the mesh is slower" in "".join(fleet.notes)) == jammed
