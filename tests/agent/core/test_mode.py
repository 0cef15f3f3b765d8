import pytest

from meshtune_agent.core.commands import ChangeMode
from meshtune_agent.core.events import RadioAction
from tests.agent.core.meshes import Mesh, line


@pytest.mark.parametrize(
    ("has_peer", "answers", "mode"),
    [(False, None, "observe"), (True, None, "full"), (True, False, "observe")],
)
def test_a_static_route_passes_a_trial_only_with_somebody_behind_it(has_peer, answers, mode):
    mesh = Mesh(line(2, a={"agent": False})).power("a", has_peer)
    mesh.readings["b"] = {"base_exit": "mesh0", "base_exit_answers": answers}
    mesh.run(1).agent("b").mode.put_on_trial("observe", mesh.now)
    assert mesh.run(65).agent("b").mode.mode == mode


def test_an_agent_that_is_back_in_observe_deletes_no_peer():
    mesh = Mesh(line(2), [("b", "gateway", 25)]).run(10)
    agent = mesh.agent("b")
    agent.obey(ChangeMode("observe"), mesh.now)
    mesh.run(30).actions.clear()
    # An order brings the review forward, so that none closes the link before it has failed.
    agent.obey(ChangeMode("observe"), mesh.now)
    mesh.run(1)
    agent.hops.open(agent.radios[1], agent.neighbours["a"], "fe80::1:2", mesh.now)
    agent.hops.table[agent.radios[1], agent.neighbours["a"]].assign(1.0, None)
    mesh.kill_agent(mesh.by_name["a"])
    assert "mesh1" in [log["interface"] for log in mesh.run(10).logs("link failed")]
    assert not mesh.did(RadioAction)
