import pytest

from meshtune_controller.monitor.health import health_of
from meshtune_controller.monitor.samples import Moment
from meshtune_controller.scenario import Scenario
from tests.controller.monitor.lane import clients, lane, onward, radios
from tests.controller.monitor.rig import link, radio, uplink
from tests.controller.monitor.simulated import Watched, mesh

FULL = {"busy": 1.0, "dropped": 0.4}


def health(statuses, name="barn"):
    by_name = {each.router: each for each in statuses}
    return health_of(by_name[name], by_name.get)


def test_a_router_that_gets_all_is_fine_and_its_hops_add_up():
    barn = health(lane())
    assert (barn.state, barn.gets_mbps, barn.wants_mbps) == ("fine", 8, 8)
    assert (barn.latency_ms, barn.loss, barn.cause) == (5, 0, None)
    assert [hop.neighbour for hop in barn.path] == ["mill", "hub"]
    assert health(lane(), "mill").state == "idle"


@pytest.mark.parametrize(
    ("changes", "cause", "at", "gets_mbps", "words"),
    [
        ({"jammed": True}, "foreign", "barn", 2, "a foreign network takes 80% of channel 40"),
        ({"barn": {"radios": radios(36, 40, **FULL)}}, "crowded", "barn", 4.8, "the mesh's own"),
        ({"mill": {"radios": radios(36, 40, 44, **FULL)}}, "relay", "mill", 4.8, "the relay mill"),
        (
            {
                "barn": {
                    "radios": radios(36, 40, **FULL),
                    "links": [onward("mill", 40, signal_dbm=-86, rate_mbps=5)],
                }
            },
            *("weak link", "barn", 4.8, "at -86 dBm it carries 5.0 Mb/s at best"),
        ),
        (
            {
                "hub": {
                    "gateway": uplink(sent_mbps=4, received_mbps=0, capacity_up_mbps=4),
                    "links": [link("mill", 44, mbps=8, share=0)],
                }
            },
            *("uplink", "hub", 4, "the uplink at hub is 100% full, of its 4 Mb/s up"),
        ),
        (
            {"barn": {"clients": clients(5, held_mbps=3, limit_mbps=5)}},
            *("limit", "barn", 5, "meshtune's own limit of 5.0 Mb/s"),
        ),
        (
            {"jammed": True, "barn": {"clients": clients(4, held_mbps=4, limit_mbps=4)}},
            *("foreign", "barn", 1, "holds it to 4.0 Mb/s, its fair share"),
        ),
    ],
    ids=["foreign", "crowded", "relay", "weak link", "uplink", "limit", "fair share"],
)
def test_the_bottleneck_is_named_wherever_it_is(changes, cause, at, gets_mbps, words):
    barn = health(lane(**changes))
    assert (barn.cause, barn.at, barn.gets_mbps, barn.wants_mbps) == (cause, at, gets_mbps, 8)
    assert words in barn.why and barn.help
    assert barn.state == ("starved" if gets_mbps < 4 else "short")


def test_what_a_download_wanted_is_worked_back_from_what_the_far_end_drops():
    barn = health(lane(barn={"clients": clients(0, 6)}, hub={"radios": radios(36, 44, **FULL)}))
    assert (barn.gets_mbps, barn.wants_mbps, barn.cause) == (6, 10, "relay")


def test_traffic_that_backs_off_from_a_full_uplink_is_not_called_fine():
    changes = {"barn": {"clients": clients(0, 8)}, "hub": {"gateway": uplink(received_mbps=95)}}
    barn = health(lane(every={"mode": "observe"}, **changes))
    assert (barn.state, barn.cause) == ("capped", "uplink")


def test_a_link_that_collides_on_a_crowded_channel_is_not_called_weak():
    colliding = onward("mill", 40, signal_dbm=-80, retry_share=0.85, mbps=0.5)
    changes = {"radios": radios(36, 40, busy=0.8, dropped=0.9), "links": [colliding]}
    assert health(lane(barn=changes)).cause == "crowded"


@pytest.mark.parametrize(("retuning", "state"), [(False, "faulty"), (True, "fine")])
def test_a_radio_that_is_off_the_air_is_a_fault_unless_it_is_moving(retuning, state):
    changes = {"radios": radios(36, 40, 48, up=False, retuning=retuning)}
    assert health(lane(barn=changes)).state == state


def test_a_router_that_gets_nearly_all_is_not_said_to_get_all():
    barn = health(lane(barn={"clients": clients(7.6, held_mbps=0.4)}))
    assert (barn.state, barn.why) == ("fine", "It gets 7.6 of 8.0 Mb/s wanted.")


def test_a_limit_above_what_is_wanted_is_not_blamed():
    barn = health(lane(barn={"clients": clients(5, held_mbps=3, limit_mbps=13)}))
    assert (barn.state, barn.cause) == ("short", None)


def test_a_remembered_interferer_is_not_blamed():
    barn = health(lane(jammed=True, barn={"foreign_age_s": {40: 900}}))
    assert barn.cause == "crowded"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"mode": "observe"}, "mill only observes"),
        ({"paused": True}, "mill is paused"),
        ({"radios": [radio(0, 40)]}, "mill has no radio that is free to move"),
        ({"radios": radios(36, 40, pinned=40)}, "mill is pinned"),
    ],
)
def test_the_help_says_what_keeps_meshtune_from_giving_it(changes, words):
    assert words in health(lane(jammed=True, mill=changes)).help


def test_a_followers_path_and_traffic_are_worked_out_from_its_links():
    def follower(*loads):
        links = [link(name, channel, mbps=mbps, share=0) for name, channel, mbps in loads]
        return {"driven_by": "hub", "mode": "radios", "clients": None, "links": links}

    mill = follower(("barn", 40, 6), ("hub", 44, 7))
    barn = follower(("mill", 40, 6)) | {"radios": [radio(0, 40, busy=1.0)]}
    statuses = lane(jammed=True, mill=mill, barn=barn)
    barn = health(statuses)
    assert (barn.state, barn.gets_mbps, barn.estimated) == ("capped", 6, True)
    assert [hop.neighbour for hop in barn.path] == ["mill", "hub"] and barn.cause == "foreign"
    assert (health(statuses, "mill").gets_mbps, barn.latency_ms) == (1, None)


@pytest.mark.parametrize("mill", [{"links": [onward("barn", 40)]}, {"links": [onward("gone", 44)]}])
def test_a_path_that_loops_or_ends_gives_no_latency_to_a_gateway(mill):
    barn = health(lane(mill=mill))
    assert (barn.latency_ms, len(barn.path)) == (None, 2)


def test_a_moment_is_stored_whole():
    statuses = lane(jammed=True)
    moment = Moment(1.5, statuses[-1], health(statuses), 3)
    assert Moment.unpacked(moment.packed()) == moment


@pytest.mark.parametrize("words", ["street --mbps 30", "line:4 --flows 2 --mbps 20 --downloads"])
def test_the_figures_of_an_untuned_mesh_are_what_the_simulator_delivers(words):
    watched = Watched(mesh(words), "observe").run(30)
    entries, traffic = watched.picture().entries, watched.simulation.traffic
    for flow, delivery in zip(traffic.flows, traffic.deliveries, strict=True):
        found = entries[flow.target if flow.source == "gateway" else flow.source].health
        assert found.gets_mbps == pytest.approx(delivery.mbps, rel=0.1, abs=0.1)
        assert found.wants_mbps == pytest.approx(flow.mbps, rel=0.15)


@pytest.mark.parametrize("agents", [(True, True, False), (True, "follower", True)])
def test_what_a_router_relays_for_one_with_no_agent_is_not_taken_for_its_own(agents):
    routers = [
        {"id": f"r{n}", "x": 220 * n, "y": 0, "gateway": not n, "agent": agent, "radio_count": 1}
        for n, agent in enumerate(agents)
    ]
    scenario = Scenario.model_validate({"routers": routers, "flows": [{"source": "r2", "mbps": 2}]})
    entries = Watched(scenario, "observe").run(30).picture().entries
    if agents[2]:
        found = entries["r2"].health
        assert (found.next_hop, found.gets_mbps) == ("r1", pytest.approx(2, rel=0.1))
    else:
        assert entries["r1"].health.state == "idle"


def test_a_home_is_not_idle_when_its_downloads_come_by_another_way():
    scenario = mesh(
        "random:9 --flows 6 --mbps 1 --downloads --gateways 2 --base-routing every_radio"
    )
    watched = Watched(scenario, "observe").run(6)
    simulation, homes = watched.simulation, {flow.target for flow in scenario.flows}
    backbone, home = (simulation.by_name[name].node for name in ("backbone", "r2"))
    way_in = simulation.traffic.paths([backbone], home, simulation.now)
    assert "r2" in homes and simulation.base.next_hop(home, None)[1].node not in way_in
    statuses = watched.statuses()
    for router in scenario.routers:
        found, is_busy = health(statuses, router.id), router.id in homes
        assert (found.state, found.gets_mbps) == (("fine", 1) if is_busy else ("idle", 0))
