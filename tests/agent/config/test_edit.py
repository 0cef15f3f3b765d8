from pathlib import Path

import pytest

from meshtune_agent.config.edit import Setting, edited
from meshtune_agent.config.file import parse_config
from meshtune_agent.errors import InputError

INSTALLED = Path(__file__).parents[3] / "deploy/openwrt/meshtune/files/etc/config/meshtune"
DFS = Setting("radios", "allow_dfs", True)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("name = 'a'", "name = 'a'\n\n[radios]\nallow_dfs = true\n"),
        ("[radios]\nallow_dfs=false # airport\n", "[radios]\nallow_dfs=true # airport\n"),
        (
            "[radios]\nindoors = true\n\n# Ours.\n[log]\n",
            "[radios]\nindoors = true\n\n# Ours.\nallow_dfs = true\n[log]\n",
        ),
        (
            "# allow_dfs = false\n[ 'radios' ] # mine\n",
            "# allow_dfs = false\n[ 'radios' ] # mine\nallow_dfs = true\n",
        ),
        (
            "[radios]\nchannels = [\n\n36]\n",
            "[radios]\nchannels = [\n\n36]\nallow_dfs = true\n",
        ),
        ("radios.indoors = true\n", "radios.indoors = true\nradios.allow_dfs = true\n"),
        ("radios = {indoors = true}\n", "radios = {indoors = true,allow_dfs = true}\n"),
        ("radios = {}\n", "radios = {allow_dfs = true}\n"),
        (
            "[radios.mesh_ids]\nm0 = 'allow_dfs = false'\n",
            "[radios]\nallow_dfs = true\n\n[radios.mesh_ids]\nm0 = 'allow_dfs = false'\n",
        ),
        ('radios."allow\\u005fdfs" = false\n', 'radios."allow\\u005fdfs" = true\n'),
        (
            "[radios]\n[log]\n[radios.mesh_ids]\nm0 = 'a'\n",
            "[radios]\nallow_dfs = true\n[log]\n[radios.mesh_ids]\nm0 = 'a'\n",
        ),
        (
            "radios.scan = true\nlog.level = 'info'\nradios.indoors = true\n[broker]\n",
            "radios.scan = true\nradios.allow_dfs = true\nlog.level = 'info'\n"
            "radios.indoors = true\n[broker]\n",
        ),
        ("config agent", "config agent\n\nconfig radios 'radios'\n\toption allow_dfs '1'\n"),
        (
            "config radios\n option allow_dfs off; option indoors 1 # hall\n",
            "config radios\n option allow_dfs '1'; option indoors 1 # hall\n",
        ),
        (
            "config radios\n\t#option allow_dfs 0\n\tlist channels 36\n\nconfig log\n",
            "config radios\n\t#option allow_dfs 0\n\tlist channels 36\n\toption allow_dfs '1'\n"
            "\nconfig log\n",
        ),
    ],
)
def test_only_the_key_changes_however_its_table_was_written(before, after):
    assert edited(before, "f", DFS) == after


def test_a_key_of_the_top_goes_before_the_tables():
    after = edited("# Mine.\n[log]\nlevel = 'info'\n", "f", Setting(None, "mode", "radios"))
    assert after == "# Mine.\nmode = \"radios\"\n\n[log]\nlevel = 'info'\n"


def test_a_faulty_value_is_named():
    with pytest.raises(InputError, match=r"^mode: "):
        edited("config agent\n", "f", Setting(None, "mode", "loud"))


def test_the_installed_file_keeps_every_comment():
    before = INSTALLED.read_text()
    after = edited(edited(before, "f", DFS), "f", Setting("gateway", "uplink_mbps", 12.5))
    config = parse_config(after, "f")
    assert (config.radios.allow_dfs, config.gateway.uplink_mbps) == (True, 12.5)
    assert [s for s in after.split("\n") if "#" in s] == [s for s in before.split("\n") if "#" in s]


def test_what_cannot_be_edited_safely_is_left_to_the_operator():
    with pytest.raises(InputError, match=r"set radios\.allow_dfs = true by hand"):
        edited("config radios; config log\n", "f", DFS)


@pytest.mark.parametrize("before", ['mode = "full"\n', "config agent\n\toption mode 'full'\n"])
def test_an_uplink_s_rate_can_be_left_to_be_learnt_and_given_later(before):
    for value, mbps in (("auto", None), (50, 50), ("auto", None)):
        before = edited(before, "f", Setting("gateway", "uplink_mbps", value))
        assert parse_config(before, "f").gateway.uplink_mbps == mbps
