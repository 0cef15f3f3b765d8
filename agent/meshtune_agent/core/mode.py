"""The mode in force. A new mode is on trial at first, and is undone if the gateway is lost."""

from meshtune_agent.core.outbox import Outbox, Permissions
from meshtune_agent.core.settings import Mode

TRIAL_S = 600.0
LOST_S = 60.0
# If the gateway is still gone this long after a revert, the mode was not to blame.
_CLEARED_S = 120.0
_RETRIALS = 2
# Only a step up this list is tried. Doing less cannot be what loses the gateway.
_REACH = ("observe", "radios", "full")


class ModeTrial:
    def __init__(self, mode: Mode, outbox: Outbox, now: float) -> None:
        self.mode: Mode = mode
        # Paused: links and routes are kept up, but only radar moves a radio.
        self.paused = False
        # The operator has undone every move, so radios go back and make no more.
        self.restoring = False
        # The last mode to have passed its trial. The daemon keeps it across restarts.
        self.proven: Mode = mode
        self._outbox = outbox
        self._trial_ends_at = now
        self._reached_at = now
        # The mode that was undone, and when.
        self._reverted: tuple[Mode, float] | None = None
        self._retrials = 0
        self.has_tuned = False
        # A new mode or a pause takes effect at the next `watch`, everywhere at once.
        self.permits = self._permissions()

    @property
    def undoing(self) -> bool:
        """The radios must go back to where the agent found them."""
        return self.restoring or (self.mode == "observe" and self.has_tuned)

    @property
    def may_flee(self) -> bool:
        """A radio that radar has stopped must move, or a pause would be an outage."""
        return self.mode != "observe"

    def pause(self, paused: bool) -> None:
        self.paused = paused
        self.restoring &= paused

    def put_on_trial(self, proven: Mode, now: float) -> None:
        """At a start: `proven` is what an earlier run had got to."""
        if _REACH.index(proven) < _REACH.index(self.mode):
            self.proven, self._reached_at, self._trial_ends_at = proven, now, now + TRIAL_S

    def change_mode(self, mode: Mode, now: float) -> None:
        self._reverted, self._retrials = None, 0
        self._enter(mode, now)

    def watch(self, reaches_exit: bool, now: float) -> None:
        self.has_tuned |= self._permissions().tuning
        self._judge(reaches_exit, now)
        self.permits = self._permissions()

    def _permissions(self) -> Permissions:
        why = "it only observes" if self.mode == "observe" else None
        why = "it is paused" if self.paused else why
        return Permissions(
            routes=self.mode == "full", radios=self.has_tuned or self.may_flee, why_not_tune=why
        )

    def _judge(self, reaches_exit: bool, now: float) -> None:
        if reaches_exit:
            self._reached_at = now
            self._retry(now)
        if self.mode == self.proven:
            return
        if now - self._reached_at >= LOST_S:
            why = f"no gateway for {LOST_S:.0f} s while {self.mode} was on trial"
            self._outbox.log("error", "mode reverted", mode=self.proven, was=self.mode, why=why)
            self._reverted, self.mode = (self.mode, now), self.proven
        elif reaches_exit and now >= self._trial_ends_at:
            self.proven = self.mode

    def _retry(self, now: float) -> None:
        reverted, self._reverted = self._reverted, None
        if reverted and now >= reverted[1] + _CLEARED_S and self._retrials < _RETRIALS:
            self._retrials += 1
            self._enter(reverted[0], now)

    def _enter(self, mode: Mode, now: float) -> None:
        if mode != self.mode:
            self._outbox.log("info", "mode changed", mode=mode, was=self.mode)
            proven, self.mode, self.proven = self.proven, mode, mode
            self.put_on_trial(proven, now)
