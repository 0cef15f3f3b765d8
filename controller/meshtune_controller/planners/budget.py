"""How long a search may run, and where it reports. Every planner polls one of these."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from threading import Event


@dataclass(frozen=True)
class Budget:
    deadline_s: float
    clock: Callable[[], float]
    report: Callable[[str], None]
    stop: Event = field(default_factory=Event)

    @classmethod
    def of(
        cls,
        seconds: float,
        clock: Callable[[], float] = time.monotonic,
        report: Callable[[str], None] = lambda _: None,
    ) -> "Budget":
        return cls(clock() + seconds, clock, report)

    def left_s(self) -> float:
        return 0.0 if self.stop.is_set() else max(self.deadline_s - self.clock(), 0.0)

    def is_spent(self) -> bool:
        return not self.left_s()

    def less(self, seconds: float) -> "Budget":
        """A budget that leaves `seconds` for what follows."""
        return replace(self, deadline_s=self.deadline_s - seconds)

    def share(self, fraction: float) -> "Budget":
        """A budget for one stage, of `fraction` of the time that is left."""
        return replace(self, deadline_s=self.clock() + fraction * self.left_s())


@contextmanager
def stopping_on_ctrl_c(budget: Budget) -> Iterator[None]:
    """The first Ctrl-C spends the budget, so that the search returns its best. A second aborts."""

    def stop(*_: object) -> None:
        budget.stop.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
