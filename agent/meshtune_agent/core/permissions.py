"""What the mode in force lets the agent do."""

from typing import NamedTuple


class Permissions(NamedTuple):
    # Its routes and rate limits go to the kernel.
    routes: bool
    # It may give orders to the radios, if only to put back what it has changed.
    radios: bool
    # Why it begins no move and agrees to none, if it does not.
    why_not_tune: str | None

    @property
    def tuning(self) -> bool:
        return self.why_not_tune is None
