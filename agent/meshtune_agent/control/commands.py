"""Signs and checks an operator's commands, with no clock and no trust in what carries them.

A command names one router, one run of its agent (`boot`), its place in that run's sequence
(`counter`) and the uptime at which it lapses, all taken from the router's status. So it is good
once, for one router, and cannot be saved up for later. The verdict is signed in return.
"""

import hmac
import json
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from pydantic import TypeAdapter, ValidationError

from meshtune_agent.core.commands import (
    Approve,
    Ban,
    ChangeMode,
    Command,
    MoveAnchor,
    MoveBand,
    OrderRefusedError,
    Pause,
    Pin,
    Undo,
)
from meshtune_agent.telemetry.topics import Document, compact

LIFE_S = 30.0
_KINDS: dict[str, type[Command]] = {
    "pause": Pause,
    "mode": ChangeMode,
    "pin": Pin,
    "ban": Ban,
    "anchor": MoveAnchor,
    "move": MoveBand,
    "approve": Approve,
    "undo": Undo,
}


class CommandRejectedError(Exception):
    """It is not a fresh command from a holder of the key. It has had no effect."""


def command_fields(command: Command) -> Document:
    name = next(name for name, kind in _KINDS.items() if isinstance(command, kind))
    return {"order": name, **command._asdict()}


def sign(command: Command, status: Document, key: bytes, by: str) -> Document:
    """The request that gives `command` to the router that has just given this status."""
    body = compact(
        {
            "router": status["router"],
            "boot": status["boot"],
            "counter": status["commands"] + 1,
            "lapses_s": round(status["uptime_s"] + LIFE_S, 1),
            "by": by,
            **command_fields(command),
        }
    )
    return {"ask": "command", "body": body, "mac": _mac(key, "command", body)}


def is_authentic(answer: Document, request: Document, key: bytes) -> bool:
    expected = _verdict(key, request["mac"], answer.get("refusal"))["mac"]
    return _same(answer.get("mac"), expected)


class _Reply(NamedTuple):
    body: str
    verdict: Document


class Verifier:
    def __init__(self, router: str, boot: str, execute: Callable[[Command, str], None]) -> None:
        """`execute` takes a command and who gave it, and may raise OrderRefusedError."""
        self.counter = 0
        self._router, self._boot = router, boot
        self._execute = execute
        self._last: _Reply | None = None

    def admit(self, request: Document, keys: Sequence[bytes], uptime_s: float) -> Document:
        """The signed verdict. A repeat of the last command gets the same one, and does nothing."""
        body, mac = str(request.get("body")), request.get("mac")
        key = next((key for key in keys if _same(mac, _mac(key, "command", body))), None)
        if key is None:
            raise CommandRejectedError("it is not signed with this mesh's key")
        if self._last and self._last.body == body:
            return self._last.verdict
        fields = json.loads(body)
        if (fields["router"], fields["boot"]) != (self._router, self._boot):
            raise CommandRejectedError("it is for another router, or from before a restart")
        if fields["counter"] != self.counter + 1:
            raise CommandRejectedError("it is a replay, or another command came first")
        if uptime_s > fields["lapses_s"]:
            raise CommandRejectedError("it came too late")
        self.counter += 1
        try:
            self._execute(_parse(fields), fields["by"])
            refusal = None
        except OrderRefusedError as error:
            refusal = str(error)
        self._last = _Reply(body, _verdict(key, str(mac), refusal))
        return self._last.verdict


def _parse(fields: Document) -> Command:
    try:
        kind = _KINDS[fields["order"]]
        values = {name: fields[name] for name in kind._fields}
        command: Command = TypeAdapter(kind).validate_python(values)
    except (KeyError, ValidationError):
        raise OrderRefusedError("this agent does not know that order") from None
    if (channel := getattr(command, "channel", None)) is not None and not 1 <= channel <= 233:
        raise OrderRefusedError(f"there is no channel {channel}")
    return command


def _verdict(key: bytes, command_mac: str, refusal: object) -> Document:
    return {"refusal": refusal, "mac": _mac(key, "verdict", compact([command_mac, refusal]))}


def _mac(key: bytes, purpose: Literal["command", "verdict"], text: str) -> str:
    """Each purpose has a key of its own, so that nothing signed for one serves another."""
    derived = hmac.digest(key, f"meshtune {purpose} 1".encode(), "sha256")
    return hmac.digest(derived, text.encode(errors="replace"), "sha256").hex()


def _same(offered: object, mac: str) -> bool:
    return hmac.compare_digest(str(offered).encode(errors="replace"), mac.encode())
