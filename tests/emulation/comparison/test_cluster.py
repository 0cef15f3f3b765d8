"""`compare` on a real Dask cluster, in a network namespace that has only its loopback."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from meshtune_agent.errors import HostError
from meshtune_controller.generators import random_mesh
from meshtune_emulation.cli import main
from meshtune_emulation.comparison.runs import Run, make_as_sent
from tests.agent.namespace import printed_by
from tests.emulation.inside import MESHTUNE, ROOT

SCHEDULER = "tcp://127.0.0.1:8786"
ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
STUDY = [
    *("compare", "line:4", "--mbps", "20", "--runs", "3", "--seconds", "8", "--json"),
    *("--policy", "glcp", "--policy", "mine.py:Roomiest:headroom=1.5", "--policy", "mine.py:Crash"),
]
# The doomed worker stays in the middle of a run until it is killed.
POLICIES = """

import os, pathlib, time
if "DOOMED" in os.environ:
    pathlib.Path(os.environ["DOOMED"]).touch()
    time.sleep(250)

class Crash:
    def decide(self, view, rng):
        raise KeyError("oops")
"""


@pytest.fixture(scope="module")
def seen():
    return printed_by("tests.emulation.comparison.test_cluster")


@pytest.mark.live
def test_a_cluster_that_loses_a_worker_midway_gives_the_local_results(seen):
    assert seen["was_running"]
    assert seen["cluster"]["runs"] == seen["local"]["runs"]
    assert seen["cluster"]["rows"] == seen["local"]["rows"]
    assert [row["failed"] for row in seen["cluster"]["rows"]] == [0, 0, 3]
    assert "in decide\n    raise KeyError" in seen["cluster"]["errors"]
    assert 'File "mine.py"' in seen["cluster"]["errors"]
    assert seen["resumed"].startswith("9 of 9 runs")


def test_a_worker_with_other_code_refuses():
    with pytest.raises(HostError, match="another version"):
        make_as_sent(Run(random_mesh(2, seed=1), "glcp", "other code", 1, 1, "full"), None)


@pytest.mark.parametrize("address", ["127.0.0.1", "foo://127.0.0.1:9", "missing.json"])
def test_a_malformed_address_is_refused(tmp_path, capsys, address):
    assert main(["compare", "street", "--cluster", address, "--out", str(tmp_path)]) == 2
    assert f"--cluster {address}: " in capsys.readouterr().err


def test_without_dask_the_extra_is_named(monkeypatch, tmp_path, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(["compare", "street", "--cluster", SCHEDULER, "--out", str(tmp_path)]) == 1
    assert "meshtune[dask]" in capsys.readouterr().err


def _results(study, out):
    answer, errors = study.communicate()
    assert study.returncode == 1, errors
    runs = Path(out, "runs.csv").read_text()
    return {"rows": json.loads(answer)["rows"], "runs": runs, "errors": errors}


def _run_studies(stack, home, elsewhere):
    def start(command, **options):
        command = ["setpriv", "--pdeathsig", "KILL", *command]
        process = stack.enter_context(subprocess.Popen(command, text=True, **options))
        stack.callback(process.kill)
        return process

    def dask(*words, **environment):
        command = [sys.executable, "-m", "dask", *words, *ON_LOOPBACK]
        return start(command, cwd=elsewhere, env=os.environ | environment, stdout=sys.stderr)

    def study(out, *words):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return start([*MESHTUNE, *STUDY, "--out", home / out, *words], cwd=home, **pipes)

    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    policy = Path(shutil.copy(ROOT / "docs/examples/roomiest.py", home / "mine.py"))
    policy.write_text(policy.read_text() + POLICIES)
    worker = ["worker", SCHEDULER, "--nthreads=1", "--no-nanny", "--local-directory", elsewhere]
    dask("scheduler", "--port=8786")
    doomed = dask(*worker, DOOMED=str(elsewhere / "stuck"))
    remote = study("cluster", "--cluster", SCHEDULER)
    local = _results(study("local", "--jobs=1"), home / "local")
    while not (elsewhere / "stuck").exists():
        assert remote.poll() is None, remote.stderr.read()
        time.sleep(0.05)
    dask(*worker)
    # The first run is done. Wait until the second worker has done one too.
    while not remote.stderr.readline().startswith("2 of 9"):
        assert remote.poll() is None
    was_running = remote.poll() is None
    doomed.kill()
    cluster = _results(remote, home / "cluster")
    resumed = _results(study("cluster", "--jobs=1"), home / "cluster")["errors"]
    return {"local": local, "cluster": cluster, "resumed": resumed, "was_running": was_running}


if __name__ == "__main__":
    with ExitStack() as stack:
        folders = [Path(stack.enter_context(tempfile.TemporaryDirectory())) for _ in range(2)]
        print(json.dumps(_run_studies(stack, *folders)))
