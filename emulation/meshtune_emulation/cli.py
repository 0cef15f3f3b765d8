"""The `meshtune` command. It imports only the sub-command that is asked for.

A sub-command is a module with `configure(parser)` and `run(args) -> int`.
"""

import argparse
import gc
import importlib
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib.metadata import version
from types import ModuleType

from meshtune_agent.errors import HostError, InputError

_COMMANDS = {
    "demo": ("meshtune_emulation.commands.demo", "watch a small mesh tune itself and recover"),
    "emulate": ("meshtune_emulation.commands.emulate", "run real agents in an emulated mesh"),
    "simulate": ("meshtune_emulation.commands.simulate", "run the agents' core on virtual time"),
    "compare": ("meshtune_emulation.commands.compare", "simulate several policies side by side"),
    "replay": ("meshtune_emulation.commands.replay", "score a snapshot packet by packet in ns-3"),
    "topology": ("meshtune_controller.commands.topology", "read, draw and convert a mesh"),
    "plan": ("meshtune_emulation.commands.plan", "plan channels, upgrades, gateways and more"),
    "fleet": ("meshtune_controller.commands.fleet", "survey, install and upgrade routers by SSH"),
    "controller": ("meshtune_controller.commands.controller", "watch a mesh, and serve its page"),
    "status": (
        "meshtune_controller.commands.status",
        "show the routers of a running mesh, worst first",
    ),
    "logs": ("meshtune_controller.commands.logs", "merge, filter and follow the routers' logs"),
    "explain": (
        "meshtune_controller.commands.explain",
        "say what holds a router back, and its choices",
    ),
    "report": ("meshtune_emulation.commands.report", "say whether tuning is worth enabling"),
    "command": ("meshtune_controller.commands.command", "pause, change mode, pin, ban or move"),
}


def _imported(name: str) -> ModuleType:
    """Imports leave little garbage, and looking for it takes a fifth of their time."""
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        gc.enable()


def _parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="meshtune", description="Tune Wi-Fi meshes.")
    parser.add_argument("--version", action="version", version=f"meshtune {version('meshtune')}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, (module_name, summary) in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:
            module = _imported(module_name)
            module.configure(command)
            command.set_defaults(run_command=module.run)
    return parser.parse_args(words)


def main(argv: Sequence[str] | None = None) -> int:
    # A router's name may be beyond what the locale can print.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = _parse(list(sys.argv[1:] if argv is None else argv))
        return int(args.run_command(args))
    except (InputError, HostError) as error:
        print(f"meshtune: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
