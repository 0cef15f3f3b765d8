"""Brings a status in the history up to today's schema, whichever release stored it."""

import json

from pydantic import ValidationError

from meshtune_agent.telemetry.schema import Status
from meshtune_agent.telemetry.topics import Document

_STATUS: Document = {
    "agent_version": "0.1.0",
    "clients": None,
    "plans": [],
    "other_versions": [],
    "heard_s": {},
    "foreign_age_s": {},
}
_RADIO = {
    "retuning": False,
    "mean_busy": None,
    "sending": None,
    "dropped": None,
    "moves_with_band": False,
}
_LINK = {"round_trip_ms": None, "ping_loss": None}


def stored_status(text: str | bytes) -> Status:
    """Raises ValueError, TypeError or LookupError if it is damaged."""
    try:
        return Status.model_validate_json(text)
    except ValidationError:
        status = _filled(json.loads(text), _STATUS)
    if uplink := status["gateway"]:
        status["gateway"] = _filled(uplink, {"capacity_up_mbps": uplink["capacity_mbps"]})
    radios = (_filled(radio, _RADIO | _narrow(radio["channel"])) for radio in status["radios"])
    status["radios"] = [_filled(radio, {"widest_mhz": radio["width_mhz"]}) for radio in radios]
    status["links"] = [
        _filled(link, _LINK | _narrow(link["channel"]) | {"onward": link["share"]})
        for link in status["links"]
    ]
    return Status.model_validate(status)


def _narrow(channel: int | None) -> Document:
    if channel is None:
        return {"band": None, "width_mhz": None}
    return {"band": 2 if channel <= 14 else 5, "width_mhz": 20}


def _filled(part: Document, defaults: Document) -> Document:
    part = dict(part)
    return part | {key: value for key, value in defaults.items() if part.get(key) is None}
