import gzip
import json

import pytest

from meshtune_agent.errors import InputError
from meshtune_controller.monitor import log_text
from meshtune_controller.monitor.log_files import read_log

RECORD = {
    "time": "2026-03-01T12:00:00.5Z",
    "level": "info",
    "router": "mühle",
    "event": "link moved",
}
LINE = json.dumps(RECORD)
READ = RECORD | {"time": 1772366400.5}


def read(tmp_path, content):
    path, notes = tmp_path / "log", []
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(read_log(path, notes)), notes


@pytest.mark.parametrize(
    "content",
    [
        f"\ufeff{LINE}\r\n\r\n",
        f"Sun Mar  1 12:00:00 2026 daemon.info meshtune[812]: {LINE}\n",
        f"Mar  1 12:00:00 mill meshtune[812]: {LINE}",
        f'<30>1 2026-03-01T12:00:00Z mill meshtune 812 - [origin ip="10.0.0.1"] {LINE}',
        json.dumps({"_PID": "812", "MESSAGE": LINE}),
        json.dumps([RECORD], indent=2),
        json.dumps({"version": 1, "events": [RECORD]}),
        json.dumps(RECORD | {"time": "2026-03-01T13:00:00.5+01:00"}),
        json.dumps(RECORD | {"router": "mu\u0308hle", "event": "link\u00a0moved"}),
        gzip.compress(LINE.encode()),
        bytes(64) + LINE.encode(),
        json.dumps(RECORD, ensure_ascii=False).encode("utf-16"),
    ],
)
def test_every_usual_form_reads_alike(tmp_path, content):
    assert read(tmp_path, content) == ([READ], [])


@pytest.mark.parametrize(
    "content",
    [
        f"{LINE}\r\n" * 50,
        json.dumps([RECORD] * 50, indent=2),
        json.dumps({"version": 1, "events": [RECORD] * 50, "cursor": 50}),
        (json.dumps({"version": 1, "events": [RECORD] * 25}) + "\n") * 2,
        gzip.compress(bytes(20_000) + f"{LINE}\n".encode() * 50),
    ],
    ids=["lines", "indented", "export", "two exports", "gzip"],
)
def test_a_file_of_many_pieces_reads_like_a_short_one(tmp_path, monkeypatch, content):
    monkeypatch.setattr(log_text, "PIECE_CHARACTERS", 200)
    assert read(tmp_path, content) == ([READ] * 50, [])


def test_a_line_without_end_is_left_out_and_the_next_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(log_text, "PIECE_CHARACTERS", 200)
    records, (note,) = read(tmp_path, f"{LINE}\n{'x' * 5000}\n{LINE}")
    assert records == [READ] * 2 and "line 2: it is longer than" in note


def test_what_is_left_out_is_counted_and_the_first_damage_is_placed(tmp_path):
    lines = [b"kernel: \xff {oops", LINE.encode(), LINE[:50].encode(), b'dnsmasq: {"a": 1}']
    records, notes = read(tmp_path, b"\n".join(lines))
    assert records == [READ]
    assert "1 damaged" in notes[0] and "line 3: it is cut short" in notes[0]
    assert "2 lines" in notes[1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("12:00:00 info    link moved", "no agent's records"),
        (json.dumps(RECORD | {"time": "01/03/2026"}), "record 1: the time '01/03/2026'"),
        (json.dumps(RECORD | {"level": 3}), "the level must be"),
        (LINE[:-1] + ',"a":' + "[" * 100_000, "nested too deeply"),
        (json.dumps(RECORD | {"event": None}), "names no event"),
        (json.dumps([RECORD], indent=1)[:-2], "line 7: Expecting"),
        (gzip.compress(LINE.encode())[:-12], "ended before"),
        (b"syslog: " + LINE.encode().replace(b"moved", b"m\xfcved"), "not UTF-8"),
    ],
    ids=["text", "time", "level", "nesting", "event", "indented", "gzip", "stray byte"],
)
def test_a_file_with_nothing_to_read_is_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)
