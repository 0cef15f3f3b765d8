"""The `meshtune-agent` command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from meshtune_agent.config_file import DEFAULT_PATH, read_config
from meshtune_agent.errors import HostError, InputError
from meshtune_agent.footprint import trim_imports
from meshtune_agent.keys import new_key_line, read_keys, write_key
from meshtune_agent.policies.catalogue import load_policy


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="meshtune-agent", description="Tune this mesh router.")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, action, summary in (
        ("run", _run, "run the agent until it is stopped"),
        ("check", _check, "check the configuration, the key and the policy; change nothing"),
    ):
        command = commands.add_parser(name, help=summary, description=summary)
        command.add_argument("-c", "--config", type=Path, default=DEFAULT_PATH, metavar="FILE")
        command.set_defaults(action=action)
    keygen = commands.add_parser("keygen", help="make a mesh key")
    keygen.add_argument("file", nargs="?", type=Path, help="a new file; by default, print the key")
    keygen.set_defaults(action=_keygen)
    args = parser.parse_args(argv)
    try:
        return int(args.action(args))
    except (InputError, HostError) as error:
        print(f"meshtune-agent: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1


def _run(args: argparse.Namespace) -> int:
    trim_imports()
    from meshtune_agent.daemon import serve

    serve(lambda: read_config(args.config))
    return 0


def _check(args: argparse.Namespace) -> int:
    config = read_config(args.config)
    keys = read_keys(config.key_file)
    load_policy(config.policy)
    role = "a gateway" if config.gateway else "not a gateway"
    print(f"{args.config} is valid: mode {config.mode}, policy {config.policy}, {role}")
    print(f"{config.key_file} holds {len(keys)} {'key' if len(keys) == 1 else 'keys'}")
    if config.mode == "full" and not config.prefixes:
        print(
            "note: with no prefixes, this router's own traffic is neither counted nor routed back"
        )
    return 0


def _keygen(args: argparse.Namespace) -> int:
    if args.file is None:
        print(new_key_line(), end="")
    else:
        write_key(args.file)
        print(f"Wrote {args.file}. Copy it to every router of the mesh.")
    return 0
