"""How commands reach the mesh: through a controller's HTTP interface, or through one agent."""

import argparse
import contextlib
import json
import os
import ssl
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import urlencode

import urllib3

from meshtune_agent.errors import HostError, InputError, printable
from meshtune_agent.telemetry.topics import VERSION, Document
from meshtune_controller.monitor.access import (
    CERTIFICATE,
    WEB_PORT,
    Address,
    address,
    data_folder,
    is_loopback,
)
from meshtune_controller.monitor.log_filter import past_moment

DEFAULT_URL = f"http://127.0.0.1:{WEB_PORT}"
_TIMEOUT_S = 120.0


def add_source_arguments(parser: argparse.ArgumentParser, *, agent: bool = True) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--controller",
        metavar="URL",
        help=f"default: $MESHTUNE_CONTROLLER, or {DEFAULT_URL}; a token goes in $MESHTUNE_TOKEN",
    )
    if agent:
        add(
            "--agent",
            type=address,
            metavar="[HOST:]PORT",
            help="ask one agent, with no controller, as after `ssh -NL 1885:127.0.0.1:1885 ROUTER`",
        )


def add_time_argument(parser: argparse.ArgumentParser) -> None:
    summary = "as it was then, such as 2h, 20:00, 'yesterday 20:00' or 2026-03-01T20:00"
    parser.add_argument("--at", type=past_moment, metavar="TIME", help=summary)


def print_json(document: Document) -> None:
    print(json.dumps({"version": VERSION} | document), flush=True)


def ask_directly(agent: Address, request: Document) -> Document:
    # MQTT and the schema take longer to load than a controller takes to answer.
    from meshtune_agent.control.console import ask_agent

    return ask_agent(agent.host, agent.port, request)


class Controller:
    """No proxy or redirect is followed: neither has any business with the token."""

    def __init__(self, url: str | None) -> None:
        given = url or os.environ.get("MESHTUNE_CONTROLLER")
        # One on this machine has TLS if it also listens off loopback.
        self._urls = [_checked(given)] if given else [DEFAULT_URL, f"https://127.0.0.1:{WEB_PORT}"]
        self._headers = {"Content-Type": "application/json"}
        if token := os.environ.get("MESHTUNE_TOKEN", "").strip():
            self._headers["Authorization"] = f"Bearer {token}"

    def get(self, path: str, query: Mapping[str, object] | None = None) -> Document:
        given = {key: value for key, value in (query or {}).items() if value is not None}
        return self._call(f"{path}?{urlencode(given, doseq=True, errors='replace')}", None)

    def post(self, path: str, body: Document) -> Document:
        return self._call(path, json.dumps(body).encode())

    def ask(self, router: str, request: Document) -> Document:
        answer = self.post("ask", {"router": router, "request": request})
        if answer.get("error"):
            raise HostError(printable(answer["error"]))
        return answer

    def _call(self, path: str, body: bytes | None) -> Document:
        response, place = self._response(path, body), printable(self._urls[0])
        if response.status != 200:
            cause = printable(response.data[:500].decode(errors="replace").strip())
            if response.status in (400, 404):
                raise InputError(cause)
            raise HostError(cause if response.status == 504 else f"{place}: {cause}")
        try:
            document = response.json()
        except ValueError:
            document = None
        if not isinstance(document, dict) or document.get("version") != VERSION:
            raise HostError(f"{place} is not a controller of this version of meshtune")
        return document

    def _response(self, path: str, body: bytes | None) -> urllib3.BaseHTTPResponse:
        causes = []
        for url in self._urls:
            tls = _trust() if url.startswith("https") else None
            try:
                with urllib3.PoolManager(
                    headers=self._headers,
                    timeout=_TIMEOUT_S,
                    retries=False,
                    ssl_context=tls,
                    assert_hostname=None if tls is None or tls.check_hostname else False,
                ) as pool:
                    method = "GET" if body is None else "POST"
                    return pool.request(method, f"{url}/api/{path}", body)
            except urllib3.exceptions.SSLError as error:
                raise HostError(
                    f"{printable(url)} is not trusted ({error}); "
                    f"name a copy of its {CERTIFICATE} in $MESHTUNE_CA_FILE"
                ) from None
            except (urllib3.exceptions.HTTPError, ValueError) as error:
                causes.append(getattr(error.__cause__, "strerror", None) or error)
        raise HostError(
            f"no controller answers at {printable(self._urls[0])} ({causes[0]}); "
            "start `meshtune controller`, or name one with --controller"
        )


def _checked(given: str) -> str:
    try:
        url = urllib3.util.parse_url(given if "://" in given else f"//{given}")
    except ValueError:
        url = urllib3.util.Url()
    if not url.host or url.scheme not in (None, "http", "https") or url.port == 0:
        raise InputError(f"{printable(given)}: a controller's address is like {DEFAULT_URL}")
    scheme = url.scheme or ("http" if is_loopback(url.host.strip("[]")) else "https")
    return url._replace(scheme=scheme, query=None, fragment=None).url.rstrip("/")


def _trust() -> ssl.SSLContext:
    from meshtune_agent.telemetry.connection import trusting  # slow to load

    named, own = os.environ.get("MESHTUNE_CA_FILE"), data_folder() / CERTIFICATE
    context = trusting(Path(named) if named else None)
    if not named:
        with contextlib.suppress(OSError):
            context.load_verify_locations(own)
    return context
