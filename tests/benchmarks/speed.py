"""The simulator's CPU time under `auto`, beside that of another revision, in one run.

    ./run bench speed REVISION random:30 --downloads --mbps 8 --minutes 60

Each runs its own agents, on the same mesh and the same bursts. They take turns, so that both meet
the same load on this machine.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from meshtune_controller.mesh_argument import add_mesh_arguments, load_mesh
from meshtune_emulation.demand import Demand

ROOT = Path(__file__).parents[2]
PACKAGES = ("agent", "controller", "emulation")
TURN_S = 10
# It uses only what every revision has, and so switches the flows on and off itself.
WORKER = """
import json, sys, time
from meshtune_agent.policies.auto import Auto
from meshtune_controller.scenario import Scenario
from meshtune_emulation.simulator.simulation import Simulation

mesh, seed = json.loads(input())
simulation = Simulation(Scenario.model_validate(mesh), Auto, seed)
traffic, rates_before = simulation.traffic, None
for line in sys.stdin:
    began, megabits = time.process_time(), 0.0
    for rates in json.loads(line):
        if rates != rates_before:
            traffic.flows = [f.model_copy(update={"mbps": r}) for f, r in zip(traffic.flows, rates)]
            simulation._traffic_settled, rates_before = False, rates
        simulation.run_until(simulation.now + 1)
        megabits += sum(each.mbps for each in traffic.deliveries)
    print(json.dumps([time.process_time() - began, megabits]), flush=True)
"""


def worker(root):
    path = os.pathsep.join(str(Path(root, package)) for package in PACKAGES)
    environment = os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", WORKER], cwd=root, env=environment, **pipes)


def turns(scenario, seed, seconds):
    """For each second of each turn, the rate of each flow."""
    demand = Demand(scenario, seed)
    for start in range(0, seconds, TURN_S):
        turn = []
        for now in range(start, start + TURN_S):
            demand.advance(now)
            turn.append([flow.mbps * demand.share(i) for i, flow in enumerate(scenario.flows)])
        yield turn


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("revision")
    add_mesh_arguments(parser)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--steady", action="store_true", help="leave steady flows steady")
    args = parser.parse_args()
    scenario, seconds = load_mesh(args), args.minutes * 60
    if not args.steady:
        periods = {"on_s": 20, "off_s": 60}
        flows = [flow if flow.on_s else flow.model_copy(update=periods) for flow in scenario.flows]
        scenario = scenario.model_copy(update={"flows": flows})
    plain = {"flows": {"__all__": {"on_s", "off_s"}}, "daily": True}
    mesh = scenario.model_dump(mode="json", exclude_defaults=True, exclude=plain, warnings=False)
    with tempfile.TemporaryDirectory() as old, contextlib.ExitStack() as stack:
        archive = subprocess.check_output(["git", "archive", args.revision, *PACKAGES], cwd=ROOT)
        subprocess.run(["tar", "-xC", old], input=archive, check=True)
        workers = [stack.enter_context(worker(root)) for root in (old, ROOT)]
        cpu_s, megabits = [0.0, 0.0], [0.0, 0.0]
        for each in workers:
            print(json.dumps([mesh, args.seed]), file=each.stdin, flush=True)
        for turn in turns(scenario, args.seed, seconds):
            for i, each in enumerate(workers):
                print(json.dumps(turn), file=each.stdin, flush=True)
                spent_s, carried = json.loads(each.stdout.readline())
                cpu_s[i], megabits[i] = cpu_s[i] + spent_s, megabits[i] + carried
    for name, spent_s, carried in zip((args.revision, "now"), cpu_s, megabits, strict=True):
        speed = f"{spent_s:.0f} s of CPU, {seconds / spent_s:.1f}× real time"
        print(f"{name}: {speed}; its agents carried {carried / seconds:.1f} Mb/s")
    print(f"{cpu_s[0] / cpu_s[1]:.2f} times as fast")


if __name__ == "__main__":
    main()
