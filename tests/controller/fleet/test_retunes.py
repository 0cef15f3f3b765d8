"""What a plan would change, and what is refused before any router is touched."""

import asyncio
import json
from datetime import datetime, timedelta
from types import SimpleNamespace

import pytest

from meshtune_agent.errors import InputError
from meshtune_controller.fleet import handover, health
from meshtune_controller.fleet.applied import Applied
from meshtune_controller.fleet.apply import Manner, apply
from meshtune_controller.fleet.as_scenario import as_scenario
from meshtune_controller.fleet.fleet import Fleet
from meshtune_controller.fleet.mesh import Mesh
from meshtune_controller.fleet.records import Records
from meshtune_controller.fleet.retunes import UnfitError, retunes_for
from meshtune_controller.fleet.ssh import UnreachableError
from meshtune_controller.fleet.switchover import Switchover
from meshtune_controller.fleet.trial import Pace, settled
from meshtune_controller.fleet.wiring import Cable
from meshtune_emulation.cli import main
from tests.controller.fleet import iw_output
from tests.controller.fleet.surveyed import ALLOWED, router

SETTINGS = "mesh0 radio0 6 HT20\nmesh1 radio1 36 HE80"


def street(far=(), **changes):
    heard = ({1: 80}, {0: 80, 2: 85}, {1: 85} | dict.fromkeys(far, 90))
    return Mesh([router(n, heard[n], **{"settings": SETTINGS} | changes) for n in range(3)])


def planned(*starts, mesh=None):
    scenario = as_scenario(mesh or street(), None, [])
    routers = [
        each.model_copy(update={"start_channels": tuple(start.split())})
        for each, start in zip(scenario.routers, starts, strict=True)
    ]
    return scenario.model_copy(update={"routers": routers})


def fleet_of(mesh, folder):
    return Fleet([each.host for each in mesh.routers], None, Records(folder), 1, ALLOWED)


def test_only_radios_that_differ_change_and_each_keeps_its_generation():
    retunes = retunes_for(planned("6 36/80", "6 149/40", "6 149/80"), street())
    assert [(each.radio.device, *each.setting) for each in retunes] == [
        ("radio1", "149", "HE40"),
        ("radio1", "149", "HE80"),
    ]


@pytest.mark.parametrize(
    ("starts", "mesh", "why"),
    [
        (["6 36/80", "6 36/80", "11 149/80"], street(), "would cut r1 off from r2"),
        (["11 36/80"] * 3, street(far=[9]), "would leave behind 02:00:00:00:00:09"),
        (["6 52/80"] * 3, street(supplicants=""), "not open to it"),
        (["6", "6 36/80", "6 36/80"], street(), "r0 has other radios"),
        (["11 36/80"] * 3, Mesh(street().routers[:2]), "OpenWrt-000002 is not among the hosts"),
    ],
)
def test_a_plan_that_would_strand_a_router_or_break_the_law_is_refused(starts, mesh, why):
    with pytest.raises(UnfitError, match=why):
        retunes_for(planned(*starts), mesh)


@pytest.mark.parametrize(("mode", "ours", "bands"), [("observe", 3, 0), ("radios", 0, 1)])
def test_agents_that_tune_are_handed_whole_bands(tmp_path, monkeypatch, mode, ours, bands):
    async def examine(ssh, router):
        return SimpleNamespace(agent=SimpleNamespace(mode=mode))

    def divide(*starts):
        retunes = retunes_for(planned(*starts), mesh)
        return asyncio.run(handover.divide(fleet_of(mesh, tmp_path), mesh, retunes))

    monkeypatch.setattr(health, "examine", examine)
    mesh = street(has="iw meshtune-agent")
    assert tuple(map(len, divide(*["6 149/80"] * 3))) == (ours, bands)
    if bands:
        with pytest.raises(UnfitError, match="only be told to move a whole band"):
            divide("6 36/80", "6 149/80", "6 149/80")


def test_undo_takes_the_last_plan_of_these_routers_back_to_their_own_settings(tmp_path):
    mesh = street(settings=SETTINGS.replace("6 HT20", "auto HT40+"))
    retunes = retunes_for(planned(*["11 36/80"] * 3), mesh)
    assert {each.setting for each in retunes} == {("11", "HT20")}
    Applied(tmp_path).add(retunes)
    assert {each.setting for each in Applied(tmp_path).way_back(street())} == {("auto", "HT40+")}
    with pytest.raises(UnfitError, match="r2 mesh0 took that plan too, and is missing"):
        Applied(tmp_path).way_back(Mesh(mesh.routers[:2]))
    with pytest.raises(UnfitError, match="has no plan"):
        Applied(tmp_path).way_back(Mesh([router(7)]))
    (tmp_path / "applied.json").write_text('{"version": 2}')
    with pytest.raises(InputError, match=r"applied\.json: version"):
        Applied(tmp_path)


def test_a_machine_that_slept_through_the_chosen_time_changes_nothing(tmp_path):
    async def survey():
        return mesh.routers

    fleet = fleet_of(mesh := street(), tmp_path)
    fleet.survey = survey
    at = datetime.now() - timedelta(hours=5)
    manner = Manner(pace=Pace(0, 30), measure_s=0, at=at, dry_run=False)
    asyncio.run(apply(fleet, planned(*["11 36/80"] * 3), Applied(tmp_path), manner))
    assert fleet.gave_up and "asleep" in fleet.notes[0] and not list(tmp_path.iterdir())


def test_routers_go_on_vouching_for_a_plan_while_one_is_absent(tmp_path):
    fleet = fleet_of(mesh := street(has="iw undo vouching"), tmp_path)
    fleet.fail(mesh.routers[2].host, UnreachableError("no route"))
    assert asyncio.run(settled(fleet, mesh.routers[:2])) == []
    assert "r2 has yet to learn" in fleet.notes[0]


def test_a_plan_may_leave_a_router_only_its_cable(tmp_path, monkeypatch):
    async def examine(ssh, router):
        return health.Health(has_peers=router is not mesh.routers[2])

    async def look_at(host):
        moved = iw_output.outputs(2, {})["dev"].replace("6 (2437", "11 (2462")
        return router(2, has="retuning", iw_dev=moved.replace("36 (5180", "149 (5745"))

    mesh = street()
    mesh.cables.append(Cable(*mesh.routers[1:]))
    retunes = retunes_for(planned("6 36/80", "6 36/80", "11 149/80"), mesh)
    monkeypatch.setattr(health, "examine", examine)
    (fleet := fleet_of(mesh, tmp_path)).look_at = look_at
    before = dict.fromkeys(mesh.routers, health.Health(has_peers=True))
    assert asyncio.run(Switchover(fleet, mesh, retunes, Pace(0, 0))._watch(before)) == {}


def test_a_scenario_with_no_plan_in_it_is_bad_input(tmp_path, capsys):
    (tmp_path / "mesh.json").write_text(json.dumps({"routers": [{"id": "a", "x": 0, "y": 0}]}))
    assert main(["fleet", "apply", f"{tmp_path}/mesh.json", "a", "--data", str(tmp_path)]) == 2
    assert "no router has start_channels" in capsys.readouterr().err
