"""What each of the doctor's checks returns."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    # A fault keeps the agent from working in its configured mode. A note limits what it can do.
    verdict: Literal["ok", "note", "fault"]
    topic: str
    text: str
    mend: str | None = None
