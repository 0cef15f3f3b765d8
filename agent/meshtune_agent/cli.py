"""The `meshtune-agent` command."""

import argparse
import asyncio
import json
import sys
from collections.abc import Sequence
from pathlib import Path

from pydantic import ValidationError

from meshtune_agent.config.file import default_path, read_config
from meshtune_agent.config.keys import new_key_line, write_key
from meshtune_agent.config.schema import GatewayConfig
from meshtune_agent.errors import HostError, InputError, describe
from meshtune_agent.footprint import trim_imports


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="meshtune-agent", description="Tune this mesh router.")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, action, summary in (
        ("setup", _setup, "say what this router can tune, and write a config that allows it"),
        ("run", _run, "run the agent until it is stopped"),
        ("check", _check, "check the configuration, the key and the policy; change nothing"),
        ("doctor", _doctor, "check this whole router, and say how to mend each fault"),
        ("firewall", _firewall, "print the nftables rules that the agent needs"),
        ("status", _ask, "show the running agent's radios and links"),
        ("explain", _ask, "show the links that it weighed, and why it chose as it did"),
        ("approve", _order, "let the plans that wait at this router go ahead"),
        ("reject", _order, "drop them, and keep off their channels for a day"),
        ("undo", _order, "take back this router's last plan"),
    ):
        command = commands.add_parser(name, help=summary, description=summary)
        command.add_argument("-c", "--config", type=Path, default=default_path(), metavar="FILE")
        command.set_defaults(action=action)
    _add_setup_options(commands.choices["setup"])
    commands.choices["run"].add_argument(
        "--supervised",
        action="store_true",
        help="when a radio appears, exit for the service manager to start it again",
    )
    commands.choices["firewall"].add_argument(
        "--table", action="store_true", help="as a table of their own, for `nft -f -`"
    )
    for name in ("status", "explain"):
        commands.choices[name].add_argument("--json", action="store_true", help="print it as JSON")
        commands.choices[name].set_defaults(question=name)
    for name in ("approve", "reject", "undo"):
        commands.choices[name].set_defaults(order=name)
    commands.choices["undo"].add_argument(
        "--all", action="store_true", help="go back to the channels from before meshtune, and stay"
    )
    keygen = commands.add_parser("keygen", help="make a mesh key")
    keygen.add_argument("file", nargs="?", type=Path, help="a new file; by default, print the key")
    keygen.set_defaults(action=_keygen)
    args = parser.parse_args(argv)
    try:
        return int(args.action(args))
    except (InputError, HostError) as error:
        print(f"meshtune-agent: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1


def _add_setup_options(setup: argparse.ArgumentParser) -> None:
    setup.add_argument(
        "--from",
        dest="wireless_file",
        type=Path,
        metavar="WIRELESS_FILE",
        help="advise on an OpenWrt /etc/config/wireless, or `uci show` output; change nothing",
    )
    setup.add_argument("-n", "--dry-run", action="store_true", help="write nothing")
    setup.add_argument("--json", action="store_true", help="print it as JSON")
    setup.add_argument("--indoors", action="store_true", help="open the channels for indoor use")
    setup.add_argument("--no-dfs", action="store_true", help="keep off channels that need DFS")
    setup.add_argument("--no-scan", action="store_true", help="never listen on other channels")
    setup.add_argument(
        "--uplink-mbps", type=_rate, metavar="RATE", help="this is a gateway: its rate, or auto"
    )


def _rate(text: str) -> float | str:
    try:
        return GatewayConfig.model_validate({"uplink_mbps": text}).uplink_mbps or text
    except ValidationError as error:
        raise argparse.ArgumentTypeError(describe(error)) from None


def _setup(args: argparse.Namespace) -> int:
    if args.wireless_file is None:
        return _setup_router(args)
    from meshtune_agent.setup.wireless_file import advise

    if args.indoors or args.no_dfs or args.no_scan or args.uplink_mbps:
        raise InputError("--from takes none of --indoors, --no-dfs, --no-scan and --uplink-mbps")
    advice = advise(args.wireless_file)
    print(json.dumps(advice.document()) if args.json else "\n".join(advice.lines()))
    return 0


def _setup_router(args: argparse.Namespace) -> int:
    from meshtune_agent.setup.configure import Choices, configure

    choices = Choices(
        dry_run=args.dry_run,
        dfs=not args.no_dfs,
        scan=not args.no_scan,
        indoors=args.indoors,
        uplink_mbps=args.uplink_mbps,
    )
    outcome = configure(args.config, choices)
    print(json.dumps(outcome.document()) if args.json else "\n".join(outcome.lines()))
    return 0


def _run(args: argparse.Namespace) -> int:
    trim_imports()
    from meshtune_agent.daemon.startup import serve

    serve(lambda: read_config(args.config), args.supervised)
    return 0


def _check(args: argparse.Namespace) -> int:
    from meshtune_agent.doctor.config_check import check

    print("\n".join(check(args.config)))
    return 0


def _doctor(args: argparse.Namespace) -> int:
    trim_imports()
    from meshtune_agent.doctor import checks

    findings = asyncio.run(checks.examine(read_config(args.config)))
    print(checks.report(findings))
    return 1 if any(finding.verdict == "fault" for finding in findings) else 0


def _firewall(args: argparse.Namespace) -> int:
    trim_imports()
    from meshtune_agent.doctor import firewall

    config = read_config(args.config)
    devices = asyncio.run(firewall.mesh_devices(config))
    print((firewall.table if args.table else firewall.rules)(config, devices), end="")
    return 0


def _ask(args: argparse.Namespace) -> int:
    from meshtune_agent.control.console import ask_own_agent

    print(ask_own_agent(read_config(args.config).broker, args.question, args.json))
    return 0


def _order(args: argparse.Namespace) -> int:
    from meshtune_agent.control.console import order_own_agent
    from meshtune_agent.core.commands import Approve, Undo

    order = Undo(args.all) if args.order == "undo" else Approve(args.order == "approve")
    order_own_agent(read_config(args.config), order)
    print("Obeyed.")
    return 0


def _keygen(args: argparse.Namespace) -> int:
    if args.file is None:
        print(new_key_line(), end="")
    else:
        write_key(args.file)
        print(f"Wrote {args.file}. Copy it to every router of the mesh.")
    return 0
