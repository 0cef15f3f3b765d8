import gc
import json
import re
import shutil
import subprocess
import sys
from dataclasses import asdict

import pytest

import meshtune
from meshtune_agent.policies.static import Static
from meshtune_emulation.cli import main
from tests.emulation.inside import ROOT


def test_the_example_runs_from_outside_the_checkout(tmp_path):
    for name in ("gains.py", "roomiest.py"):
        shutil.copy(ROOT / "docs/examples" / name, tmp_path)
    out = subprocess.check_output(
        [sys.executable, "-W", "error", "gains.py"], cwd=tmp_path, text=True
    )
    mbps = {name: float(rate) for name, rate in re.findall(r"(.+): ([\d.]+) Mb/s", out)}
    assert 0 < mbps["no agent"] < min(mbps["glcp"], mbps["roomiest"])


def test_the_figures_are_those_of_the_command(capsys):
    words = "line:4 --gateway r0 --gateway r3 --channels 44,149 --downloads --mbps 40 --seed 2"
    main(["simulate", *words.split(), "--policy=static", "--seconds=8", "--json"])
    printed = json.loads(capsys.readouterr().out)
    options = {"gateway": ["r0", "r3"], "channels": [44, 149], "downloads": True, "island": None}
    mesh = meshtune.load_mesh("line:4", mbps=40, seed=2, **options)
    assert asdict(meshtune.simulate(mesh, Static, seed=2, seconds=8)).items() <= printed.items()


def test_a_crash_is_raised_with_its_line():
    class Crashing:
        def decide(self, view, rng):
            return view.no_such_field

    with pytest.raises(meshtune.PolicyError, match=r"in decide\n +return view\.no_such_field"):
        meshtune.simulate(meshtune.load_mesh("line:2"), Crashing)


def test_the_garbage_collector_is_left_as_the_caller_had_it():
    class Interrupted:
        def decide(self, view, rng):
            raise KeyboardInterrupt

    mesh, before = meshtune.load_mesh("line:2"), gc.get_threshold()
    gc.set_threshold(701, 11, 12)
    try:
        meshtune.simulate(mesh, Static, seconds=1)
        with pytest.raises(KeyboardInterrupt):
            meshtune.simulate(mesh, Interrupted)
        assert gc.get_threshold() == (701, 11, 12)
    finally:
        gc.set_threshold(*before)


def test_a_doubtful_mesh_is_a_warning():
    with pytest.warns(UserWarning, match="no traffic crosses"):
        meshtune.load_mesh("line:2", flows=0)


@pytest.mark.parametrize(
    ("loading", "running", "cause"),
    [
        ({"radio": 2}, {}, "unrecognized arguments: --radio"),
        ({"radios": 99}, {}, "from 1 to 8"),
        ({}, {"policy": "best"}, "no policy 'best'"),
        ({}, {"policy": Static()}, "the class, not an instance"),
        ({}, {"mode": "all"}, "the modes are"),
        ({}, {"measure_from_s": 5}, "needs seconds"),
    ],
)
def test_a_wrong_argument_is_refused_with_the_cause(loading, running, cause):
    with pytest.raises(meshtune.InputError, match=cause):
        meshtune.simulate(meshtune.load_mesh("line:2", **loading), **running)
