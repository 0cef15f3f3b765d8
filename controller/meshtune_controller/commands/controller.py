"""`meshtune controller`."""

import argparse
import asyncio
import sys
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from pydantic import ValidationError

from meshtune_agent import logs
from meshtune_agent.config.schema import ControllerConfig, LogConfig
from meshtune_agent.errors import InputError, describe, printable
from meshtune_agent.telemetry.connection import read_secret, tls_context
from meshtune_controller.mesh_argument import bounded
from meshtune_controller.monitor.access import (
    WEB_PORT,
    Address,
    address,
    data_folder,
    is_loopback,
    listen,
    page_url,
    secret_in,
)
from meshtune_controller.monitor.broker import ROUTER_PASSWORD
from meshtune_controller.monitor.layout import positions_in
from meshtune_controller.monitor.service import Setup, claimed, serve
from meshtune_controller.topology.files import read_mesh

_BROKER_FORM = "mqtt://HOST or mqtts://USER@HOST:PORT"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--data",
        type=Path,
        default=data_folder(),
        metavar="DIR",
        help="history and passwords (default: ~/.local/state/meshtune)",
    )
    add(
        "--retention",
        type=bounded(float, 0.001, 3650),
        default=14.0,
        metavar="DAYS",
        help="how long history is kept (default: 14)",
    )
    add(
        "--map",
        type=Path,
        metavar="FILE",
        help="any mesh file, such as a CSV of sites, for the routers' positions",
    )
    add(
        "--tls",
        nargs=2,
        type=Path,
        metavar=("CERT", "KEY"),
        help="serve the page and the broker over TLS",
    )
    add = parser.add_argument_group("the web page").add_argument
    add(
        "--listen",
        type=address,
        default=Address("127.0.0.1", WEB_PORT),
        metavar="[HOST:]PORT",
        help=f"default: 127.0.0.1:{WEB_PORT}; anywhere but loopback, a token is needed",
    )
    add(
        "--token-file",
        type=Path,
        metavar="FILE",
        help="ask for this token, even on loopback (default: one is made in DIR)",
    )
    group = parser.add_argument_group("the broker")
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--broker-listen",
        type=address,
        metavar="[HOST:]PORT",
        help="for routers, with a password (default: 0.0.0.0:1883, or 8883 with --tls)",
    )
    add("--broker", metavar="URL", help=f"use this broker and start none: {_BROKER_FORM}")
    group.add_argument("--password-file", type=Path, metavar="FILE", help="for --broker")
    group.add_argument("--ca-file", type=Path, metavar="FILE", help="for --broker")


def run(args: argparse.Namespace) -> int:
    logs.configure(LogConfig())
    broker = _broker(args)
    positions = positions_in(read_mesh(args.map, [])[0]) if args.map else {}
    if args.map and not positions:
        raise InputError(f"{args.map}: none of its routers has a position")
    folder = args.data.resolve()
    if not str(folder).isprintable():
        raise InputError(f"{printable(str(folder))}: Mosquitto cannot use a folder of this name")
    with claimed(folder), listen(args.listen, "--listen") as web_socket:
        token_file = args.token_file
        if not token_file and not is_loopback(web_socket.getsockname()[0]):
            secret_in(token_file := folder / "web.token")
        token = read_secret(token_file) if token_file else None
        tls = (args.tls[0], args.tls[1]) if args.tls else None
        setup = Setup(folder, web_socket, broker, token, tls, args.retention * 86_400, positions)
        asyncio.run(serve(setup, lambda: _announce(setup, token_file)))
    return 0


def _broker(args: argparse.Namespace) -> Address | ControllerConfig:
    if args.broker is None:
        if args.password_file or args.ca_file:
            raise InputError(
                "--password-file and --ca-file are for another broker, named by --broker"
            )
        own: Address = args.broker_listen or Address("0.0.0.0", 8883 if args.tls else 1883)
        if not own.port:
            raise InputError("--broker-listen needs a port that routers can be told")
        return own
    try:
        url = urlsplit(args.broker)
        if url.password:
            raise ValueError("others can read a command line; use --password-file")
        if url.scheme not in ("mqtt", "mqtts") or not url.hostname:
            raise ValueError(f"write {_BROKER_FORM}")
        config = ControllerConfig(
            host=url.hostname,
            port=url.port,
            username=unquote(url.username or "controller"),
            password_file=args.password_file,
            tls=url.scheme == "mqtts",
            ca_file=args.ca_file,
        )
    except ValueError as error:
        cause = describe(error) if isinstance(error, ValidationError) else printable(str(error))
        raise InputError(f"--broker: {cause}") from None
    tls_context(config)
    if config.password_file:
        read_secret(config.password_file)
    return config


def _announce(setup: Setup, token_file: Path | None) -> None:
    url = page_url(setup.web_socket, bool(setup.tls))
    if setup.token and sys.stderr.isatty():
        url += f"?token={quote(setup.token, safe='')}"
    lines = [f"The page is at {url}"]
    if token_file:
        lines.append(f"Its token is in {token_file}")
    if isinstance(setup.broker, Address):
        lines += [
            f"The broker listens on {setup.broker}. `meshtune fleet install --report-to` tells",
            f"the routers. By hand, copy {setup.folder / ROUTER_PASSWORD}",
            "to /etc/meshtune on each router, and add to its configuration:",
            "",
            "  [controller]",
            '  host = "THIS MACHINE"',
            f"  port = {setup.broker.port}",
            f'  password_file = "/etc/meshtune/{ROUTER_PASSWORD}"',
            *["  tls = true"] * bool(setup.tls),
            "",
        ]
    print("\n".join(lines), file=sys.stderr, flush=True)
