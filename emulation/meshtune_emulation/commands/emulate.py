"""`meshtune emulate`."""

import argparse
import sys
from pathlib import Path
from typing import get_args

from meshtune_agent.core.settings import Mode
from meshtune_agent.errors import InputError, printable
from meshtune_agent.policies.catalogue import load_policy
from meshtune_controller.mesh_argument import add_mesh_arguments, bounded, load_mesh
from meshtune_emulation.emulator.job import MAX_RADIOS, MAX_ROUTERS, Job, usual_rate_share
from meshtune_emulation.emulator.sandbox import run_sandboxed
from meshtune_emulation.emulator.web_launch import add_web_arguments, open_web

_LONGEST_S = 10_000_000


def configure(parser: argparse.ArgumentParser) -> None:
    add_mesh_arguments(parser)
    add = parser.add_argument
    add("--policy", default="auto", help="auto, glcp, static, or your own (default: auto)")
    add("--mode", choices=get_args(Mode), default="full", help="of every agent (default: full)")
    add("--approve", action="store_true", help="plans wait for `meshtune command approve`")
    add(
        "--rate-share",
        type=bounded(float, 0.01, 1),
        metavar="SHARE",
        help="run real packets at this share of every rate (default: 1 for 802.11a, else 0.1)",
    )
    ending = parser.add_mutually_exclusive_group().add_argument
    ending(
        "--run",
        nargs="?",
        const="",
        metavar="COMMAND",
        help="once the mesh is up, run this, or a shell, beside it, and exit with its status",
    )
    ending("--seconds", type=bounded(float, 1, _LONGEST_S), help="run this long, settled or not")
    add(
        "--measure-from",
        type=bounded(float, 0, _LONGEST_S),
        metavar="SECONDS",
        help="give figures and moves from then to the end of --seconds",
    )
    add(
        "--call",
        action="append",
        metavar="ROUTER",
        help="measure a call from here; repeatable (default: the furthest home, with TCP flows)",
    )
    add(
        "--congestion",
        type=_congestion_control,
        metavar="NAME",
        help="of TCP flows, such as cubic or bbr (default: this kernel's)",
    )
    add("--log", type=Path, metavar="FILE", help="append every agent's log here, as JSON lines")
    add("--debug", action="store_true", help="keep the agents' debug lines in that log too")
    add("--json", action="store_true", help="print the result as JSON")
    add("--quiet", action="store_true", help="show no progress")
    add_web_arguments(parser)


def _congestion_control(name: str) -> str:
    listing = Path("/proc/sys/net/ipv4/tcp_available_congestion_control")
    if sys.platform == "linux" and name not in (known := listing.read_text().split()):
        raise argparse.ArgumentTypeError(f"this kernel has only {', '.join(known)}")
    return name


def run(args: argparse.Namespace) -> int:
    scenario = load_mesh(args)
    load_policy(args.policy)
    radios = sum(router.radio_count for router in scenario.routers)
    if len(scenario.routers) > MAX_ROUTERS or radios > MAX_RADIOS:
        raise InputError(
            f"the emulator takes {MAX_ROUTERS} routers and {MAX_RADIOS} radios, and this mesh has "
            f"{len(scenario.routers)} and {radios}; `meshtune simulate` takes more"
        )
    if args.measure_from is not None and args.measure_from >= (args.seconds or 0):
        raise InputError(f"--measure-from {args.measure_from:g} needs --seconds, and more of them")
    if args.call and args.run is not None:
        raise InputError("--run reports no figures, so it takes no --call")
    for name in set(args.call or ()) - {router.id for router in scenario.routers}:
        raise InputError(f"--call {printable(name)}: there is no such router")
    job = Job(
        scenario=scenario,
        policy=args.policy,
        mode=args.mode,
        approve=args.approve,
        seed=args.seed,
        rate_share=args.rate_share or usual_rate_share(scenario),
        command=args.run,
        seconds=args.seconds or (_LONGEST_S if args.web else None),
        measure_from_s=args.measure_from,
        callers=args.call,
        congestion=args.congestion,
        as_json=args.json,
        quiet=args.quiet,
        debug=args.debug,
        log_file=args.log,
        web=open_web(args),
    )
    return run_sandboxed(job)
