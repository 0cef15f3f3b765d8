import csv
import json
from pathlib import Path

import pytest

from meshtune_emulation.cli import main
from meshtune_emulation.comparison.ledger import Result
from meshtune_emulation.comparison.studies import Study, Trial
from meshtune_emulation.comparison.summary import summarise
from meshtune_emulation.comparison.tables import show_study

QUICK = ["--jobs", "1", "--seconds", "10"]
LINE = ["line:3", "--flows", "2", "--mbps", "60"]


@pytest.fixture
def compare(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        assert main(["compare", *words]) == status
        return capsys.readouterr()

    return run


def table(name):
    return list(csv.DictReader(Path("comparison", name).read_text().splitlines()))


def test_says_what_a_mesh_would_gain(compare):
    policies = ["--policy", "static", "--policy", "ropim"]
    out, _ = compare("line:6", "--flows", "5", "--mbps", "12", "--runs", "2", *policies, *QUICK)
    static, ropim = table("summary.csv")
    gain_mbps = float(ropim["mbps"]) - float(static["mbps"])
    assert float(ropim["gain_mbps"]) == pytest.approx(gain_mbps, abs=0.01)
    assert f"ropim carries the most: {gain_mbps / float(static['mbps']):.0%} more" in out
    assert Path("comparison/mesh.png").read_bytes().startswith(b"\x89PNG")


def test_promises_nothing_where_no_radio_can_move(compare):
    fixed = {"y": 0, "radio_channels": [[1], [36]]}
    routers = [{"id": str(x), "x": x, "gateway": not x} | fixed for x in (0, 120, 240)]
    flows = [{"source": "gateway", "target": name, "mbps": 30} for name in ("120", "240")]
    Path("m.json").write_text(json.dumps({"routers": routers, "flows": flows, "channels": [1, 36]}))
    out, _ = compare("m.json", "--mode=radios", "--policy=auto", "--runs=1", *QUICK)
    assert [row["policy"] for row in table("summary.csv")] == ["none", "auto"]
    assert "Nothing carries more than the mesh with no agent." in out


def test_several_meshes_are_weighed_against_the_first(compare):
    for name, mbps in (("slow.json", 2), ("fast.json", 5)):
        routers = [{"id": "a", "x": 0, "y": 0, "gateway": True, "uplink_mbps": mbps}]
        routers.append({"id": "b", "x": 50, "y": 0})
        flows = [{"source": "gateway", "target": "b", "mbps": 10}]
        Path(name).write_text(json.dumps({"routers": routers, "flows": flows}))
    out, _ = compare("slow.json", "fast.json", "--policy=none", "--runs=1", *QUICK)
    assert [(row["study"], row["mbps"]) for row in table("summary.csv")] == [
        ("mesh", "2.0"),
        ("mesh2", "5.0"),
    ]
    assert "more than 5.0 Mb/s; none has 100% of that." in out
    assert "5.0 (+150%)" in out and Path("comparison/mesh2.png").exists()


@pytest.mark.parametrize(("delay_ms", "is_said"), [(110, True), (12, False)])
def test_the_verdict_names_a_much_longer_delay(capsys, delay_ms, is_said):
    def result(mbps, delay_ms):
        return Result(mbps=mbps, delivery=1, delay_ms=delay_ms, jain=1, settled_s=0, moves=0)

    results = {Trial("m", 1, "a", 1): result(10, 10), Trial("m", 1, "b", 1): result(14, delay_ms)}
    show_study(Study("m", "m", "routers", [1], None), summarise(results))
    assert ("but its delay is 110 ms in place of 10." in capsys.readouterr().out) == is_said


def test_the_runs_of_one_mode_are_not_taken_for_anothers(compare):
    def mbps(mode):
        compare(*LINE, "--mode", mode, "--policy=static", "--runs=1", *QUICK)
        return [float(row["mbps"]) for row in table("summary.csv")]

    (alone, observing), (_, routing) = mbps("observe"), mbps("full")
    assert alone == observing < routing


def test_figures_that_are_measured_from_another_time_are_another_runs(compare):
    routers = [{"id": "a", "x": 0, "y": 0, "gateway": True}, {"id": "b", "x": 50, "y": 0}]
    parts = {"routers": routers, "flows": [{"source": "b", "mbps": 10}]}
    events = [{"at_s": 4.9, "action": "router_down", "target": "b"}]
    Path("m.json").write_text(json.dumps(parts | {"events": events}))
    for start, mbps in ((0, 4), (5, 0)):
        out, _ = compare(
            "m.json", "--policy=none", f"--measure-from={start}", "--runs=1", "--json", *QUICK
        )
        answer = json.loads(out)
        assert (answer["rows"][0]["mbps"], answer["bound_mbps"]) == (mbps, {"mesh": 10})


def test_draws_both_figures(compare):
    points = ["--flow-counts", "1,2", "--router-counts", "4,6"]
    out, _ = compare(*points, "--policy", "ropim", "--runs", "2", "--json", *QUICK)
    result = json.loads(out)
    places = [(row["study"], row["point"], row["runs"]) for row in result["rows"]]
    assert places == [("flows", 1, 2), ("flows", 2, 2), ("routers", 4, 2), ("routers", 6, 2)]
    stems = [Path(file).stem for file in result["files"]]
    assert stems == ["summary", "runs", "cuts", "flows", "routers"]
    assert len(table("runs.csv")) == 8


def test_resumes_past_a_torn_line_and_gives_the_same_in_parallel(compare):
    words = [*LINE, "--sweep", "glcp:tau=1,9", "--runs", "2", "--seconds", "6"]
    compare(*words, "--jobs", "1")
    whole, ledger = table("runs.csv"), Path("comparison/ledger.jsonl")
    ledger.write_text("\n".join(ledger.read_text().split("\n")[:3])[:-20])
    _, err = compare(*words, "--jobs", "2")
    assert err.splitlines() == [f"{done} of 4 runs" for done in (1, 2, 3, 4)]
    assert table("runs.csv") == whole
    assert compare(*words).err == "4 of 4 runs\n"
    paired = [(f"glcp:tau={tau}", seed) for seed in "12" for tau in (1, 9)]
    assert [(row["policy"], row["seed"]) for row in whole] == paired


def test_runs_an_edited_policy_again_and_reports_its_errors_as_text(compare):
    source = "class P:\n    def decide(self, view, rng): raise ValueError('[red]{}')"
    for word in ("first", "second"):
        Path("=$p$.py").write_text(source.format(word))
        _, err = compare(*LINE, "--policy==$p$.py:P", "--runs", "1", *QUICK, status=1)
        assert f"failed at times: ValueError: [red]{word}" in err
    assert table("summary.csv")[0]["policy"] == "'=$p$.py:P"


CRASH = """class P:
    def decide(self, view, rng):
        return self.share(0)

    def share(self, links):
        return 1 / links
"""


def test_a_crash_is_shown_with_its_lines_and_its_row_is_marked(compare, capsys):
    Path("crash.py").write_text(CRASH)
    words = [*LINE, "--policy=static", "--policy=crash.py:P", "--runs=1", *QUICK]
    # The second time it comes from the ledger.
    for _ in range(2):
        out, err = compare(*words, status=1)
        assert 'crash.py", line 6, in share\n    return 1 / links\nZeroDivisionError' in err
        assert "FAILED: it crashed" in out
    assert [row["failed"] for row in table("summary.csv")] == ["0", "1"]
    assert "carries" not in out
    assert main(["simulate", *LINE, "--policy=crash.py:P"]) == 1
    out, err = capsys.readouterr()
    assert not out and err.count("line 3, in decide") == 1
    assert main(["simulate", *LINE, "--policy=crash.py:P", "--json"]) == 1
    result = json.loads(capsys.readouterr().out)
    assert "ZeroDivisionError" in result["failure"] and "mbps" not in result


def test_a_policy_that_fails_to_load_is_refused_with_the_line(compare):
    Path("bad.py").write_text("import math\nmath.sqrt(-1)\n")
    assert "bad.py, line 2)" in compare("street", "--policy=bad.py:P", status=2).err


def test_a_mesh_that_delivers_nothing_is_a_warning(compare):
    words = ["line:2", "--spacing=5000", "--policy=none", "--runs=1", "--json", *QUICK]
    assert "none of the traffic arrives" in json.loads(compare(*words).out)["warnings"][0]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--radios", "2"], "name it too"),
        (["street", "--figure", "1"], "do not go with a mesh"),
        (["street", "--flows", "0"], "no traffic"),
        (["--sweep", "glcp"], "like glcp:tau=1,2,3"),
        (["--sweep", "glcp:tau=1,x"], "tau must be a number"),
        (["--policy", "ropim:paths=2"], "no parameters"),
        (["street", "--policy", "ropim", "--mode", "radios"], "in mode full"),
        (["street", "--policy", "ropim", "--standard", "ac"], "only for the standard a"),
        (["street", "--cluster", ""], "needs a scheduler's address"),
        (["street", "--measure-from", "5"], "needs --seconds"),
        (["--out", "/dev/null/x"], "Not a directory"),
    ],
)
def test_refuses_before_it_runs_anything(compare, words, cause):
    assert cause in compare(*words, status=2).err
    assert not Path("comparison").exists()
