import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.events import Join, SetPower
from meshtune_agent.core.moves.transaction import Moves, Phase
from meshtune_agent.core.protocol.messages import UNREACHABLE
from meshtune_agent.core.routing.feasibility import Feasibility
from meshtune_agent.core.routing.upstream import UpstreamLinks
from meshtune_emulation.simulator.faults import Schedule
from meshtune_emulation.simulator.invariants import Invariants, ViolationError
from tests.agent.core.meshes import Mesh, line

SEEDS = range(60)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_invariant_is_broken(seed):
    schedule = Schedule(seed)
    schedule.run()
    assert schedule.tally["route found"]


@pytest.mark.parametrize("seed", range(3, 21))
def test_no_invariant_is_broken_on_802_11ac(seed):
    schedule = Schedule(seed, "ac")
    schedule.run()
    assert schedule.tally["route found"]


@pytest.mark.parametrize(
    ("orders", "cause"),
    [
        ([Join("mesh0", "mesh", Channel(5, 149)), SetPower("mesh0", 20)], "set 20 dBm"),
        ([Join("mesh0", "cell", Channel(5, 44))], "out of its mesh"),
        (
            [Join("mesh0", "mesh", Channel(5, 52)), Join("mesh1", "mesh-149-0", Channel(5, 60))],
            "silenced mesh0 and mesh1",
        ),
    ],
)
def test_the_checks_catch_orders_that_break_the_law_a_bridge_or_both_radios(orders, cause):
    keys = {"standard": "ac", "channels": [36, 149, 44, 52, 60], "country": "DE"}
    mesh = Mesh(line(1), **keys, base_routing="bridged")
    invariants, host = Invariants(mesh), mesh.by_name["a"]
    for order in orders[:-1]:
        invariants.check_action(host, order)
        mesh._act(host, order)
    with pytest.raises(ViolationError, match=cause):
        invariants.check_action(host, orders[-1])


def test_a_seed_replays_exactly():
    first, second = Schedule(7), Schedule(7)
    first.run()
    second.run()
    assert first.story == second.story


def test_the_checks_catch_a_router_that_ignores_its_promises(monkeypatch):
    monkeypatch.setattr(UpstreamLinks, "least_promise", lambda self: UNREACHABLE)
    monkeypatch.setattr(Feasibility, "be_wary", lambda *_: None)
    with pytest.raises(ViolationError, match="loop"):
        for seed in range(300):
            Schedule(seed).run()


def test_the_checks_catch_a_move_that_is_not_rolled_back(monkeypatch):
    def stay(self, move, cause, now):
        move.failure = cause
        self._enter(move, Phase.RETURNING, now)

    monkeypatch.setattr(Moves, "_return", stay)
    with pytest.raises(ViolationError, match="roll"):
        for seed in range(300):
            Schedule(seed).run()
