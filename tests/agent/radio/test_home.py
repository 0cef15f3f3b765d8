from dataclasses import replace

import pytest

from meshtune_agent.radio import home
from meshtune_agent.radio.hardware import Tuning

ALONE = home.Home(7, Tuning(5180, 40, 5190), "village", 23, 100, {"mesh_ttl": 5}, "cell")
HOMES = {
    "m1": ALONE,
    "m2": replace(ALONE, access_point=Tuning(5180, 80, 5210), basic_mbps=(5.5, 12)),
}
VERSION_1 = """{"version": 1, "radios": {"m1": {"ifindex": 7, "tuning": [5180, 40, 5190, true],
    "mesh_id": "village", "power_dbm": 23, "beacon_tu": 100, "parameters": {"mesh_ttl": 5},
    "joined_id": "cell"}}}"""


def test_is_read_back_and_leaves_no_file_when_empty(tmp_path):
    path = tmp_path / "run" / "radios.json"
    home.save(path, HOMES)
    assert home.load(path) == HOMES
    home.save(path, {})
    assert list(path.parent.iterdir()) == []


def test_the_first_version_still_opens(tmp_path):
    (tmp_path / "radios.json").write_text(VERSION_1)
    assert home.load(tmp_path / "radios.json") == {"m1": ALONE}


@pytest.mark.parametrize(
    "text", ["", "[]", '{"version": 4, "radios": {}}', '{"version": 1, "radios": {"m": {}}}']
)
def test_a_damaged_or_newer_file_counts_as_none(tmp_path, text):
    (tmp_path / "radios.json").write_text(text)
    assert home.load(tmp_path / "radios.json") == {}
