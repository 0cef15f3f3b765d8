"""What became of each host. It is true at every moment, so that it can be shown after Ctrl-C."""

from dataclasses import dataclass, field
from typing import Literal, get_args

from meshtune_controller.fleet.hosts import Host

_Good = Literal[
    "surveyed", "planned", "installed", "changed", "upgraded", "removed", "unchanged", "skipped"
]
_Bad = Literal[
    "unreachable", "wiped", "failed", "faulty", "rolled back", "not started", "interrupted"
]
Result = _Good | _Bad


@dataclass(slots=True)
class Outcome:
    host: Host
    result: Result = "not started"
    detail: str | None = None
    name: str | None = None
    runs: str | None = None
    version: str | None = None
    mode: str | None = None
    wave: int | None = None
    # For --json alone.
    more: dict[str, object] = field(default_factory=dict)

    @property
    def is_good(self) -> bool:
        return self.result in get_args(_Good)

    def set(self, result: Result, detail: str | None = None) -> None:
        self.result, self.detail = result, detail

    def document(self) -> dict[str, object]:
        keys = ("name", "result", "detail", "runs", "version", "mode", "wave")
        return {"host": str(self.host)} | {key: getattr(self, key) for key in keys} | self.more
