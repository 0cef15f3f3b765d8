import stat
from contextlib import suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from meshtune_agent.cli import main
from meshtune_agent.config.file import MAX_BYTES, read_config
from meshtune_agent.config.keys import new_key_line, read_keys
from meshtune_agent.config.schema import Config
from meshtune_agent.errors import InputError

SAMPLE = """mode = "full"
key_file = "mesh.key"
prefixes = ["10.1.0.0/24", "fd00:1::/64"]
[gateway]
uplink_mbps = 50
[[cables]]
interface = "eth1"
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "agent.toml"


def test_an_empty_file_is_a_config_that_only_observes(path):
    path.write_text("")
    assert read_config(path).mode == "observe"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_like_a_clean_one(path, encoding):
    path.write_text(SAMPLE)
    clean = read_config(path)
    path.write_bytes(SAMPLE.replace("\n", "\r\n").encode(encoding))
    assert read_config(path) == clean


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mdoe = 'full'", "mdoe: unknown key"),
        ("mode = 'fast'", "mode: Input should be"),
        ("prefixes = ['10.1.0.1/24']", "prefixes[0]: 10.1.0.1/24 has host bits set"),
        ("[[cables]]\ninterface = 'a\" drop'", "cables[0].interface"),
        ("[gateway]\nuplink_mbps = nan", "gateway.uplink_mbps"),
        ("mode = ", "Invalid value"),
        ("version = 2", "version"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("#" * (MAX_BYTES + 1), "larger than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_check_names_the_file_the_place_and_the_cause(path, capsys, text, cause):
    path.write_text(text)
    assert main(["check", "-c", str(path)]) == 2
    error = capsys.readouterr().err
    assert str(path) in error and cause in error


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("policy = 'glpc'", "glpc"),
        ("[radios]\ndriver = 'none'", "there are no cables"),
        ("[radios]\ndriver = 'emulated'", "needs name and radios.medium_socket"),
        (
            "[broker.tls]\nca_file = 'mesh.key'\ncert_file = 'gone.pem'\nkey_file = 'mesh.key'",
            "broker.tls.cert_file: there is no file",
        ),
    ],
)
def test_check_refuses_what_the_agent_would_not_start_with(path, capsys, text, cause):
    path.with_name("mesh.key").write_text(new_key_line())
    path.write_text(f"key_file = 'mesh.key'\n{text}")
    assert main(["check", "-c", str(path)]) == 2
    error = capsys.readouterr().err
    assert str(path) in error and cause in error


def test_check_notes_what_only_this_machine_may_lack(path, capsys):
    path.with_name("mesh.key").write_text(new_key_line())
    path.write_text("""key_file = 'mesh.key'
        broker.program = 'nope'
        controller = {host = 'noc', password_file = 'pw'}""")
    assert main(["check", "-c", str(path)]) == 0
    notes = capsys.readouterr().out
    assert "the program nope is missing" in notes and "no telemetry will be sent" in notes


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, len(SAMPLE)), st.integers(0, 9), st.binary(max_size=6))
def test_a_damaged_file_is_a_config_or_an_input_error(path, at, cut, filler):
    path.write_bytes(SAMPLE.encode()[:at] + filler + SAMPLE.encode()[at + cut :])
    with suppress(InputError):
        assert isinstance(read_config(path), Config)


def test_keygen_writes_a_private_key_that_check_accepts_and_never_overwrites_it(path, capsys):
    key = path.with_name("mesh.key")
    path.write_text(SAMPLE)
    assert main(["check", "-c", str(path)]) == 2
    assert "keygen" in capsys.readouterr().err
    assert main(["keygen", str(key)]) == 0 == main(["check", "-c", str(path)])
    before = key.read_text()
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    assert main(["keygen", str(key)]) == 2 and key.read_text() == before


def test_a_key_file_may_have_comments_and_its_errors_never_quote_it(path):
    line = new_key_line()
    path.write_text(f"# the new key\n\n  {line.strip()}  # from May\n{new_key_line()}")
    assert len(set(read_keys(path))) == 2
    path.write_text(line[:-3])
    with pytest.raises(InputError, match="line 1") as error:
        read_keys(path)
    assert line[20:40] not in str(error.value)


def test_a_space_copied_from_a_web_page_is_named(path):
    path.write_text('name = "mill"\nmode =\u00a0"full"\n')
    with pytest.raises(InputError, match="line 2 has a no-break space"):
        read_config(path)


def test_the_controllers_files_are_found_beside_the_config(path):
    path.write_text('[controller]\nhost = "noc"\npassword_file = "pw"\nca_file = "/etc/ca.pem"\n')
    far = read_config(path).controller
    assert (far.password_file, str(far.ca_file)) == (path.with_name("pw"), "/etc/ca.pem")
