"""How commands reach the mesh: through a controller's HTTP interface, or through one agent."""

import argparse
import http.client
import json
import os
import urllib.error
import urllib.request
from collections.abc import Mapping
from urllib.parse import urlencode, urlsplit

from meshtune_agent.errors import HostError, InputError, printable
from meshtune_agent.telemetry.topics import VERSION, Document
from meshtune_controller.monitor.access import WEB_PORT, Address, address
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
    def __init__(self, url: str | None) -> None:
        url = url or os.environ.get("MESHTUNE_CONTROLLER") or DEFAULT_URL
        self._url = (url if "://" in url else f"http://{url}").partition("?")[0].rstrip("/")
        try:
            parts = urlsplit(self._url)
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable:
            raise InputError(f"{printable(url)}: a controller's address is like {DEFAULT_URL}")
        self._headers = {"Content-Type": "application/json"}
        if token := os.environ.get("MESHTUNE_TOKEN", "").strip():
            self._headers["Authorization"] = f"Bearer {token}"
        # A proxy for the web has no business with a mesh's controller, or with its token.
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), _NoRedirect)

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
        place = printable(self._url)
        try:
            request = urllib.request.Request(f"{self._url}/api/{path}", body, self._headers)
            with self._opener.open(request, timeout=_TIMEOUT_S) as response:
                document = json.load(response)
        except urllib.error.HTTPError as error:
            cause = printable(error.read(500).decode(errors="replace").strip())
            if error.code in (400, 404):
                raise InputError(cause) from None
            raise HostError(cause if error.code == 504 else f"{place}: {cause}") from None
        except (OSError, http.client.HTTPException) as error:
            raise HostError(
                f"no controller answers at {place} ({getattr(error, 'reason', error)}); "
                "start `meshtune controller`, or name one with --controller"
            ) from None
        except ValueError:
            document = None
        if not isinstance(document, dict) or document.get("version") != VERSION:
            raise HostError(f"{place} is not a controller of this version of meshtune")
        return document


class _NoRedirect(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_args: object, **_kwargs: object) -> None:
        return None
