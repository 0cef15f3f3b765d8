import pytest

from tests.agent.core.meshes import AT_36, ac_mesh


@pytest.mark.parametrize("at_s", range(30, 36))
def test_an_intent_has_crossed_two_hops_before_its_plan_is_due(at_s):
    mesh = ac_mesh("abc", AT_36, mode="radios").run(at_s)
    turn = mesh.agent("a").author.turn
    turn.ask("a plan", 5.0, mesh.now)
    heard = mesh.run(2.5).agent("c").neighbours["b"].hello
    assert heard.intends_nearby == turn.rank != 0
