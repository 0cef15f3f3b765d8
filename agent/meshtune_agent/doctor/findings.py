"""What each of the doctor's checks returns."""

from typing import Literal, NamedTuple

# A fault keeps the agent from working in its configured mode. A note limits what it can do.
Verdict = Literal["ok", "note", "fault"]


class Finding(NamedTuple):
    verdict: Verdict
    topic: str
    text: str
    mend: str | None = None
