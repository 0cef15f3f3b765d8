"""The operator sees a plan coming, approves or rejects it, and takes it back."""

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.commands import Approve, Ban, MoveBand, OrderRefusedError, Pause, Pin, Undo
from meshtune_agent.core.events import Join
from meshtune_agent.core.move.waiting import APPROVAL, QUIET_HOURS
from meshtune_agent.core.settings import PlanRules
from tests.agent.core.meshes import AT_36, AT_52, AT_149, IN_2GHZ, Mesh, ac_mesh, line

SOON_S = 120
DOWNLOAD = [("gateway", "c", 100)]


def asking(mesh):
    mesh.settings = {name: {"plan": PlanRules(approve=True)} for name in mesh.names}
    return mesh


def jammed(channels=AT_36 + AT_149, **keys):
    return ac_mesh("abc", channels, DOWNLOAD, mode="radios", **keys).jam(*AT_36)


def author_of(mesh, *events):
    mesh.run_to(lambda: mesh.logs(*events), SOON_S, step=1)
    return mesh.agent(mesh.logs(*events)[0]["router"])


def give(mesh, order, names="abc"):
    for name in names:
        mesh.agent(name).obey(order, mesh.now)
    return mesh


@pytest.mark.parametrize(
    "build", [jammed, lambda: Mesh(line(2), [("b", "gateway", 25)])], ids=["band", "link"]
)
def test_a_plan_waits_for_approval_and_is_then_made_as_it_was_shown(build):
    mesh = asking(build())
    author = author_of(mesh, "plan waiting")
    assert not mesh.run(40).did(Join)
    (waiting,) = author.author.waiting
    assert waiting.waits_for == APPROVAL and waiting.gain_mbps > 1 and waiting.cut_s < 5
    author.obey(Approve(True), mesh.now)
    made = mesh.run(15).logs("anchor moved", "link moved")
    assert {log["plan"] for log in made} == {f"{waiting.part.plan.id:08x}"}
    assert {join.channel for join in mesh.did(Join)} == {waiting.part.target.channel}
    with pytest.raises(OrderRefusedError, match="no plan waits"):
        author.obey(Approve(True), mesh.now)


def test_one_router_that_asks_for_approval_holds_its_whole_band():
    mesh = jammed()
    mesh.settings["b"] = {"plan": PlanRules(approve=True)}
    author_of(mesh, "plan waiting").obey(Approve(True), mesh.now)
    assert not mesh.did(Join) and mesh.run(15).anchors() <= set(AT_149)


def test_a_rejected_plan_is_not_shown_again():
    mesh = asking(jammed([36, 149], width_mhz=20))
    author = author_of(mesh, "plan waiting")
    author.obey(Approve(False), mesh.now)
    assert not mesh.run(SOON_S).did(Join) and not list(author.author.waiting)


def test_approval_does_not_silence_a_mesh_in_use():
    mesh = asking(jammed(AT_36 + AT_52))
    author = author_of(mesh, "plan waiting")
    author.obey(Approve(True), mesh.now)
    assert not mesh.run(60).did(Join)
    assert [each.waits_for for each in author.author.waiting] == [QUIET_HOURS]


def test_flight_from_radar_waits_for_nobody():
    radars = [{"id": "r", "channel": 52, "active": False}]
    mesh = asking(ac_mesh("abc", AT_52 + AT_149, radars=radars)).run(10)
    assert mesh.radar("r").run(15).anchors() == {149}


def test_a_plan_names_the_router_that_blocks_it():
    mesh = jammed(routers={"c": {"agent": False}})
    author_of(mesh, "plan waiting")
    mac = mesh.antenna("c", 0).radio.mac
    assert mesh.logs("plan waiting")[0]["waits_for"] == f"b: its neighbour {mac} runs no agent"


@pytest.mark.parametrize("rebooted", [False, True])
def test_undo_takes_back_a_bands_move_and_it_is_not_made_again(rebooted):
    mesh = jammed([36, 149], width_mhz=20)
    name = author_of(mesh, "anchor decreed").settings.name
    assert mesh.run(15).anchors() == {149}
    if rebooted:
        mesh.power("abc", False).power("abc", True).run(15)
    assert give(mesh, Undo(False), name).run(SOON_S).anchors() == {36}
    with pytest.raises(OrderRefusedError, match="no plan to undo"):
        give(mesh, Undo(False), name)


def test_undo_takes_a_whole_branch_back():
    mesh = jammed([1, *AT_36, *AT_149])
    mesh.anchor_moves, home = "on_command", mesh.cells(1)
    mesh.run_to(lambda: mesh.logs("branch followed"), SOON_S, step=1)
    plan = mesh.run(1).logs("branch followed")[0]["plan"]
    moved = mesh.logs("cell moved", "link moved", "branch followed")
    author, *branch = sorted(
        (log for log in moved if log["plan"] == plan), key=lambda log: "gain_mbps" not in log
    )
    mesh.agent(author["router"]).obey(Undo(False), mesh.now)
    mesh.run(15)
    assert {mesh.agent(log["router"]).radios[1].cell.id for log in (author, *branch)} == home
    # No narrower part of the undone channel is tried either.
    mesh.run(60)
    assert mesh.antenna(author["router"], 1).channel.primary not in AT_149


def test_undo_all_returns_every_band_to_where_it_was_before_and_stays_until_resumed():
    mesh = ac_mesh("abc", IN_2GHZ + AT_36 + AT_149, DOWNLOAD, mode="radios").run(10)
    for interface, channel in (("mesh0", 6), ("mesh1", 149), ("mesh0", 11), ("mesh1", 157)):
        give(mesh, MoveBand(interface, channel), "b").run(20)
    assert mesh.anchors() == {11} and mesh.channels(1) == {Channel(5, 157, 80)}
    mesh.power("abc", False).power("abc", True).jam(*AT_36).run(5)
    give(mesh, Undo(True)).run(SOON_S)
    saved = {mesh.antenna(name, index).radio.channel.primary for name in "abc" for index in (0, 1)}
    assert mesh.anchors() == {1} and mesh.channels(1) == {Channel(5, 36, 80)} and saved == {1, 36}
    give(mesh, Pause(False)).run_to(lambda: mesh.channels(1).pop().primary in AT_149, SOON_S)


def test_a_ban_moves_the_anchor_too_and_keeps_it_off():
    mesh = give(ac_mesh("abc", AT_36 + AT_149).run(10), Ban(40, True), "c").run(20)
    assert mesh.channels(0) == {Channel(5, 149, 80)}
    with pytest.raises(OrderRefusedError, match="banned"):
        give(mesh, MoveBand("mesh0", 36), "c")


def test_a_link_can_be_pinned_as_it_is():
    mesh = Mesh(line(2), [("b", "gateway", 25)]).run(20)
    (cell,) = mesh.cells(1)
    give(mesh, Pin("mesh1", cell[1]), "ab").jam(cell[1], duty=0.9, x=100)
    assert mesh.run(60).cells(1) == {cell}
    mesh.power("b", False).power("b", True).run(8)
    assert len(give(mesh, Pin("mesh1", cell[1]), "b").run(40).cells(1)) == 1
