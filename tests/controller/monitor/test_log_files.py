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
TRACEBACK = [
    "Traceback (most recent call last):",
    '  File "service.py", line 9, in run',
    "    radios = {name: ports[name]}",
    "KeyError: 'mesh0'",
]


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
        json.dumps({"_PID": "812", "MESSAGE": list(LINE.encode())}),
        json.dumps({"timestamp": "2026-03-01T12:00:00Z", "host": "mill", "message": f" {LINE}"}),
        json.dumps({"log": [{"msg": f"meshtune[8]: {LINE}", "time": 1, "source": 1}]}, indent=4),
        json.dumps({"log": f"{LINE}\n", "stream": "stdout", "time": "2026-03-01T12:00:00Z"}),
        f"Mar  1 12:00:00 mill python3[812]: {LINE}",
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
        (json.dumps({"MESSAGE": LINE}, indent="\t") + "\n") * 50,
        json.dumps({"log": [{"msg": f"meshtune: {LINE}"}] * 50}, indent=1),
    ],
    ids=["lines", "indented", "export", "two exports", "gzip", "journal", "ubus"],
)
def test_a_file_of_many_pieces_reads_like_a_short_one(tmp_path, monkeypatch, content):
    monkeypatch.setattr(log_text, "PIECE_CHARACTERS", 200)
    assert read(tmp_path, content) == ([READ] * 50, [])


def test_indented_records_are_read_around_one_that_is_cut_short(tmp_path):
    pretty = json.dumps({"MESSAGE": LINE}, indent="\t").replace("\n", " \r\n") + "\n"
    records, (note,) = read(tmp_path, pretty + pretty[:30] + "\n" + pretty + pretty[:9])
    assert records == [READ] * 2 and "2 damaged records; the first is record 2" in note


@pytest.mark.parametrize("more", [{}, {"router": "core-1"}])
def test_another_programs_json_is_no_routers_error(tmp_path, more):
    theirs = json.dumps({"time": RECORD["time"], "level": "error", "event": "disk full"} | more)
    lines = [
        f"Mar  1 11:59:00 mill backup[5]: {theirs}",
        json.dumps({"SYSLOG_IDENTIFIER": "backup", "MESSAGE": theirs}),
        f"Mar  1 11:59:00 mill backup[5]: {theirs[:40]}",
        f"Mar  1 12:00:00 mill meshtune[812]: {LINE}",
    ]
    records, (note,) = read(tmp_path, "\n".join(lines))
    assert records == [READ] and "3 lines that are not an agent's" in note


def logread(second, program, text):
    """From a router whose clock is an hour ahead of UTC."""
    return f"Sun Mar  1 13:00:0{second} 2026 daemon.err {program}: {text}"


def syslog(second, program, text):
    return f"Mar  1 13:00:0{second} mill {program}: {text}"


def journal(second, program, text):
    name, _, pid = program.rstrip("]").partition("[")
    at = {"__REALTIME_TIMESTAMP": f"177236640{second}000000", "PRIORITY": "6"}
    return json.dumps({"SYSLOG_IDENTIFIER": name, "_PID": pid, "MESSAGE": text} | at, indent=1)


def ubus(second, program, text):
    at_ms = 1772366400000 + 1000 * second
    return json.dumps({"msg": f"{program}: {text}", "priority": 27, "source": 1, "time": at_ms})


def prefixed(second, program, text):
    return syslog(second, f"east roof: {program}", text)


def repeated(second, program, text):
    name, _, pid = program.rstrip("]").partition("[")
    return f"<27>1 2026-03-01T12:00:0{second}Z mill {name} {pid or '-'} - - {program}: {text}"


def luci(date):
    return lambda second, program, text: f"[{date.format(second)}] daemon.err: {program}: {text}"


LUCI_DATES = [
    "Mar 1, 2026, 1:00:0{}\u202fPM GMT+1",
    "01.03.2026, 13:00:0{} MEZ",
    "1 mars 2026, 13:00:0{} UTC+1",
    "1.3.2026 klo 14.00.0{} UTC+2",
    "2026年3月1日 GMT+8 20:00:0{}",
]


@pytest.mark.parametrize("date", LUCI_DATES)
def test_a_crash_on_lucis_page_has_its_own_day(tmp_path, date):
    next_day = luci(date.replace("1", "2", 1))
    lines = [next_day(7, "meshtune-agent[812]", text) for text in TRACEBACK]
    (_, crash), _ = read(tmp_path, "\n".join([luci(date)(0, "meshtune[812]", LINE), *lines]))
    assert crash["time"] == 1772366400 + 86_407


@pytest.mark.parametrize(
    "form", [logread, syslog, journal, ubus, prefixed, repeated, *map(luci, LUCI_DATES[:2])]
)
@pytest.mark.parametrize("record_first", [True, False])
def test_a_crash_and_its_supervisors_words_are_errors_of_that_router(tmp_path, form, record_first):
    lines = [form(1, "meshtune-start[812]", text) for text in TRACEBACK]
    lines.insert(2, form(1, "dnsmasq[9]", "  query"))
    lines += [form(2, "other[7]", text) for text in TRACEBACK]
    lines += [
        form(3, "procd", "Instance meshtune::instance1 s in a crash\xa0loop 6 crashes"),
        form(3, "procd", "Instance uhttpd::instance1 s in a crash loop 6 crashes"),
        form(4, "systemd[1]", "meshtune.service: Failed with result 'exit-code'."),
        form(5, "meshtune-start[813]", "meshtune-agent: there is no mesh radio"),
    ]
    lines.insert(0 if record_first else len(lines), form(0, "meshtune[812]", LINE))
    records, (note,) = read(tmp_path, "\n".join(lines))
    errors = [record for record in records if record["level"] == "error"]
    assert [(each["time"] - 1772366400, each["router"], each["event"]) for each in errors] == [
        (1, "mühle", "agent crashed"),
        (3, "mühle", "agent failing"),
        (4, "mühle", "agent failing"),
        (5, "mühle", "agent output"),
    ]
    assert (errors[0]["why"], errors[0]["traceback"]) == ("KeyError: 'mesh0'", TRACEBACK)
    assert "6 lines" in note


def test_a_crash_in_the_agents_own_output_is_dated_by_the_record_before_it(tmp_path):
    (_, crash), notes = read(tmp_path, "\n".join([LINE, *TRACEBACK]))
    assert (crash["time"], crash["traceback"], notes) == (READ["time"], TRACEBACK, [])


def test_an_agent_that_never_got_as_far_as_a_record_goes_by_its_host(tmp_path):
    text = "\n".join(f"2026-03-01T12:00:00+00:00 mill meshtune-agent[8]: {t}" for t in TRACEBACK)
    (crash,), _ = read(tmp_path, text)
    assert (crash["router"], crash["time"], crash["level"]) == ("mill", 1772366400, "error")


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
