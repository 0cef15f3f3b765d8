import json

import pytest
from matplotlib import font_manager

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


def test_yaml_holds_the_same_mesh_as_json_whatever_the_names(tmp_path):
    sites = saved(tmp_path, "id,x,y\nnull,0,0\n007,50,0\nno,0,50\n屋顶: 1,50,50\n", "s.csv")
    files = [tmp_path / "mesh.json", tmp_path / "mesh.yaml"]
    for file in files:
        assert main(["topology", str(sites), "--country", "de", "--save", str(file)]) == 0
    assert read_scenario(files[0]) == read_scenario(files[1])
    assert files[1].read_text().startswith("version: 1\n")
    assert read_scenario(files[1]).country == "DE"


def test_an_unknown_country_is_refused_with_what_to_give(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["topology", "line:2", "--country", "UK"])
    assert "'UK' are not known; give a code such as DE, GB" in capsys.readouterr().err


@pytest.mark.filterwarnings("error:Glyph")
def test_a_picture_finds_a_font_for_each_name_or_numbers_it(tmp_path, capsys, monkeypatch):
    stix = font_manager.findfont("STIXGeneral")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [stix])
    # Of these two, that font has the first, and the usual one neither.
    sites = saved(tmp_path, "id,x,y\n\u2316,0,0\n屋顶,50,0\n", "屋.csv")
    assert main(["topology", str(sites), "--draw", str(tmp_path / "mesh.png")]) == 0
    assert "the picture has numbers: [1] 屋顶. " in capsys.readouterr().err


def test_a_long_name_is_cut_in_the_middle_with_a_sign(tmp_path):
    sites = saved(tmp_path, "id,x,y\ncommunity-centre-main-roof-north,0,0\n屋顶,50,0\n", "s.csv")
    assert main(["topology", str(sites), "--draw", str(tmp_path / "mesh.svg")]) == 0
    picture = (tmp_path / "mesh.svg").read_text()
    assert ">community-centr…of-north<" in picture and ">屋顶<" in picture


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


@pytest.mark.parametrize(
    ("text", "name", "called"),
    [
        ("PK", "sites.xlsx", "a workbook"),
        ("[B.A.T.M.A.N. adv 2023.1, MainIF/MAC: mesh0]", "o.txt", "a table of batctl"),
        ('{ "primary" : "0a:00" }\n{ "primary" : "0b:00" }', "vis.json", "format json"),
        ("<!DOCTYPE html><html>", "meshviewer.json", "a web page"),
        ('<?xml version="1.0"?>\n<gpx>', "sites.gpx", "GPX"),
        ('{"nodes": [{"id": "a", "status": {}}]}', "nodelist.json", "nodelist.json"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, capsys, text, name, called):
    assert main(["topology", str(saved(tmp_path, text, name))]) == 2
    assert f"{called}, which meshtune does not read" in capsys.readouterr().err


def _star(leaves, loners):
    nodes = [{"id": i, "gateway": i == 0} for i in range(1 + leaves + loners)]
    return {"nodes": nodes, "links": [{"source": 0, "target": i + 1} for i in range(leaves)]}


@pytest.mark.parametrize(
    ("document", "warning"),
    [
        (_star(1, 3), "3 of 5 routers have no way to a gateway"),
        (_star(0, 3), "no two of the 4 routers have a Wi-Fi link"),
        (_star(50, 0), "these have over 40 Wi-Fi neighbours"),
    ],
)
def test_a_map_that_cannot_be_right_is_a_warning_at_the_top(tmp_path, capsys, document, warning):
    assert main(["topology", str(saved(tmp_path, document))]) == 0
    assert capsys.readouterr().out.startswith(f"Warning: {warning}")
    main(["topology", str(saved(tmp_path, document)), "--json"])
    assert warning in json.loads(capsys.readouterr().out)["warnings"][0]


def test_a_sound_map_has_no_warning_and_a_mesh_of_gateways_has_one(tmp_path, capsys):
    words = ["simulate", str(saved(tmp_path, TOWN)), "--seconds", "1"]
    assert main(words) == 0
    assert "warning" not in capsys.readouterr().err
    assert main([*words, "--gateway", "d", "--gateway", "e"]) == 0
    assert capsys.readouterr().err.startswith("warning: no traffic crosses this mesh")


def test_a_list_that_is_mostly_out_of_range_is_a_warning(tmp_path, capsys):
    sites = saved(tmp_path, "x,y\n0,0\n90,0\n1000,0\n2000,0\n3000,0\n", "s.csv")
    assert main(["simulate", str(sites), "--seconds", "1", "--json"]) == 0
    assert "only 2 of 5 sites" in json.loads(capsys.readouterr().out)["warnings"][0]
