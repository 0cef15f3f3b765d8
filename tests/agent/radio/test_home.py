import pytest

from meshtune_agent.radio import home
from meshtune_agent.radio.hardware import Tuning

HOMES = {"m1": home.Home(7, Tuning(5180, 40, 5190), "village", 23, 100, {"mesh_ttl": 5}, "cell")}


def test_is_read_back_and_leaves_no_file_when_empty(tmp_path):
    path = tmp_path / "run" / "radios.json"
    home.save(path, HOMES)
    assert home.load(path) == HOMES
    home.save(path, {})
    assert list(path.parent.iterdir()) == []


@pytest.mark.parametrize(
    "text", ["", "[]", '{"version": 2}', '{"version": 1, "radios": {"m": {}}}']
)
def test_a_damaged_or_newer_file_counts_as_none(tmp_path, text):
    (tmp_path / "radios.json").write_text(text)
    assert home.load(tmp_path / "radios.json") == {}
