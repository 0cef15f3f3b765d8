import json

import pytest

from meshtune_agent.errors import InputError
from meshtune_controller.scenario_file import read_scenario, scenario_json
from meshtune_controller.scenario_notes import oddities

ROUTERS = [{"id": "no", "x": 0, "y": 0, "gateway": True}, {"id": "010", "x": 80.5, "y": 0}]
CLEAN = {"routers": ROUTERS, "flows": [{"source": "010", "mbps": 5}]}
TOML = """routers = [{id = "no", x = 0, y = 0, gateway = true}, {id = "010", x = 80.5, y = 0}]
[[flows]]
source = "010"
mbps = 5
"""
YAML = """routers:
  - &first {id: no, x: 0, y: 0, gateway: yes}
  - {<<: *first, id: 010, x: 80.5, gateway: false}
flows: [{source: 010, mbps: 5}]
"""


def read(folder, name, text):
    (folder / name).write_text(text)
    return read_scenario(folder / name)


def test_json_toml_and_yaml_say_the_same_and_ids_stay_text(tmp_path):
    scenario = read(tmp_path, "a.json", json.dumps(CLEAN))
    assert scenario == read(tmp_path, "a.toml", TOML) == read(tmp_path, "a.yml", YAML)
    assert scenario == read(tmp_path, "saved.json", scenario_json(scenario))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"routers": ROUTERS * 2}, "'no' appears 2 times"),
        ({"routers": [{"id": "a"}], "flows": []}, r"routers\[0\]: needs x and y"),
        ({"routers": [{"id": "gateway", "x": 0, "y": 0}]}, "reserved"),
        ({"flows": [{"source": "x", "mbps": 1}]}, r"flows\[0\]: there is no router 'x'"),
        ({"flows": [{"source": "010", "mbps": True}]}, "not true or false"),
        ({"flows": [{"source": "010", "mbps": float("inf")}]}, r"flows\[0\].mbps"),
        ({"events": [{"at_s": 1, "action": "interferer_on", "target": "j"}]}, "no interferer 'j'"),
        ({"rooters": []}, "rooters: unknown key"),
        ({"version": 2}, "version"),
    ],
)
def test_a_wrong_scenario_is_refused_with_the_place_and_the_cause(tmp_path, change, cause):
    with pytest.raises(InputError, match=f"a.json: .*{cause}"):
        read(tmp_path, "a.json", json.dumps(CLEAN | change))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.json", "", "empty"),
        ("a.json", '{"routers": [],\n "routers": []}', "appears twice"),
        ("a.json", '{\n"routers": [,]}', "line 2"),
        ("a.json", "[" * 100_000, "nested too deeply"),
        ("a.yaml", "[" * 1000, "nested deeper than 32"),
        ("a.yaml", "&a [*a]", "nested too deeply"),
        (
            "a.yaml",
            "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40)),
            "aliases expand",
        ),
    ],
    ids=lambda value: value[:14],
)
def test_a_broken_or_excessive_file_is_refused(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, name, text)


def test_a_space_copied_from_a_web_page_is_named(tmp_path):
    (tmp_path / "s.yaml").write_text("name:\u00a0lane\nrouters: []\n")
    with pytest.raises(InputError, match="line 1 has a no-break space"):
        read_scenario(tmp_path / "s.yaml")


def test_a_heading_whose_entries_are_commented_out_is_an_empty_list(tmp_path):
    assert read(tmp_path, "a.yaml", YAML + "events:\n  # - {at_s: 1}\n").events == ()


def test_radios_that_are_listed_need_no_count(tmp_path):
    routers = [ROUTERS[0] | {"radio_channels": [[36], [40, 44]]}]
    assert read(tmp_path, "a.json", json.dumps({"routers": routers})).routers[0].radio_count == 2


def test_what_is_legal_but_unlikely_to_be_meant_is_noted(tmp_path):
    assert oddities(read(tmp_path, "a.json", json.dumps(CLEAN))) == []
    odd = {
        "routers": [ROUTERS[0], ROUTERS[1] | {"radio_channels": [[149], [36]]}],
        "interferers": [{"x": 0, "y": 0, "channel": 6}],
        "links": [{"a": a, "b": b, "signal_dbm": -60} for a, b in (("no", "010"), ("no", "010"))],
    }
    notes = oddities(read(tmp_path, "a.json", json.dumps(odd)))
    assert [note.rpartition(": ")[2] for note in notes] == ["010", "6", "no to 010"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"standard": "a", "width_mhz": 40}, "standard a has at most 20 MHz"),
        ({"standard": "n", "width_mhz": 80}, "standard n has at most 40 MHz"),
        ({"width_mhz": 60}, "width_mhz: must be 20, 40, 80 or 160"),
        ({"channels": [36, 42]}, "no 20 MHz channel 42"),
        ({"channels": ["6g37"]}, "6g37 is in 6 GHz, which needs the standard ax"),
        ({"standard": "ax", "channels": ["6g2"]}, "6g1, 6g5"),
        ({"radars": [{"channel": 36}]}, r"radars\[0\]: radar needs a channel from 52 to 144"),
        ({"radars": [{"channel": 52, "routers": ["x"]}]}, "there is no router 'x'"),
        ({"events": [{"at_s": 1, "action": "radar_on", "target": "x"}]}, "no radar 'x'"),
        ({"extra_loss_db": {"3": 5}}, "the bands are 2, 5 and 6, not 3"),
        ({"country": "XX"}, "country"),
        ({"router": {"access_points": [{"radio": 4}]}}, "there is no radio 4"),
        ({"router": {"access_points": [{"radio": 0}] * 2}}, "radio 0 appears 2 times"),
        ({"router": {"access_points": [{"radio": 0, "width_mhz": 40}]}}, "wider than width_mhz"),
        ({"router": {"radio_channels": [[1, 36]]}, "channels": [1, 36]}, "of one band"),
    ],
)
def test_hardware_that_cannot_be_is_refused(tmp_path, change, cause):
    document = CLEAN | {"standard": "ac"} | change
    document["routers"] = [ROUTERS[0] | document.pop("router", {}), ROUTERS[1]]
    with pytest.raises(InputError, match=cause):
        read(tmp_path, "a.json", json.dumps(document))


def test_todays_hardware_reads_alike_from_yaml_and_from_the_json_that_is_written(tmp_path):
    more = """standard: ax
width_mhz: 160
channels: [1, 149, 6g1, 6g233]
legal_dbm: {149: 14, 6g1: 12}
extra_loss_db: {5: 7}
"""
    scenario = read(tmp_path, "a.yaml", YAML + more)
    assert json.loads(scenario_json(scenario))["channels"] == [1, 149, "6g1", "6g233"]
    assert read(tmp_path, "saved.json", scenario_json(scenario)) == scenario
