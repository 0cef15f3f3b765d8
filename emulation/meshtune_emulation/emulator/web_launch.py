"""The part of `emulate --web` that runs outside the namespaces: its options, socket and browser."""

import argparse
import os
import secrets
import sys
import threading
import webbrowser
from pathlib import Path

from meshtune_agent.config.keys import read_keys
from meshtune_agent.errors import InputError
from meshtune_agent.textfile import read_text
from meshtune_controller.monitor.access import (
    WEB_PORT,
    Address,
    address,
    data_folder,
    is_loopback,
    listen,
    page_url,
)
from meshtune_controller.monitor.certificate import own_certificate
from meshtune_emulation.emulator.job import Web

_MAX_KEY_BYTES = 4096
_BROWSER_DELAY_S = 2.0


def add_web_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the web page").add_argument
    add("--web", action="store_true", help="run a controller too, and go on until Ctrl-C")
    add("--listen", type=address, metavar="[HOST:]PORT", help=f"default: 127.0.0.1:{WEB_PORT}")
    add("--key", type=Path, metavar="FILE", help="use this mesh key, to try `meshtune command`")


def open_web(args: argparse.Namespace) -> Web | None:
    if not args.web:
        if args.listen or args.key:
            raise InputError("--listen and --key go with --web")
        return None
    key = read_text(args.key, _MAX_KEY_BYTES) if args.key and read_keys(args.key) else None
    server = listen(args.listen or Address("127.0.0.1", WEB_PORT), "--listen")
    token = None if is_loopback(server.getsockname()[0]) else secrets.token_urlsafe(24)
    tls = own_certificate(data_folder().resolve()) if token else None
    url = page_url(server, bool(tls)) + (f"?token={token}" if token else "")
    print(f"The page is at {url}", file=sys.stderr, flush=True)
    # With no desktop, Python would start a text browser on top of the progress.
    if sys.stderr.isatty() and {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
        opener = threading.Timer(_BROWSER_DELAY_S, webbrowser.open, [url])
        opener.daemon = True
        opener.start()
    return Web(socket_fd=server.detach(), token=token, tls=tls, key=key)
