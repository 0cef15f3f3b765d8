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
    CERTIFICATE,
    WEB_PORT,
    Address,
    address,
    data_folder,
    is_loopback,
    listen,
    page_url,
    secret_in,
)
from meshtune_controller.monitor.ageing import DAY_S, Retention
from meshtune_controller.monitor.alerts import recipients_in
from meshtune_controller.monitor.broker import ROUTER_PASSWORD
from meshtune_controller.monitor.certificate import fingerprint, own_certificate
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
        metavar="DAYS",
        help="how long events and detailed figures are kept (default: as last told, or 14)",
    )
    add(
        "--hourly-retention",
        type=bounded(float, 0, 3650),
        metavar="DAYS",
        help="how long hourly figures, plans and outages are kept (default: as last told, or 400)",
    )
    add(
        "--map",
        type=Path,
        metavar="FILE",
        help="any mesh file, such as a CSV of sites, for the routers' positions",
    )
    add("--alerts", type=Path, metavar="FILE", help="send alerts to these Apprise URLs, one a line")
    add(
        "--alert-after",
        type=bounded(float, 0, 1440),
        default=5.0,
        metavar="MINUTES",
        help="how long a home is starved or offline before an alert (default: 5)",
    )
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--tls",
        nargs=2,
        type=Path,
        metavar=("CERT", "KEY"),
        help="for the page and the broker (default: off loopback, one that is made in DIR)",
    )
    add("--no-tls", action="store_true", help="let the password and the token travel in the clear")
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
        help="for routers, with a password (default: 0.0.0.0:8883, or 1883 with --no-tls)",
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
    recipients = recipients_in(args.alerts) if args.alerts else []
    folder = args.data.resolve()
    if not str(folder).isprintable():
        raise InputError(f"{printable(str(folder))}: Mosquitto cannot use a folder of this name")
    with claimed(folder), listen(args.listen, "--listen") as web_socket:
        token_file = args.token_file
        if not token_file and not is_loopback(web_socket.getsockname()[0]):
            secret_in(token_file := folder / "web.token")
        token = read_secret(token_file) if token_file else None
        setup = Setup(
            folder,
            web_socket,
            broker,
            token,
            page_tls=_tls(args, folder, web_socket.getsockname()[0]),
            broker_tls=_tls(args, folder, broker.host) if isinstance(broker, Address) else None,
            retention_s=args.retention and args.retention * DAY_S,
            hourly_retention_s=args.hourly_retention and args.hourly_retention * DAY_S,
            recipients=recipients,
            alert_after_s=60 * args.alert_after,
            positions=positions,
        )
        asyncio.run(serve(setup, lambda kept: _announce(setup, token_file, kept)))
    return 0


def _tls(args: argparse.Namespace, folder: Path, host: str) -> tuple[Path, Path] | None:
    if args.tls:
        return args.tls[0], args.tls[1]
    return None if args.no_tls or is_loopback(host) else own_certificate(folder)


def _broker(args: argparse.Namespace) -> Address | ControllerConfig:
    if args.broker is None:
        if args.password_file or args.ca_file:
            raise InputError(
                "--password-file and --ca-file are for another broker, named by --broker"
            )
        own: Address = args.broker_listen or Address("0.0.0.0", 1883 if args.no_tls else 8883)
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


def _announce(setup: Setup, token_file: Path | None, kept: Retention) -> None:
    url, own = page_url(setup.web_socket, bool(setup.page_tls)), setup.folder / CERTIFICATE
    if setup.token and sys.stderr.isatty():
        url += f"?token={quote(setup.token, safe='')}"
    lines = [f"The page is at {url}"]
    if token_file:
        lines.append(f"Its token is in {token_file}")
    if own in (setup.page_tls or ()):
        lines.append(
            f"A browser will ask about its certificate, whose SHA-256 is {fingerprint(own)}"
        )
    lines.append(
        f"History is kept for {kept.detail_s / DAY_S:g} days, "
        f"and by the hour for {kept.longest_s / DAY_S:g}."
    )
    if isinstance(setup.broker, Address):
        pinned = own in (setup.broker_tls or ())
        files = f"{ROUTER_PASSWORD} and {CERTIFICATE}" if pinned else ROUTER_PASSWORD
        trust = f'  ca_file = "/etc/meshtune/{CERTIFICATE}"' if pinned else "  tls = true"
        lines += [
            f"The broker listens on {setup.broker}. `meshtune fleet install --report-to` tells",
            f"the routers. By hand, copy {files} from {setup.folder}",
            "to /etc/meshtune on each router, and add to its configuration:",
            "",
            "  [controller]",
            '  host = "THIS MACHINE"',
            f"  port = {setup.broker.port}",
            f'  password_file = "/etc/meshtune/{ROUTER_PASSWORD}"',
            *[trust] * bool(setup.broker_tls),
            "",
        ]
    print("\n".join(lines), file=sys.stderr, flush=True)
