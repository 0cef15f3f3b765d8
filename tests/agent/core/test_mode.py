import pytest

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
