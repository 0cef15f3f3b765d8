"""Agents driving followers, in the simulator."""

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.commands import ChangeMode, MoveAnchor, OrderRefusedError
from meshtune_agent.core.events import Instruct, Join
from meshtune_agent.core.model.follower import Announce, LeaveNote, LimitPower, Listen
from tests.agent.core.meshes import AT_36, AT_52, AT_149, IN_2GHZ, ac_mesh

BOTH_BLOCKS = AT_36 + AT_149
FOLLOWER = {"agent": "follower"}


def chain(followers="bcd", path="abcd", channels=BOTH_BLOCKS, routers=None, mode="radios", **keys):
    routers = dict.fromkeys(followers, FOLLOWER) | (routers or {})
    keys.setdefault("flows", [("gateway", "d", 40)])
    return ac_mesh(path, channels, routers=routers, mode=mode, **keys)


def without_a_radio():
    """`a` is a machine on a cable to `b`."""
    cable = {"a": "a", "b": "b", "mbps": 1000}
    return chain(path="a bcd", routers={"a": {"radio_count": 0}}, cables=[cable])


def primaries(mesh, index=0):
    names = [name for name in mesh.names if mesh.by_name[name].node.radios]
    return {channel.primary for channel in mesh.channels(index, names)}


def writes(mesh):
    return [follower.writes for follower in mesh.sessions.followers.values()]


def is_whole(mesh, index=0):
    antennas = [mesh.antenna(n, index) for n in mesh.names if mesh.by_name[n].node.radios]
    saved = {antenna.radio.channel.primary for antenna in antennas if antenna.node.follower}
    return len(saved | primaries(mesh, index)) == 1 and all(map(mesh.air.peers, antennas))


def order(mesh, name="a", channel=149):
    mesh.agent(name).obey(MoveAnchor(channel), mesh.now)
    return mesh


@pytest.mark.parametrize(
    "build",
    [chain, without_a_radio, lambda: chain("bc"), lambda: chain("cd"), lambda: chain("ac")],
    ids=["one agent", "no radio", "agents apart", "agents together", "a follower as gateway"],
)
def test_they_leave_a_busy_channel_and_each_follower_writes_it_once(build):
    mesh = build().jam(*AT_36).run(240)
    assert is_whole(mesh) and primaries(mesh) <= set(AT_149)
    assert set(writes(mesh)) == {1}
    assert len(mesh.logs("anchor decreed", "band move announced")) == 1


def test_a_sender_that_only_a_far_follower_hears_moves_the_mesh():
    far = {name: FOLLOWER | {"x": 1000} for name in "cd"}
    mesh = chain(routers=far, flows=[("c", "d", 90)]).jam(*AT_36, x=1000).run(150)
    assert not any(mesh.agent("a").occupancy.foreign.values())
    assert primaries(mesh) <= set(AT_149)


def test_what_followers_send_is_not_taken_for_foreign():
    mesh = chain(flows=[("d", "gateway", 120), ("gateway", "d", 20)]).run(100)
    members = mesh.agent("a").followers.members()
    assert mesh.agent("a").occupancy.heard[36] > 0.2
    assert [each.occupancy.foreign[36] for each in (mesh.agent("a"), *members)] == [0] * 4
    assert not mesh.logs("anchor decreed")


@pytest.mark.parametrize("followers", ["bcd", "bc"])
def test_the_second_band_moves_too(followers):
    mesh = chain(followers, channels=IN_2GHZ + BOTH_BLOCKS).jam(*AT_36).run(240)
    assert is_whole(mesh, 1) and primaries(mesh, 1) <= set(AT_149) and primaries(mesh) == {1}


@pytest.mark.parametrize("powered", [True, False])
def test_a_router_with_nothing_behind_a_follower_blocks_the_move(powered):
    mesh = chain(routers={"d": {"agent": False}}).run(10).power("d", powered).jam(*AT_36).run(120)
    assert primaries(mesh) == {36} and not mesh.logs("anchor decreed")


def test_a_follower_that_is_off_blocks_no_move_and_one_that_is_out_of_contact_does():
    mesh = chain(flows=[("gateway", "c", 50)]).run(10)
    mesh.sessions.blocked.add("d")
    assert primaries(mesh.run(10).jam(*AT_36).run(100)) == {36}
    assert mesh.power("d", False).run(60).antenna("c", 0).channel.primary in AT_149


def test_followers_go_only_where_each_may_and_never_to_a_dfs_channel():
    mesh = chain(
        channels=AT_36 + AT_52 + AT_149,
        routers={"d": FOLLOWER | {"radio_channels": [AT_36 + AT_52]}},
    )
    mesh.run(10)
    for channel, who in ((149, "d"), (52, "b")):
        with pytest.raises(OrderRefusedError, match=f"{who} cannot follow: channel {channel}"):
            order(mesh, channel=channel)


def test_an_agent_that_observes_only_leaves_notes_and_its_veto_crosses_the_followers():
    mesh = chain("bc").run(1)
    mesh.agent("d").obey(ChangeMode("observe"), mesh.now)
    order(mesh.run(10)).run(60)
    assert primaries(mesh) == {36} and mesh.antenna("b", 0).retunes == 0
    assert {log["router"] for log in mesh.logs("anchor move vetoed")} <= {"a", "d"}
    assert "it only observes" in [log["why"] for log in mesh.logs("anchor move vetoed")]

    mesh = chain(mode="observe").jam(*AT_36).run(100)
    given = {order for action in mesh.did(Instruct) for order in action.orders}
    assert all(isinstance(order, LeaveNote | Listen) or order == (False,) for order in given)


def test_a_move_is_called_off_in_time_if_a_follower_has_not_agreed():
    mesh = chain().run(10)
    mesh.sessions.blocked.add("d")
    order(mesh).run(60)
    assert mesh.logs("anchor move vetoed")[0]["cause"] == "d has not agreed"
    assert [mesh.antenna(name, 0).retunes for name in "abcd"] == [0] * 4


def test_all_come_back_if_a_link_is_dead_on_the_new_channel():
    mesh = order(chain().run(10))
    mesh.run_to(lambda: mesh.did(Join), 15)
    mesh.cut("b", "c")
    mesh.run(60).wiring.cuts.clear()
    assert is_whole(mesh.run(30)) and primaries(mesh) == {36} and writes(mesh) == [0] * 3


def test_an_order_that_was_held_up_moves_nobody():
    mesh = order(chain().run(10)).run(3)
    late = next(o for a in mesh.did(Instruct) for o in a.orders if isinstance(o, Announce))
    mesh = chain().run(10)
    mesh.kill_agent(mesh.by_name["a"])
    mesh.run(12).sessions.followers["b"].obey([late], mesh.by_name["a"].node, mesh.now)
    assert mesh.run(10).antenna("b", 0).retunes == 0


FAULTS = {
    "killed": lambda mesh: mesh.kill_agent(mesh.by_name["a"]),
    "restarted": lambda mesh: (
        mesh.kill_agent(mesh.by_name["a"]),
        mesh.run(15).start_agent(mesh.by_name["a"]),
    ),
    "rebooted": lambda mesh: mesh.power("a", False).run(30).power("a", True),
    "all cut off": lambda mesh: mesh.sessions.blocked.update("bcd"),
    "one cut off": lambda mesh: mesh.sessions.blocked.add("c"),
    "a relay rebooted": lambda mesh: mesh.power("b", False).run(30).power("b", True),
}
# Told, but not agreed; counting down; switching; on trial; about to write; written.
STEPS_S = (0.01, 3, 8.5, 20, 34, 40)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("build", [chain, pytest.param(without_a_radio, marks=pytest.mark.long)])
def test_whatever_happens_at_whichever_step_all_end_on_one_channel(build, fault):
    for step_s in STEPS_S:
        mesh = order(build().run(6))
        mesh.handle(mesh.by_name["a"], None)
        FAULTS[fault](mesh.run(step_s))
        mesh.run(40).run_to(lambda mesh=mesh: is_whole(mesh), 400, step=5)
        assert is_whole(mesh.run(130)) and max(writes(mesh)) <= 2, step_s


@pytest.mark.parametrize("asleep", ["d", "cd"])
def test_those_that_slept_through_a_move_find_the_mesh(asleep):
    mesh = chain().run(6).power(asleep, False)
    order(mesh.run(15)).run(60).power(asleep, True)
    assert mesh.run_to(lambda: is_whole(mesh), 200, step=1) < 60 * len(asleep)
    assert primaries(mesh) == {149} and writes(mesh) == [1] * 3


def test_followers_stay_where_they_are_while_their_agents_router_is_off():
    mesh = chain().run(10).power("a", False).run(1200)
    assert [mesh.antenna(name, 0).retunes for name in "bcd"] == [0] * 3


def test_a_narrowing_is_put_back_after_a_reboot():
    mesh = chain(signal_dbm=-74).jam(44, 48, 157, 161, x=110).run(200)
    (narrow,) = mesh.channels(0)
    assert narrow.width_mhz == 40
    assert mesh.power("d", False).power("d", True).channels(0, "d") == {narrow.at(80)}
    assert mesh.run(40).channels(0) == {narrow} and writes(mesh) == [1] * 3


def test_a_follower_with_an_access_point_keeps_its_width():
    served = FOLLOWER | {"access_points": [{"radio": 0, "clients": 2}]}
    mesh = chain(routers={"d": served}).run(6)
    offered = next(m for m in mesh.agent("a").followers.members() if m.follower.name == "d")
    assert offered.tuning(Channel(5, 157, 40)) == Channel(5, 157, 80)


def test_the_operators_power_limit_is_set_and_lapses_with_the_agent():
    mesh = chain().configure("d", 0, max_power_dbm=14).run(10)
    assert [mesh.antenna(name, 0).power_dbm for name in "cd"] == [20, 14]
    assert (
        sum(isinstance(o, LimitPower) for a in mesh.run(200).did(Instruct) for o in a.orders) == 1
    )
    mesh.configure("d", 0, max_power_dbm=20).kill_agent(mesh.by_name["a"])
    assert mesh.run(65).antenna("d", 0).power_dbm == 20
