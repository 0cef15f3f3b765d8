"""Files within the limits on size cannot take the machine's memory."""

import json
import subprocess
import sys

import pytest

from meshtune_agent.config.file import parse_config
from meshtune_agent.errors import InputError
from meshtune_controller.documents import read_document
from meshtune_controller.scenario_file import parse_scenario

MOST_BYTES = 400 * 2**20
FILES = {
    "empty routers.json": (lambda: '{"routers":[%s{}]}' % ("{}," * 10**7), "too many values"),
    "fewer.json": (lambda: '{"routers":[%s{}]}' % ("{}," * 10**6), "routers[0].id: Field required"),
    "inner.json": (
        lambda: json.dumps({"routers": [{"id": "a", "radio_channels": [["x"] * 10**6]}]}),
        "routers[0].radio_channels[0][0]",
    ),
    "key.toml": (lambda: "a." * 40_000 + "a = 1", "line 1: a key has more than 32 parts"),
}
READER = f"""import pathlib, resource, sys
from meshtune_controller.scenario_file import read_scenario
resource.setrlimit(resource.RLIMIT_DATA, ({MOST_BYTES}, {MOST_BYTES}))
read_scenario(pathlib.Path(sys.argv[1]))"""


@pytest.mark.parametrize("name", FILES)
def test_a_file_of_countless_faults_is_refused_with_the_first(tmp_path, name):
    content, cause = FILES[name]
    (tmp_path / name).write_text(content())
    command = [sys.executable, "-c", READER, tmp_path / name]
    last = subprocess.run(command, capture_output=True, text=True).stderr.splitlines()[-1]
    assert "InputError" in last and cause in last


def test_a_large_sound_scenario_is_read_whole_and_still_checked_across_its_parts():
    routers = [{"id": f"r{n}", "x": n, "y": 0} for n in range(6000)]
    assert len(parse_scenario({"routers": routers}, "big").routers) == 6000
    with pytest.raises(InputError, match="nobody"):
        parse_scenario({"routers": routers, "cables": [{"a": "r0", "b": "nobody"}]}, "big")


@pytest.mark.parametrize("form", ["[%s]", "[[%s]]", "x = {y = 1, %s = 1}", "\n  %s = 1"])
@pytest.mark.parametrize("part", ["a", ' "a.\\"" ', "'a'"])
def test_a_long_key_is_refused_wherever_it_stands_in_a_config(form, part):
    with pytest.raises(InputError, match="more than 32 parts"):
        parse_config(form % ".".join([part] * 33), "agent.toml")


def test_dots_in_numbers_and_text_are_no_key(tmp_path):
    (tmp_path / "a.toml").write_text(f'a = {[1.5] * 99}\nb = ["x", "{"a." * 99}"]')
    assert len(read_document(tmp_path / "a.toml")["a"]) == 99


def test_a_list_whose_items_are_all_wrong_is_not_also_called_empty():
    with pytest.raises(InputError, match=r"^a: routers\[0\].radio_count: [^;]*8$"):
        parse_scenario({"routers": [{"id": "r", "radio_count": 9}]}, "a")
    with pytest.raises(InputError, match=r"routers: .* at least 1"):
        parse_scenario({"routers": []}, "a")
