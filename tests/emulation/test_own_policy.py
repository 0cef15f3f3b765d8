"""The example in docs/examples, used as its reader would: from a folder outside the checkout."""

import json
import os
import shutil
import subprocess

import pytest

from tests.emulation.inside import MESHTUNE, ROOT

# More than the street's two channels carry.
STREET = ["street", "--mbps", "12"]


@pytest.fixture
def meshtune(tmp_path):
    shutil.copy(ROOT / "docs/examples/roomiest.py", tmp_path)

    def run(*words, **environment):
        done = subprocess.run(
            [*MESHTUNE, *words, "--json"],
            cwd=tmp_path,
            env=os.environ | environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        assert "policy failed" not in done.stderr
        return json.loads(done.stdout)

    return run


def test_runs_from_a_file_with_parameters(meshtune):
    eager = meshtune("simulate", *STREET, "--policy", "roomiest.py:Roomiest")
    idle = meshtune("simulate", *STREET, "--policy", "roomiest.py:Roomiest:headroom=0")
    assert eager["moves"] > idle["moves"] == 0
    assert eager["mbps"] > idle["mbps"]


def test_runs_from_an_entry_point(meshtune, tmp_path):
    site = tmp_path / "site"
    (info := site / "roomiest-1.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Name: roomiest\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[meshtune.policies]\nroomiest = roomiest:Roomiest\n")
    shutil.move(tmp_path / "roomiest.py", site)
    words = ["simulate", *STREET, "--policy", "roomiest:headroom=1.5"]
    assert meshtune(*words, PYTHONPATH=str(site))["moves"] > 0


@pytest.mark.live
@pytest.mark.long
def test_runs_unchanged_in_real_daemons(meshtune, tmp_path):
    log = tmp_path / "agents.log"
    options = ["--policy", "roomiest.py:Roomiest", "--seconds", "20", "--log", str(log)]
    assert meshtune("emulate", *STREET, *options)["mbps"] > 5
    records = [json.loads(line) for line in log.read_text().splitlines()]
    reasons = [r["why"].partition(";")[0] for r in records if r["event"] == "link moved"]
    assert "it needs a roomier link" in reasons
