"""`meshtune demo`."""

import argparse

from meshtune_controller.mesh_argument import add_mesh_arguments, load_mesh
from meshtune_emulation.emulator.job import Job, usual_rate_share
from meshtune_emulation.emulator.sandbox import run_sandboxed


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def run(args: argparse.Namespace) -> int:
    chooser = argparse.ArgumentParser()
    add_mesh_arguments(chooser)
    # 5 GHz has three blocks that need no radar check: one for each gateway, and one to flee to.
    scenario = load_mesh(chooser.parse_args(["town"])).model_copy(update={"interferers": ()})
    share = usual_rate_share(scenario)
    job = Job(scenario=scenario, mode="full", rate_share=share, demo=True, as_json=args.json)
    return run_sandboxed(job)
