"""Telling foreign senders from agents."""

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.readings import Survey
from meshtune_agent.core.sensing.occupancy import Occupancy
from tests.agent.core.meshes import AT_36, Mesh, ac_mesh, line


@pytest.mark.parametrize(("hellos_lost_s", "readings"), [(0, 3), (3, 4), (60, 7)])
def test_an_excess_is_foreign_only_once_it_has_outlasted_the_lost_hellos(hellos_lost_s, readings):
    router = Mesh(line(2)).run(10).agent("a")
    port, neighbour = router.radios[0], router.neighbours["b"]
    occupancy = Occupancy("a", [port])
    port.reading = port.reading._replace(busy=0.6)
    found = []
    for second in range(8):
        now = 100 + second
        if second >= hellos_lost_s:
            neighbour.learn_hello(neighbour.hello, neighbour.hello_counter, now)
        occupancy.update([neighbour], now)
        found.append(occupancy.foreign_at(port.channel.subchannel) > 0.5)
    assert found.index(True) + 1 == readings


def test_a_foreign_sender_is_remembered_while_our_own_traffic_hides_it():
    mesh = ac_mesh("ab", AT_36, [("gateway", "b", 900)], mode="observe").jam(36, duty=0.5)

    def foreign_under(share):
        mesh._demand.share, mesh._traffic_settled = lambda _: share, False
        return mesh.run(15).agent("a").occupancy.foreign_at(36)

    seen = foreign_under(0.001)
    assert seen > 0.4 and foreign_under(1) > 0.95 * seen
    mesh.air.switch_interferer("36 10", False)
    assert foreign_under(0.001) == 0


def test_a_scan_that_gives_no_figure_ends_the_doubt_that_would_have_it_repeated():
    port = ac_mesh("ab", AT_36).run(5).agent("a").radios[0]
    occupancy, channel = Occupancy("a", [port]), Channel(5, 149)
    occupancy.learn_survey(port, channel, Survey(0.6), True, 0)
    assert occupancy.is_in_doubt(149)
    occupancy.learn_survey(port, channel, Survey(None), True, 1)
    assert not occupancy.is_in_doubt(149)


@pytest.mark.parametrize(("primary_busy", "foreign"), [(0.6, 0), (0.02, 0.6)])
def test_a_burst_that_fills_the_primary_too_is_no_foreign_sender(primary_busy, foreign):
    port = ac_mesh("ab", AT_36).run(5).agent("a").radios[0]
    occupancy, quiet = Occupancy("a", [port]), port.reading
    occupancy.update([], 0)
    for second in 1, 4, 7:
        port.reading = quiet._replace(busy=primary_busy)
        occupancy.update([], second)
        occupancy.learn_survey(port, Channel(5, 44), Survey(0.6), True, second)
    assert occupancy.foreign.get(44, 0) == pytest.approx(foreign, abs=0.02)


def test_a_newcomer_on_a_subchannel_that_was_always_clear_is_looked_at_again_at_once():
    port = ac_mesh("ab", AT_36).run(5).agent("a").radios[0]
    occupancy = Occupancy("a", [port])
    for second, busy in enumerate([0, 0, 0, 0.6]):
        occupancy.learn_survey(port, Channel(5, 44), Survey(busy), True, second)
    assert occupancy.is_in_doubt(44)
