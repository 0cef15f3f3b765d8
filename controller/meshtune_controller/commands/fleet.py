"""`meshtune fleet`."""

import argparse
import asyncio
import json
import signal
from collections import Counter
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import get_args

from pydantic import ValidationError

from meshtune_agent.config.schema import ControllerConfig
from meshtune_agent.core.settings import Mode
from meshtune_agent.errors import InputError, describe, printable
from meshtune_agent.radio.config import RadioConfig
from meshtune_agent.telemetry.connection import read_secret, tls_context
from meshtune_agent.telemetry.text import table
from meshtune_agent.textfile import read_text
from meshtune_controller.fleet import apply, changes, hosts, survey
from meshtune_controller.fleet.applied import Applied
from meshtune_controller.fleet.as_scenario import as_scenario
from meshtune_controller.fleet.builds import Builds
from meshtune_controller.fleet.fleet import Fleet
from meshtune_controller.fleet.hosts import Host, parse_host
from meshtune_controller.fleet.install import Installation, Reporting, Wishes
from meshtune_controller.fleet.listening import listen
from meshtune_controller.fleet.mesh import Mesh
from meshtune_controller.fleet.mesh_key import read_key_file
from meshtune_controller.fleet.records import Records
from meshtune_controller.fleet.ssh import Ssh
from meshtune_controller.fleet.trial import Pace
from meshtune_controller.fleet.uninstall import uninstall
from meshtune_controller.mesh_argument import bounded
from meshtune_controller.monitor.access import CERTIFICATE, data_folder, is_loopback
from meshtune_controller.monitor.broker import ROUTER_PASSWORD
from meshtune_controller.monitor.client import Controller
from meshtune_controller.scenario_file import read_scenario, scenario_json
from meshtune_controller.topology.output import json_path, write_atomically

VERSION = 1
_MAX_CA_BYTES = 64 * 1024
_HEADINGS = ("HOST", "RUNS", "VERSION", "MODE", ">WAVE", "OUTCOME", "")
_ACTIONS = {
    "survey": "say what each router is and could run, and save the mesh; change nothing",
    "apply": "give routers the channels of a plan, together and on trial; install nothing",
    "undo": "take back the last plan that was applied",
    "install": "install an agent or a follower on each router, in mode observe",
    "mode": "change the mode: one router first, then outward in waves",
    "upgrade": "bring routers to this version: one first, then outward in waves",
    "uninstall": "take off all that install put on",
}


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", dest="action", required=True)
    for name, summary in _ACTIONS.items():
        action = actions.add_parser(name, help=summary, description=summary)
        action.set_defaults(indoors=False, no_dfs=False)
        add = action.add_argument
        if name == "mode":
            add("mode", choices=get_args(Mode))
        if name == "apply":
            add("plan", type=Path, metavar="PLAN", help="from `meshtune plan channels --save`")
            # The plan has chosen its channels.
            action.set_defaults(indoors=True)
        _add_hosts(action)
        add("-n", "--dry-run", action="store_true", help="say what it would do, and do nothing")
        add("--json", action="store_true", help="print the outcomes as JSON")
        if name == "survey":
            add("--save", type=json_path, metavar="FILE", help="write the mesh as a scenario")
            add("--listen", action="store_true", help="scan for other networks, for a minute or so")
        if name in ("apply", "undo"):
            _add_switch(action)
        if name in ("survey", "install"):
            _add_site(action)
        if name == "install":
            _add_secrets(action)
        if name in ("install", "upgrade"):
            add("--bundles", type=Path, metavar="DIR", help="take bundles from here; build none")
        if name in ("mode", "upgrade"):
            add("--first", metavar="HOST", help="the router to begin with (default: a gateway)")
        if name not in ("survey", "uninstall"):
            _add_pace(action, soak_s=15 if name in ("apply", "undo") else 60)
        if name in ("mode", "upgrade", "uninstall"):
            only = "change this one, and only watch the others; repeat for each"
            add("--only", action="append", default=[], metavar="HOST", help=only)


def _add_hosts(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the routers").add_argument
    add("hosts", nargs="*", metavar="HOST", help="[USER@]HOST[:PORT], or a name of your SSH config")
    add("-f", "--file", type=Path, help="a list of hosts, one on each line")
    add(
        "--controller",
        nargs="?",
        const="",
        metavar="URL",
        help="all that the controller knows; by default, the one that `meshtune status` asks",
    )
    add("-l", "--user", help="log in as this user; OpenWrt's is root")
    add("-F", "--ssh-config", type=Path, metavar="FILE", help="in place of ~/.ssh/config")
    add(
        "--parallel",
        type=bounded(int, 1, 200),
        default=16,
        metavar="N",
        help="how many routers at once (default: 16)",
    )
    add(
        "--timeout",
        type=bounded(int, 1, 600),
        default=10,
        metavar="S",
        help="for a connection to open (default: 10)",
    )
    add(
        "--data",
        type=Path,
        default=data_folder(),
        metavar="DIR",
        help="the controller's folder, which also gets a copy of the mesh key and a list of "
        "installed routers (default: ~/.local/state/meshtune)",
    )


def _add_site(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the site").add_argument
    add("--indoors", action="store_true", help="open the channels for indoor use")
    add("--no-dfs", action="store_true", help="keep off channels that need DFS")
    gateway = "a gateway, where default routes do not show them; repeat for each"
    add("--gateway", action="append", default=[], metavar="HOST", help=gateway)
    rate = bounded(float, 0.1, 100_000)
    add(
        "--uplink-mbps",
        type=rate,
        metavar="RATE",
        help="of each gateway (default: 1000; agents learn it)",
    )


def _add_secrets(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the key and the controller").add_argument
    key = "the mesh key, in place of any that a router has (default: the routers', or a new one)"
    add("--key-file", type=Path, metavar="FILE", help=key)
    add("--report-to", metavar="HOST[:PORT]", help="the controller's broker, as routers reach it")
    add("--password-file", type=Path, metavar="FILE", help=f"default: DIR/{ROUTER_PASSWORD}")
    add("--ca-file", type=Path, metavar="FILE", help=f"to trust (default: DIR/{CERTIFICATE})")
    add("--tls", action="store_true", help="trust the system's authorities instead")
    add("--no-tls", action="store_true", help="the broker has no TLS")


def _add_switch(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--at", type=_next_time, metavar="HH:MM", help="wait until then, by this machine's clock")
    add(
        "--measure",
        type=bounded(float, 0, 60),
        default=5.0,
        metavar="S",
        help="send to all routers for this long, before and after; 0 for not at all (default: 5)",
    )


def _next_time(text: str) -> datetime:
    try:
        at = datetime.combine(date.today(), datetime.strptime(text, "%H:%M").time())
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 03:00") from None
    return at if at + timedelta(minutes=1) > datetime.now() else at + timedelta(days=1)


def _add_pace(parser: argparse.ArgumentParser, soak_s: float) -> None:
    add = parser.add_argument_group("the trial").add_argument
    add(
        "--soak",
        type=bounded(float, 0, 86_400),
        default=soak_s,
        metavar="S",
        help=f"for how long the routers must stay healthy (default: {soak_s})",
    )
    add(
        "--patience",
        type=bounded(int, 2, 3600),
        # Two radar checks, and a start.
        default=180,
        metavar="S",
        help="for how long they may be unhealthy or out of reach (default: 180)",
    )


def run(args: argparse.Namespace) -> int:
    records = Records(args.data)
    # What `setup` allows.
    allowed = RadioConfig(choose_width=True, allow_dfs=not args.no_dfs, indoors=args.indoors)
    ssh = Ssh(args.ssh_config, args.user and parse_host(f"{args.user}@host").user, args.timeout)
    fleet = Fleet(_hosts(args, records), ssh, records, args.parallel, allowed)
    try:
        lines = asyncio.run(_act(fleet, args))
    except KeyboardInterrupt:
        fleet.notes.append("it was interrupted, and is safe to run again")
        _report(fleet, args, None)
        return 128 + signal.SIGINT
    _report(fleet, args, lines)
    return 0 if _went_well(fleet) else 1


def _hosts(args: argparse.Namespace, records: Records) -> list[Host]:
    for text in args.hosts:
        if text.endswith(".txt") or "/" in text.removeprefix("ssh://"):
            raise InputError(f"{printable(text)}: a list of hosts goes after -f")
    named = [*map(parse_host, args.hosts), *(hosts.read_hosts(args.file) if args.file else ())]
    if args.controller is not None:
        routers = Controller(args.controller).get("status")["routers"]
        named += hosts.of_controller(routers, records.hosts_by_name())
    if not named:
        raise InputError("name some routers: as hosts, with -f FILE, or with --controller")
    return hosts.distinct(named)


async def _act(fleet: Fleet, args: argparse.Namespace) -> list[str] | None:
    """The lines to print in place of the usual table."""
    if args.action == "survey":
        return await _survey(fleet, args)
    if args.action in ("apply", "undo"):
        return await _apply(fleet, args)
    if args.action == "install":
        await Installation(fleet, Builds(args.bundles), _wishes(fleet, args)).carry_out()
        return None
    only = fleet.named(args.only, "--only")
    if args.action == "uninstall":
        await uninstall(fleet, only, args.dry_run)
        return None
    first = fleet.named([args.first] if args.first else [], "--first")
    scope = changes.Scope(first, only, Pace(args.soak, args.patience), args.dry_run)
    if args.action == "mode":
        await changes.set_mode(fleet, args.mode, scope)
    else:
        await changes.upgrade(fleet, Builds(args.bundles), scope)
    return None


async def _survey(fleet: Fleet, args: argparse.Namespace) -> list[str]:
    if args.listen and not args.save:
        raise InputError("--listen needs --save FILE, for what the routers hear")
    gateways = fleet.named(args.gateway, "--gateway")
    routers = await fleet.survey()
    mesh = Mesh(routers, gateways)
    survey.assess(fleet, mesh)
    heard = await listen(fleet, routers, args.dry_run) if args.listen else {}
    if args.save:
        try:
            scenario = as_scenario(mesh, args.uplink_mbps, fleet.notes, heard)
        except InputError as error:
            fleet.give_up(f"no scenario was saved: {error}")
        else:
            if not args.dry_run:
                write_atomically(args.save, scenario_json(scenario).encode())
                fleet.notes.append(f"for better channels: meshtune plan channels {args.save}")
                if any(router.role for router in routers):
                    compare = f"meshtune compare {args.save} --mode {mesh.fit.mode}"
                    fleet.notes.append(f"for what agents would gain: {compare}")
    return survey.lines(fleet, mesh)


async def _apply(fleet: Fleet, args: argparse.Namespace) -> list[str]:
    applied, pace = Applied(args.data), Pace(args.soak, args.patience)
    manner = apply.Manner(pace=pace, measure_s=args.measure, at=args.at, dry_run=args.dry_run)
    if args.action == "undo":
        await apply.undo(fleet, applied, manner)
        return apply.lines(fleet)
    plan = read_scenario(args.plan)
    if not any(router.start_channels for router in plan.routers):
        raise InputError(f"{args.plan}: no router has start_channels; see `meshtune plan channels`")
    await apply.apply(fleet, plan, applied, manner)
    return apply.lines(fleet)


def _wishes(fleet: Fleet, args: argparse.Namespace) -> Wishes:
    return Wishes(
        key=read_key_file(args.key_file) if args.key_file else None,
        key_copy=args.data / "mesh.key",
        pace=Pace(args.soak, args.patience),
        reporting=_reporting(args),
        gateways=fleet.named(args.gateway, "--gateway"),
        uplink_mbps=args.uplink_mbps,
        indoors=args.indoors,
        dfs=not args.no_dfs,
        dry_run=args.dry_run,
    )


def _reporting(args: argparse.Namespace) -> Reporting | None:
    if not args.report_to:
        if args.password_file or args.tls or args.ca_file or args.no_tls:
            raise InputError("--password-file, --tls, --no-tls and --ca-file need --report-to")
        return None
    broker, tls = parse_host(args.report_to), not args.no_tls
    if broker.user or is_loopback(broker.name):
        raise InputError("--report-to takes HOST or HOST:PORT, as the routers reach the controller")
    ca_file = _trusted(args)
    try:
        tls_context(ControllerConfig(host=broker.name, ca_file=ca_file))
    except ValidationError as error:
        raise InputError(f"--report-to: {describe(error)}") from None
    password_file = args.password_file or args.data / ROUTER_PASSWORD
    if not args.password_file and not password_file.exists():
        raise InputError(
            f"{password_file}: no such file; start `meshtune controller` here first, "
            "or give its routers' password with --password-file"
        )
    return Reporting(
        host=broker.name,
        port=broker.port or (8883 if tls else 1883),
        password=read_secret(password_file),
        tls=tls,
        authority=read_text(ca_file, _MAX_CA_BYTES).strip() if ca_file else "",
    )


def _trusted(args: argparse.Namespace) -> Path | None:
    if args.no_tls and (args.tls or args.ca_file):
        raise InputError("--no-tls goes with neither --tls nor --ca-file")
    ca_file: Path = args.ca_file or args.data / CERTIFICATE
    if not args.ca_file and (args.tls or args.no_tls):
        return None
    if not ca_file.exists():
        raise InputError(
            f"{ca_file}: no such file; start `meshtune controller` here first, "
            "or give --ca-file, --tls or --no-tls"
        )
    return ca_file


def _went_well(fleet: Fleet) -> bool:
    return not fleet.gave_up and all(outcome.is_good for outcome in fleet.outcomes.values())


def _report(fleet: Fleet, args: argparse.Namespace, lines: list[str] | None) -> None:
    outcomes = fleet.outcomes.values()
    if args.json:
        run = {"version": VERSION, "action": args.action, "dry_run": args.dry_run}
        routers = [outcome.document() for outcome in outcomes]
        print(json.dumps(run | {"ok": _went_well(fleet), "routers": routers, "notes": fleet.notes}))
        return
    rows = [(o.host, o.runs, o.version, o.mode, o.wave, o.result, o.detail or "") for o in outcomes]
    counts = Counter(outcome.result for outcome in outcomes)
    summary = ", ".join(f"{count} {result}" for result, count in counts.items())
    summary += ". This was a dry run, and nothing was changed." if args.dry_run else "."
    notes = [f"- {printable(note)}" for note in fleet.notes]
    print("\n".join([*(lines or table(_HEADINGS, rows)), "", summary, *notes]))
