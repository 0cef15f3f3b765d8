"""The errors that a command shows as one message, without a traceback."""

from pydantic import ValidationError

MAX_FAULTS_SHOWN = 5
# Where pydantic would speak of Python's types.
_PLAIN = {
    "extra_forbidden": "unknown key",
    "unexpected_keyword_argument": "unknown key",
    "tuple_type": "should be a list",
    "model_type": "should be a table of keys and values",
}


class InputError(Exception):
    """A file or an argument is wrong. The message names the place and the cause; exit status 2."""


class HostError(Exception):
    """This machine lacks or refuses something. The message says how to mend it; exit status 1."""


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def describe(error: ValidationError) -> str:
    """Pydantic's findings as `routers[3].x: cause`, joined on one line."""
    faults = []
    # It also calls a list too short if that is so only without its faulty items.
    found = [
        fault
        for fault in error.errors(include_url=False)
        if fault["type"] != "too_short" or len(fault["input"]) < fault["ctx"]["min_length"]
    ]
    for fault in found[:MAX_FAULTS_SHOWN]:
        place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in fault["loc"])
        cause = _PLAIN.get(fault["type"], fault["msg"].removeprefix("Value error, "))
        faults.append(f"{place.lstrip('.')}: {cause}" if place else cause)
    if len(found) > MAX_FAULTS_SHOWN:
        faults.append(f"and {len(found) - MAX_FAULTS_SHOWN} more")
    return printable("; ".join(faults))
