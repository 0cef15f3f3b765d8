"""The simulator's CPU time under `auto`, beside that of another revision, in one run.

    ./run bench speed REVISION
    ./run bench speed REVISION town --mode full --minutes 5

Each runs its own agents, on the same mesh. They take turns, so that both meet the same load on this
machine. Without a mesh, it is a co-op of twelve dual-band routers whose homes come and go.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from random import Random

from meshtune_controller.channel_plan import CHANNELS_2GHZ, CHANNELS_5GHZ
from meshtune_controller.mesh_argument import add_mesh_arguments, load_mesh

ROOT = Path(__file__).parents[2]
PACKAGES = ("agent", "controller", "emulation")
TURN_S = 10
# It uses only what every release has. The core is timed by the samples that fall within it.
WORKER = """
import json, signal, sys, time
from meshtune_agent.core.router import Router
from meshtune_agent.policies.auto import Auto
from meshtune_controller.scenario import Scenario
from meshtune_emulation.simulator.simulation import Simulation

samples = [0, 0]

def sample(_signal, frame):
    while frame and frame.f_code is not Router.handle.__code__:
        frame = frame.f_back
    samples[frame is not None] += 1

mesh, seed, mode = json.loads(input())
simulation = Simulation(Scenario.model_validate(mesh), Auto, seed, mode)
signal.signal(signal.SIGPROF, sample)
signal.setitimer(signal.ITIMER_PROF, 0.01, 0.01)
cpu_s = megabits = 0.0
for line in sys.stdin:
    began = time.thread_time()
    for _ in range(int(line)):
        simulation.run_until(simulation.now + 1)
        megabits += sum(each.mbps for each in simulation.traffic.deliveries)
    cpu_s += time.thread_time() - began
    print(json.dumps([cpu_s, samples[1] / max(sum(samples), 1), megabits]), flush=True)
signal.setitimer(signal.ITIMER_PROF, 0)
"""


def co_op(seed):
    """Three streets of four houses, two of them gateways. Each home has a download and a call."""
    rng = Random(seed)
    routers = [
        {
            "id": f"r{i}",
            "x": i % 4 * 55 + rng.uniform(-20, 20),
            "y": i // 4 * 65 + rng.uniform(-20, 20),
        }
        | {"gateway": i in (0, 7), "radio_count": 2, "access_points": [{"radio": 0}, {"radio": 1}]}
        for i in range(12)
    ]
    homes = [{"source": "gateway", "target": each["id"]} for each in routers if not each["gateway"]]
    kinds = ({"mbps": 100, "tcp": True, "on_s": 20, "off_s": 40}, {"mbps": 1})
    return {
        "standard": "ac",
        "width_mhz": 80,
        "country": "DE",
        "channels": [*CHANNELS_2GHZ, *(n for n in CHANNELS_5GHZ if n <= 140)],
        "extra_loss_db": {5: 6},
        "fading_db": 2,
        "routers": routers,
        "flows": [home | kind for kind in kinds for home in homes],
        "interferers": [
            {"x": rng.uniform(0, 165), "y": rng.uniform(0, 130), "channel": n, "duty": 0.15}
            for n in (36, 48, 100)
        ],
    }


def worker(root):
    path = os.pathsep.join(str(Path(root, package)) for package in PACKAGES)
    environment = os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", WORKER], cwd=root, env=environment, **pipes)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("revision")
    add_mesh_arguments(parser, optional=True)
    parser.add_argument("--minutes", type=int, default=10)
    parser.add_argument("--mode", choices=("observe", "radios", "full"), default="radios")
    args = parser.parse_args()
    mesh, seconds = co_op(args.seed), args.minutes * 60
    if args.mesh:
        mesh = load_mesh(args).model_dump(mode="json", exclude_defaults=True)
    with tempfile.TemporaryDirectory() as old, contextlib.ExitStack() as stack:
        archive = subprocess.check_output(["git", "archive", args.revision, *PACKAGES], cwd=ROOT)
        subprocess.run(["tar", "-xC", old], input=archive, check=True)
        workers = {
            name: stack.enter_context(worker(root))
            for name, root in ((args.revision, old), ("the working tree", ROOT))
        }
        totals = {}
        for each in workers.values():
            print(json.dumps([mesh, args.seed, args.mode]), file=each.stdin, flush=True)
        for _ in range(seconds // TURN_S):
            for name, each in workers.items():
                print(TURN_S, file=each.stdin, flush=True)
                totals[name] = json.loads(each.stdout.readline())
    for name, (cpu_s, in_core, megabits) in totals.items():
        print(
            f"{name}: {cpu_s:.1f} s of CPU, {in_core:.0%} of it in the agents' core; "
            f"{seconds / cpu_s:.1f}× real time; they carried {megabits / seconds:.1f} Mb/s"
        )
    before_s, now_s = (cpu_s for cpu_s, *_ in totals.values())
    print(f"{before_s / now_s:.2f} times as fast")


if __name__ == "__main__":
    main()
