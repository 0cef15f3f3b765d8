import pytest

from meshtune_agent.core.moves.transaction import Moves, Phase
from meshtune_agent.core.protocol.messages import UNREACHABLE
from meshtune_agent.core.routing.feasibility import Feasibility
from meshtune_agent.core.routing.upstream import UpstreamLinks
from meshtune_emulation.simulator.faults import Schedule
from meshtune_emulation.simulator.invariants import ViolationError

SEEDS = range(60)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_invariant_is_broken(seed):
    schedule = Schedule(seed)
    schedule.run()
    assert schedule.tally["route found"]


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
