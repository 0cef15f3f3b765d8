import json

import pytest

from meshtune_controller.scenario_file import read_scenario
from meshtune_emulation.cli import main
from tests.controller.topology.meshes import TOWN, load, saved


def test_json_lists_every_island(tmp_path, capsys):
    assert main(["topology", str(saved(tmp_path, TOWN)), "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["islands"] == [["a", "b", "c"], ["d", "e"]]
    assert [link["kind"] for link in answer["links"]] == ["wifi"] * 3 + ["cable"]
    assert len(answer["routers"]) == 5


def test_a_saved_scenario_is_the_mesh_that_other_commands_load(tmp_path):
    town, out = saved(tmp_path, TOWN), tmp_path / "out.json"
    assert main(["topology", str(town), "--island", "1", "--save", str(out)]) == 0
    assert read_scenario(out) == load(town)[0]


def test_the_file_being_read_is_never_overwritten(tmp_path):
    town = saved(tmp_path, TOWN)
    assert main(["topology", str(town), "--save", str(town)]) == 2
    assert json.loads(town.read_text()) == TOWN


@pytest.mark.parametrize("placed", [{}, {"x": 0, "y": 0}])
def test_names_stay_text_in_the_terminal_and_the_picture(tmp_path, capsys, placed):
    routers = [{"id": "a", "name": "\x1b[2J$\\x$<b>"} | placed, {"id": "b", "x": 9, "y": 0}]
    mesh = saved(tmp_path, {"routers": routers, "links": [{"a": "a", "b": "b", "signal_dbm": -70}]})
    assert main(["topology", str(mesh), "--draw", str(tmp_path / "mesh.svg")]) == 0
    assert "\x1b" not in capsys.readouterr().out
    assert "\\x1b[2J$\\x$&lt;b&gt;" in (tmp_path / "mesh.svg").read_text()
