"""When a router moves."""

from random import Random

import pytest

from meshtune_agent.core.commands import Pause
from meshtune_agent.core.move.gate import Bid, Gate
from meshtune_agent.core.rates.demand import MEMORY_S, Usual
from meshtune_agent.core.view import CellMove, Plan
from meshtune_agent.policies.auto import Auto
from tests.agent.core.meshes import Mesh, line

STEADY, SWINGING = Usual(10, 0), Usual(2.5, 3.75)
MOVES = ("link moved", "cell moved")


def seconds_to_pay(gain_at, usual=STEADY, moves=0, clients=False, disturbed_mbps=10, idle_s=1000):
    """For a router with 10 Mb/s at stake. None if the move is not made within ten minutes."""
    gate = Gate(Random(1))
    gate.notice(usual, {}, set(), 0)
    gate.spend(moves, 0, 0)
    for second in range(600):
        now = idle_s + second
        gate.notice(usual, {}, set(), now)
        if gate.pays(Bid("there", gain_at(second), 10, disturbed_mbps, 2, clients), now):
            return second
    return None


def test_a_large_gain_is_taken_at_once_a_small_one_late_and_one_under_the_margin_never():
    assert [seconds_to_pay(lambda _, mbps=mbps: mbps) for mbps in (11, 1, 0.4)] == [1, 20, None]


def test_a_slow_gain_is_taken_at_a_quiet_moment():
    assert seconds_to_pay(lambda _: 1, disturbed_mbps=0.5) == 1


def test_clients_and_earlier_moves_raise_the_price_and_hours_lower_it_again():
    assert seconds_to_pay(lambda _: 0.9, clients=True) is None
    assert seconds_to_pay(lambda _: 3, moves=5) is None
    assert seconds_to_pay(lambda _: 3, moves=5, idle_s=MEMORY_S) < 10


def test_where_demand_swings_a_gain_must_outlast_the_bursts():
    assert seconds_to_pay(lambda second: 8 * (second % 80 < 20), SWINGING) is None
    assert 60 < seconds_to_pay(lambda _: 8, SWINGING) < 200


def test_a_foreign_sender_is_news_once_and_only_on_a_channel_in_use():
    gate = Gate(Random(1))
    gate.notice(STEADY, {}, {36}, 0)
    heard = [({44: 0.9}, {36}), ({44: 0.9}, {44}), ({36: 0.9}, {36}), ({}, {36}), ({36: 0.9}, {36})]
    news = [bool(gate.notice(STEADY, *each, 10 + i)) for i, each in enumerate(heard)]
    assert news == [False, False, True, False, False]


def test_what_stays_as_it_is_never_becomes_news_again():
    gate = Gate(Random(1))
    news = [gate.notice(SWINGING, {36: 0.9}, {36}, 600 * step) for step in range(144)]
    assert news[0] and not any(news[1:])


def homes(mbps=15, **keys):
    mesh = line(3, radios=3, spacing=190)
    flows = [("gateway", name, mbps, {"on_s": 20, "off_s": 60}) for name in "bc"]
    return Mesh(mesh, flows, **keys)


@pytest.mark.parametrize("fading_db", [0, 3])
def test_homes_that_come_and_go_stop_moving_and_a_jammed_channel_is_still_left(fading_db):
    mesh = homes(fading_db=fading_db).run(400)
    mesh.actions.clear()
    assert not mesh.run(200).logs(*MOVES)

    def busiest():
        return max(mesh.agent("a").radios[1:], key=lambda port: port.mbps)

    mesh.run_to(lambda: busiest().mbps > 5, 200, step=1)
    jammed = busiest().channel.primary
    mesh.jam(jammed, duty=0.9).run(15)
    gateway = mesh.agent("a")
    linked = [port.channel.primary for port in gateway.radios[1:] if gateway.upstream.on(port)]
    assert linked and jammed not in linked


@pytest.mark.parametrize("at_s", [30, 50, 65, 200])
def test_a_fall_in_capacity_is_met_whenever_it_comes(at_s):
    mesh = Mesh(line(2, spacing=60), [("b", "gateway", 40)]).run(at_s)
    mesh.jam(mesh.antenna("b", 1).channel.primary, duty=0.95)
    assert mesh.run(0.9).mbps < 35 and mesh.run(14).mbps > 39


def misled():
    """A mesh that has just made a bad move; what it carried before, and on which channel."""

    class Misled(Auto):
        """It is sure of the other channel, until it has been there."""

        def decide(self, view, rng):
            plan = super().decide(view, rng)
            if not view.cells or mesh.now < 30:
                return plan
            if mesh.logs("cell moved"):
                return Plan(plan.choices)
            return Plan(plan.choices, cell_move=CellMove(view.cells[0], other), gain_mbps=50)

    bands = {name: {"radio_channels": [[36], [40, 149]]} for name in "ab"}
    mesh = Mesh(line(2, spacing=60, **bands), [("b", "gateway", 60)], Misled)
    before, home = mesh.run(29).mbps, mesh.antenna("b", 1).channel.primary
    other = 40 + 149 - home
    mesh.jam(other, duty=0.5)
    mesh.run_to(lambda: mesh.logs("cell moved"), 30, step=1)
    return mesh, before, home


def test_a_paused_router_undoes_no_move():
    mesh, _, _ = misled()
    mesh.agent("a").obey(Pause(True), mesh.now)
    mesh.actions.clear()
    assert not mesh.run(30).logs("move undone", *MOVES)


def test_a_move_that_makes_things_worse_is_undone():
    mesh, before, home = misled()
    mesh.run_to(lambda: mesh.logs("move undone"), 60, step=1)
    assert mesh.run(20).antenna("b", 1).channel.primary == home and mesh.mbps > 0.95 * before


def test_a_long_outage_is_risked_only_for_a_gain_that_has_lasted():
    def waited_s(foreign_at):
        gate = Gate(Random(1))
        for now in range(1000):
            gate.notice(STEADY, {36: 0.7 * (now >= foreign_at)}, {36}, now)
            if now >= foreign_at and gate.pays(Bid("there", 5, 10, 10, 60, False), now):
                return now - foreign_at
        return None

    assert waited_s(foreign_at=100) == 120
    assert waited_s(foreign_at=0) < 5
