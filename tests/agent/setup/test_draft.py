import pytest

from meshtune_agent.config.edit import Setting
from meshtune_agent.config.file import read_config
from meshtune_agent.doctor.config_check import check
from meshtune_agent.errors import InputError
from meshtune_agent.setup.draft import Draft

DFS = Setting("radios", "allow_dfs", True)
MINE = "# On the roof.\nmode = 'full'\nkey_file = 'mesh.key'\n"


def allow(path):
    draft = Draft(path)
    draft.set(DFS)
    draft.save()
    return draft


@pytest.mark.parametrize(
    ("name", "is_uci"), [("agent.toml", False), ("agent.uci", True), ("config/meshtune", True)]
)
def test_a_new_file_is_in_observe_and_in_the_format_that_its_name_suggests(tmp_path, name, is_uci):
    draft = Draft(tmp_path / name)
    draft.set(DFS)
    assert (draft.is_uci, draft.config.mode) == (is_uci, "observe")
    assert not list(tmp_path.iterdir())


def test_a_saved_draft_passes_the_check_and_a_second_run_changes_nothing(tmp_path):
    (path := tmp_path / "agent.toml").write_text(MINE)
    assert allow(path).lacks_key
    assert "is valid: mode full" in check(path)[0] and path.read_text().startswith(MINE)
    files = {each: each.stat().st_mtime_ns for each in tmp_path.iterdir()}
    assert allow(path).changes == []
    assert {each: each.stat().st_mtime_ns for each in tmp_path.iterdir()} == files


def test_a_link_stays_a_link_and_the_file_keeps_its_mode(tmp_path):
    (real := tmp_path / "real.toml").write_text(MINE)
    real.chmod(0o640)
    (link := tmp_path / "agent.toml").symlink_to(real)
    allow(link)
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o640
    assert read_config(real).radios.allow_dfs


def test_a_faulty_key_file_is_refused_and_never_replaced(tmp_path):
    (path := tmp_path / "agent.toml").write_text(MINE)
    (tmp_path / "mesh.key").write_text("half a key")
    with pytest.raises(InputError, match=r"mesh\.key: line 1"):
        allow(path)
    assert (path.read_text(), (tmp_path / "mesh.key").read_text()) == (MINE, "half a key")
