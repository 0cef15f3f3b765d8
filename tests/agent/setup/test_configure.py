from pathlib import Path

import pytest

from meshtune_agent.setup.configure import Choices, allowances
from meshtune_agent.setup.draft import Draft

INSTALLED = Path(__file__).parents[3] / "deploy/openwrt/meshtune/files/etc/config/meshtune"
SWITCHES = ("allow_dfs", "allow_shared_ap", "scan", "choose_width")
both_formats = pytest.mark.parametrize(
    "fresh", ["mode = 'observe'\n", INSTALLED.read_text()], ids=["toml", "uci"]
)


@pytest.fixture
def set_up(tmp_path):
    def set_up(text, **choices):
        (tmp_path / "config").write_text(text.replace("/etc/meshtune/", ""))
        draft = Draft(tmp_path / "config")
        for setting in allowances(draft.config, Choices(**choices)):
            draft.set(setting)
        return draft

    return set_up


def switched_off(draft):
    return [key for key in SWITCHES if not getattr(draft.config.radios, key)]


@both_formats
def test_a_first_run_allows_everything_and_a_second_changes_nothing(set_up, fresh):
    first = set_up(fresh)
    assert (switched_off(first), first.config.anchor.moves) == ([], "auto")
    assert set_up(first.text).changes == []


@pytest.mark.parametrize("key", SWITCHES)
@pytest.mark.parametrize("form", ["[radios]\n{} = false\n", "config radios\n\toption {} off\n"])
def test_what_the_operator_has_turned_off_stays_off(set_up, key, form):
    assert switched_off(set_up(form.format(key))) == [key]


@pytest.mark.parametrize("moves", ["never", "on_command"])
def test_so_does_a_band_that_is_not_to_move_by_itself(set_up, moves):
    assert set_up(f"anchor.moves = '{moves}'\n").config.anchor.moves == moves


@both_formats
@pytest.mark.parametrize(("choice", "key"), [("dfs", "allow_dfs"), ("scan", "scan")])
def test_a_flag_turns_its_key_off_for_good(set_up, fresh, choice, key):
    for text in fresh, set_up(fresh).text:
        refused = set_up(text, **{choice: False})
        assert key in refused.config.radios.model_fields_set
        assert switched_off(set_up(refused.text)) == [key]


def test_a_key_that_was_deleted_after_a_run_stays_off(set_up):
    text = set_up("").text.replace("allow_dfs = true\n", "")
    assert switched_off(set_up(text)) == ["allow_dfs"]
