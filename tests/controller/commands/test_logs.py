import json
import os
import subprocess
import tracemalloc

import pytest

from meshtune_controller.monitor import log_text
from meshtune_emulation.cli import main
from tests.controller.monitor.rig import HOSTILE, MESHTUNE


@pytest.fixture
def files(tmp_path):
    records = {
        "mill": [(1, "info", "link moved"), (4, "error", "policy failed")],
        HOSTILE: [(2, "warning", "route lost"), (3, "info", "link moved")],
    }
    for number, (router, events) in enumerate(records.items()):
        lines = [
            {"time": f"2026-03-01T12:0{m}:00Z", "level": level, "router": router, "event": event}
            for m, level, event in events
        ]
        (tmp_path / f"{number}.log").write_text("\n".join(map(json.dumps, lines)))
    return [str(tmp_path / "0.log"), str(tmp_path / "1.log")]


@pytest.mark.parametrize(
    ("options", "minutes"),
    [
        ("", "1234"),
        ("--router mill", "14"),
        ("--level warning", "24"),
        ("--event link_moved", "13"),
        ("--since 2026-03-01T12:02Z --until 2026-03-01T13:03+01:00", "23"),
        ("-n 1", "4"),
    ],
)
def test_files_are_merged_by_time_and_filtered(files, capsys, options, minutes):
    assert main(["logs", *files, "--json", *options.split()]) == 0
    assert "".join(e["time"][15] for e in json.loads(capsys.readouterr().out)["events"]) == minutes


def test_a_name_beyond_the_locale_is_spelled_out(tmp_path):
    record = {"time": "2026-03-01T12:00:00Z", "level": "info", "router": "mühle", "event": "e"}
    (log := tmp_path / "log").write_text(json.dumps(record))
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run([*MESHTUNE, "logs", log], env=ascii_only, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"") and b"m\\xfchle" in done.stdout


def test_a_log_is_never_held_in_memory(files, tmp_path, capfd, monkeypatch):
    monkeypatch.setattr(log_text, "PIECE_CHARACTERS", 10_000)
    record = {"time": "2026-03-01T12:00:00Z", "level": "info", "event": "e", "why": "x" * 1000}
    (log := tmp_path / "long.log").write_text(f"{json.dumps(record)}\n" * 3000)
    main(["logs", *files])
    tracemalloc.start()
    main(["logs", str(log)])
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < log.stat().st_size / 4
    assert capfd.readouterr().out.count("x\n") == 3000


def test_its_own_json_reads_back_as_the_same_text(files, tmp_path, capsys):
    main(["logs", *files, "--json"])
    (tmp_path / "saved.json").write_text(capsys.readouterr().out)
    main(["logs", *files])
    direct = capsys.readouterr().out
    main(["logs", str(tmp_path / "saved.json")])
    assert capsys.readouterr().out == direct
    assert [line.isprintable() for line in direct.split("\n")] == [True] * 5
