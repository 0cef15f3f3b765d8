"""The MQTT topics of telemetry. Every payload is one JSON object. See docs/monitoring.md.

`foreign` and `banned` go by 20 MHz channel, and number those of 6 GHz from 197 up. Events are dated
by their age on arrival, so a router's clock does not matter.
"""

import json
from typing import Any, Literal
from urllib.parse import quote

VERSION = 1
MAX_PAYLOAD_BYTES = 128 * 1024
# On a router's own broker, where whoever asks need not know its name.
LOCAL_ASK = f"meshtune/{VERSION}/ask"

Kind = Literal["status", "events", "ask", "answer"]
Document = dict[str, Any]


def topic(router: str, kind: Kind) -> str:
    """The name is quoted, so that no name can be a wildcard or another router's topic."""
    return f"meshtune/{VERSION}/{quote(router, safe='', errors='replace')}/{kind}"


def every(kind: Kind) -> str:
    return f"meshtune/{VERSION}/+/{kind}"


def compact(value: object) -> str:
    """JSON has no infinity and no NaN, so those become null."""
    try:
        return json.dumps(value, separators=(",", ":"), default=str, allow_nan=False)
    except ValueError:
        return compact(json.loads(json.dumps(value, default=str), parse_constant=lambda _: None))


def encode(document: Document) -> bytes:
    return compact({"version": VERSION} | document).encode()


def decode(payload: bytes) -> Document:
    """Raises ValueError."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise ValueError("it is too large")
    try:
        document = json.loads(payload)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if not isinstance(document, dict) or document.get("version") != VERSION:
        raise ValueError(f"it is not a message of version {VERSION}")
    return document
