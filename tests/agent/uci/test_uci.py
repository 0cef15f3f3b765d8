import codecs
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meshtune_agent.config.file import read_config
from meshtune_agent.core.channel import Channel
from meshtune_agent.errors import InputError
from meshtune_agent.uci import syntax
from meshtune_agent.uci.wireless import ConfiguredMesh, configured_meshes, store_channel

INSTALLED = Path(__file__).parents[3] / "deploy/openwrt/meshtune/files/etc/config/meshtune"
WIRELESS = """# On the water tower.
config wifi-device 'radio0'
\toption channel '40' # by hand
\toption htmode 'HT40-'

config wifi-device radio1
    option channel auto
    option disabled 1

config wifi-iface
\toption device 'radio0'
\toption mode 'ap'
\toption key 'hunter2'

config wifi-iface
\toption device 'radio0'
\toption mode 'mesh'
\toption mesh_id 'hill top'

config wifi-iface 'spare'
\toption device 'radio1'
\toption ifname 'mesh1'
\toption mode 'mesh'

config wifi-iface 'fragment'
\toption device 'radio9'
\toption mode 'mesh'
"""
AGENT = """config agent
\toption version 1
\toption mode full
\tlist prefixes 10.1.0.0/24
\tlist prefixes 'fd00:1::/64'
config radios
\toption channels '36 149'
\toption allow_dfs enabled
\tlist mesh_ids 'mesh0=hill = top'
config tls
\toption ca_file /a; option cert_file /b; option key_file /c
config broker
\toption port 2000
config gateway
\toption uplink_mbps 12.5
config cable
\toption interface eth1
config cable
\toption interface wg0
"""
AGENT_TOML = """mode = "full"
prefixes = ["10.1.0.0/24", "fd00:1::/64"]
radios = {channels = [36, 149], allow_dfs = true, mesh_ids = {mesh0 = "hill = top"}}
broker = {port = 2000, tls = {ca_file = "/a", cert_file = "/b", key_file = "/c"}}
gateway = {uplink_mbps = 12.5}
cables = [{interface = "eth1"}, {interface = "wg0"}]
"""


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "file"

    return save


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("bare#comment", "bare"),
        (r"'it'\''s # all; one'", "it's # all; one"),
        (r'"say \"hi\" \\"', 'say "hi" \\'),
        ("'two\nlines'", "two\nlines"),
        ("con\\\ntinued", "continued"),
        (r"'back\slash'", r"back\slash"),
        ("''", None),
    ],
)
def test_unquotes_values_as_uci_does(typed, value):
    (section,) = syntax.parse(f"package p\nconfig kind\n option name {typed}", "f")
    assert section.text("name") == value


def test_a_section_named_twice_is_one_and_the_last_value_wins():
    text = "config a x\noption o 1\noption l 1\nconfig b\nc a x\no o 2\nl l 2"
    assert [s.options for s in syntax.parse(text, "f")] == [{"o": "2", "l": ["1", "2"]}, {}]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("option key hunter2", "line 1: option key comes before any config"),
        ("config a\n\noption key 'hunter2", "line 3: a quote is never closed"),
        ("config a\noption key 'x\ny' hunter2", "line 2: too many words"),
        ("config a\nhunter2", "line 2: a line starts with config"),
        ("config a\noption key=hunter2", "line 2: option needs a name"),
        ("config log x\nconfig b x", "line 2: x already names a log section"),
    ],
)
def test_names_the_line_of_a_mistake_without_quoting_a_key(text, complaint):
    with pytest.raises(InputError, match=f"f: {complaint}") as error:
        syntax.parse(text, "f")
    assert "hunter2" not in str(error.value)


def test_finds_the_mesh_points_of_a_wireless_config(saved):
    assert configured_meshes(saved(WIRELESS)) == [
        ConfiguredMesh("@wifi-iface[1]", "radio0", None, "hill top", 40, enabled=True),
        ConfiguredMesh("spare", "radio1", "mesh1", None, None, enabled=False),
        ConfiguredMesh("fragment", "radio9", None, None, None, enabled=True),
    ]


def test_an_access_point_is_known_by_its_band_and_among_two_of_a_band_by_its_block(saved):
    text = "".join(
        f"config wifi-device {name}\n option channel '{channel}'\n"
        f"config wifi-iface\n option device {name}\n"
        for name, channel in [("low", 6), ("middle", 36), ("high", 149)]
    )
    path = saved(text)
    store_channel(path, "phy0-ap0", "", Channel(2, 1), 11)
    store_channel(path, "phy1-ap0", "", Channel(5, 40, 80), 52)
    assert path.read_text() == text.replace("'6'", "'11'").replace("'36'", "'52'")
    with pytest.raises(InputError, match="cannot tell which radio"):
        store_channel(path, "phy1-ap0", "", Channel(5, 100), 36)


def test_storing_a_channel_changes_nothing_else(saved):
    path = saved(WIRELESS)
    path.chmod(0o640)
    store_channel(path, "phy0-mesh0", "hill top", Channel(5, 40, 40), 149)
    assert path.read_text() == WIRELESS.replace("'40' # by hand", "'149'").replace("40-", "40")
    assert (path.stat().st_mode & 0o777, len(list(path.parent.iterdir()))) == (0o640, 1)


def test_storing_a_channel_tells_the_bands_apart_and_keeps_a_wi_fi_7_width(saved):
    text = "".join(
        f"config wifi-device {name}\n\toption band {band}\n\toption channel '1'\n"
        f"\toption htmode {htmode}\nconfig wifi-iface\n\toption device {name}\n"
        "\toption mode mesh\n\toption mesh_id hill\n"
        for name, band, htmode in [("low", "2g", "EHT20"), ("high", "6g", "EHT320")]
    )
    path = saved(text)
    store_channel(path, "phy0.2-mesh0", "hill", Channel(6, 1, 320), 69)
    assert path.read_text() == "'69'".join(text.rsplit("'1'", 1))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (WIRELESS.replace("hill top", "valley"), "cannot tell which radio"),
        (WIRELESS.replace("# by hand", "; option txpower 5"), "several options on one line"),
    ],
)
def test_a_channel_is_not_stored_on_a_guess(saved, text, complaint):
    path = saved(text)
    with pytest.raises(InputError, match=complaint):
        store_channel(path, "phy0-mesh0", "hill top", Channel(5, 40, 40), 149)
    assert (path.read_text(), len(list(path.parent.iterdir()))) == (text, 1)


@pytest.mark.parametrize(
    "content",
    [AGENT, codecs.BOM_UTF8 + AGENT.replace("\n", " \r\n").encode(), AGENT.encode("utf-16")],
)
def test_the_agents_config_reads_the_same_from_uci_as_from_toml(saved, content):
    assert read_config(saved(content)) == read_config(saved(AGENT_TOML))


def test_the_installed_config_only_observes_and_its_examples_are_valid(saved):
    config = read_config(INSTALLED)
    assert (config.mode, config.log.format, config.gateway) == ("observe", "syslog", None)
    examples = INSTALLED.read_text().replace("#config", "config").replace("#\t", "\t")
    config = read_config(saved(examples.replace("#option", "option").replace("#list", "list")))
    assert config.gateway and config.cables and config.prefixes and config.radios.anchor


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("config radio", "line 1: unknown section radio; use agent, "),
        ("config log\nconfig log", "line 2: a second log section"),
        ("config agent\noption mood full", "line 2: agent: unknown option mood"),
        ("config agent\noption radios m0", "unknown option radios"),
        ("config agent\noption mode all", "mode: Input should be 'observe'"),
        ("config radios\noption allow_dfs maybe", "radios.allow_dfs: "),
    ],
)
def test_refuses_a_wrong_setting(saved, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read_config(saved(text))


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.text(min_size=1))
def test_any_value_survives_being_written(value):
    text = syntax.rewritten("config a x\n\toption o 1\n\toption p 2", "f", "x", {"o": value})
    assert syntax.parse(text, "f")[0].options == {"o": value, "p": "2"}


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.sampled_from([AGENT, WIRELESS]), st.data())
def test_a_damaged_file_is_read_or_refused_in_one_clean_line(tmp_path_factory, text, data):
    junk = st.text(max_size=4) | st.sampled_from([*"'\"\\;#\n ²", "config ", "list ", "9" * 5000])
    for _ in range(data.draw(st.integers(1, 4))):
        at = data.draw(st.integers(0, len(text)))
        text = text[:at] + data.draw(junk) + text[at + data.draw(st.integers(0, 8)) :]
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_text(text)
    for reader in (read_config, configured_meshes):
        try:
            reader(path)
        except InputError as error:
            assert str(error).startswith(f"{path}: ") and str(error).isprintable()
