"""`meshtune command`. It signs here, so the controller never holds the key."""

import argparse
import getpass
import math
import os
import socket
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import get_args

from meshtune_agent.config.keys import read_keys
from meshtune_agent.control.commands import command_fields, is_authentic, sign
from meshtune_agent.core.channel import WIDTHS_MHZ
from meshtune_agent.core.commands import (
    Approve,
    Ban,
    ChangeMode,
    Command,
    MoveAnchor,
    MoveBand,
    Pause,
    Pin,
    Undo,
)
from meshtune_agent.core.settings import Mode
from meshtune_agent.errors import HostError, InputError
from meshtune_agent.telemetry.text import table
from meshtune_agent.telemetry.topics import Document
from meshtune_controller.monitor.client import (
    Controller,
    add_source_arguments,
    ask_directly,
    print_json,
)

_AT_ONCE = 32
_VERDICTS = ("obeyed", "refused")
_Ask = Callable[[Document], Document]


def _move(interface: str, tuning: tuple[int, int | None]) -> Command:
    return MoveBand(interface, *tuning)


# By name: what it does, its arguments, and the order that they make.
_ORDERS: dict[str, tuple[str, tuple[str, ...], Callable[..., Command]]] = {
    "pause": ("keep the routes up, but retune nothing", (), lambda: Pause(True)),
    "resume": ("end a pause, or an `undo --all`", (), lambda: Pause(False)),
    "mode": ("change the mode", ("mode",), ChangeMode),
    "pin": ("hold a free radio on a channel", ("interface", "channel"), Pin),
    "unpin": ("let a pinned radio go", ("interface",), lambda interface: Pin(interface, None)),
    "ban": ("keep every radio off a channel", ("channel",), lambda channel: Ban(channel, True)),
    "unban": ("lift a ban", ("channel",), lambda channel: Ban(channel, False)),
    "anchor": ("move the whole mesh's anchor; tell one router", ("channel",), MoveAnchor),
    "move": ("move that radio's whole band; tell one router", ("interface", "tuning"), _move),
    "approve": ("let the waiting plans go ahead", (), lambda: Approve(True)),
    "reject": ("drop them, and keep off their channels for a day", (), lambda: Approve(False)),
    "undo": ("take back the last plan; with --all, every plan", ("all",), Undo),
}


def configure(parser: argparse.ArgumentParser) -> None:
    orders = parser.add_subparsers(dest="order", metavar="ORDER", required=True)
    for name, (summary, arguments, _) in _ORDERS.items():
        order = orders.add_parser(name, help=summary, description=summary)
        kinds: Document = {
            "mode": {"choices": get_args(Mode)},
            "channel": {"type": _channel},
            "tuning": {"type": _tuning, "metavar": "CHANNEL[/WIDTH]"},
        }
        for argument in (each for each in arguments if each != "all"):
            order.add_argument(argument, **kinds.get(argument, {}))
        add = order.add_mutually_exclusive_group().add_argument
        add("--router", action="append", default=[], metavar="NAME", help="repeat it for each")
        add("--all", action="store_true", help="every router that reports, and its neighbours")
        add_source_arguments(order)
        key = os.environ.get("MESHTUNE_KEY", "/etc/meshtune/mesh.key")
        order.add_argument(
            "--key",
            type=Path,
            default=key,
            metavar="FILE",
            help="the mesh key (default: $MESHTUNE_KEY, or /etc/meshtune/mesh.key)",
        )
        order.add_argument("--json", action="store_true", help="print the results as JSON")


def run(args: argparse.Namespace) -> int:
    _, arguments, make = _ORDERS[args.order]
    order = make(*(getattr(args, argument) for argument in arguments))
    if not args.key.exists():
        raise InputError(f"{args.key}: no such file; name the mesh's key with --key")
    key = read_keys(args.key)[0]
    results = give_to_all(order, key, _targets(args, order))
    if args.json:
        print_json({**command_fields(order), "results": results})
    else:
        rows = [(each["router"], each["outcome"], each["why"] or "") for each in results]
        print("\n".join(table(("ROUTER", "OUTCOME", ""), rows)))
    return int(any(result["outcome"] != "obeyed" for result in results))


def give_to_all(order: Command, key: bytes, targets: dict[str, _Ask]) -> list[Document]:
    """Those that gave no verdict are tried again, for as long as a round brings any.

    A jammed mesh loses questions, and each router that begins to tune clears the way for others.
    An order given twice does no more than once.
    """
    results: dict[str, Document] = {}
    waiting = list(targets)
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        try:
            while True:
                given = pool.map(lambda name: _give(order, key, name, targets[name]), waiting)
                for name, result in zip(waiting, given, strict=True):
                    # A command that once went out may have been obeyed.
                    if name not in results or result["outcome"] != "not sent":
                        results[name] = result
                missed = [name for name in waiting if results[name]["outcome"] not in _VERDICTS]
                if len(missed) in (0, len(waiting)):
                    return list(results.values())
                waiting = missed
        finally:
            pool.shutdown(cancel_futures=True)


def _targets(args: argparse.Namespace, order: Command) -> dict[str, _Ask]:
    """Every name is checked before any router is told anything."""
    if args.agent:
        ask = partial(ask_directly, args.agent)
        name = ask({"ask": "status"})["status"]["router"]
        if (args.all and not isinstance(order, Undo)) or set(args.router) - {name}:
            raise InputError(f"--agent reaches only one router, {name!r}")
        return {name: ask}
    controller = Controller(args.controller)
    if isinstance(order, MoveAnchor | MoveBand) and len(args.router) != 1:
        raise InputError("name one --router to start the move; it tells all the others")
    if isinstance(order, Approve | Undo) and not args.router and not _undoes_all(order):
        names = _authors(order, controller.get("status")["routers"])
        return {name: partial(controller.ask, name) for name in names}
    if not args.all and not args.router:
        raise InputError("say to whom: --router NAME, or --all")
    for name in args.router:
        controller.get("router", {"name": name})
    names = args.router or everyone(controller.get("status")["routers"])
    if not names:
        raise HostError("no router has reported to the controller")
    return {name: partial(controller.ask, name) for name in names}


def _undoes_all(order: Command) -> bool:
    return isinstance(order, Undo) and order.everything


def _authors(order: Approve | Undo, statuses: list[Document]) -> list[str]:
    """A plan is approved, or undone, where it was made."""
    live = [status for status in statuses if not (status["stale"] or status["driven_by"])]
    if isinstance(order, Approve):
        waiting = [each for each in live if any(plan["needs_approval"] for plan in each["plans"])]
        if not waiting:
            raise HostError("no plan waits for approval")
        return [each["router"] for each in waiting]
    if not live:
        raise HostError("no router has reported to the controller")
    # After a restart, any router still knows where its bands came from.
    return [min(live, key=lambda each: each["last_plan_age_s"] or math.inf)["router"]]


def everyone(statuses: list[Document]) -> list[str]:
    """With those that only their neighbours have heard, so that none is passed over in silence."""
    heard = {name for status in statuses if not status["stale"] for name in status["neighbours"]}
    return sorted(heard | {status["router"] for status in statuses})


def _give(order: Command, key: bytes, router: str, ask: _Ask) -> Document:
    """`unconfirmed`: the command went out and no signed verdict came back."""
    outcome, why = "not sent", None
    try:
        status = ask({"ask": "status"})["status"]
        # Whatever carries the status could offer another router's, to have that one signed for.
        request = sign(order, status | {"router": router}, key, _operator())
        outcome = "unconfirmed"
        answer = ask(request)
        if not is_authentic(answer, request, key):
            raise HostError("the answer is not signed with the key")
        outcome, why = ("refused", answer["refusal"]) if answer["refusal"] else ("obeyed", None)
    except (HostError, InputError) as error:
        why = str(error)
    return {"router": router, "outcome": outcome, "why": why}


def _operator() -> str:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        user = str(os.getuid())
    return f"{user}@{socket.gethostname()}"


def _channel(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 4 and 1 <= int(text) <= 233):
        raise argparse.ArgumentTypeError(f"{text!r} is not a channel from 1 to 233")
    return int(text)


def _tuning(text: str) -> tuple[int, int | None]:
    primary, slash, width = text.partition("/")
    if slash and width not in map(str, WIDTHS_MHZ):
        raise argparse.ArgumentTypeError(f"{width!r} is not a width in MHz, as in 149/80")
    return _channel(primary), int(width) if slash else None
