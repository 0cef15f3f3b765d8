"""`meshtune replay`."""

import argparse
import json
from pathlib import Path

from meshtune_agent.errors import InputError
from meshtune_controller.mesh_argument import bounded
from meshtune_controller.snapshot import read_snapshot
from meshtune_emulation.replay.score import replay


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("snapshot", type=Path, help="a file from `meshtune simulate --snapshot`")
    add("--seconds", type=bounded(float, 0.1, 60), default=1.0, help="time measured (default 1)")
    add("--seed", type=bounded(int, 0, 2**32), default=1, metavar="N", help="of ns-3 (default 1)")
    add("--json", action="store_true", help="print the result as JSON")


def run(args: argparse.Namespace) -> int:
    snapshot = read_snapshot(args.snapshot)
    try:
        metrics = replay(snapshot, args.seconds, args.seed)
    except InputError as error:
        raise InputError(f"{args.snapshot}: {error}") from None
    print(json.dumps({"version": 1} | metrics._asdict()) if args.json else f"In ns-3: {metrics}.")
    return 0
