"""Things that last: an outage, a starved home, a foreign network, a plan that awaits approval.

Each is one row, from when it was first seen to when it was last seen, and gives at most one alert
and one word of its end. The rows are stored, so that holds across a restart of the controller.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from meshtune_agent.telemetry.schema import Status, WaitingPlan
from meshtune_agent.telemetry.text import duration, subchannel_label
from meshtune_agent.telemetry.topics import Document
from meshtune_controller.monitor.airtime import FOREIGN
from meshtune_controller.monitor.health import OUT
from meshtune_controller.monitor.path import fresh_foreign
from meshtune_controller.monitor.picture import Picture

Kind = Literal["outage", "starved", "foreign", "approval"]


class _Rule(NamedTuple):
    # It counts once it has lasted this long, and is over when it has been absent for this long.
    least_s: float
    absent_s: float
    # Its alerts, if it has any.
    began: str = ""
    ended: str = ""


_RULES: dict[Kind, _Rule] = {
    "outage": _Rule(10, 5, "{router} is offline", "{router} is back after {length}"),
    "starved": _Rule(
        60, 60, "{router} is starved", "{router} is no longer starved, after {length}"
    ),
    # The mesh may flee from one within seconds.
    "foreign": _Rule(0, 30),
    "approval": _Rule(
        0, 120, "A plan of {router} needs approval", "A plan of {router} waits no more"
    ),
}
# After a break in watching, routers have this long to report again.
_BREAK_S, _WARM_UP_S = 30.0, 45.0
# Nothing is taken to have lasted through a longer break.
_LONGEST_BREAK_S = 86_400.0
_SAVE_GAP_S = 60.0


class Incident(NamedTuple):
    router: str
    kind: Kind
    # Which one it is: a router, a channel, or a plan's changes.
    subject: str
    since: float
    until: float
    # Always has `why`.
    facts: Document
    open: bool = True
    alerted: bool = False

    def document(self) -> Document:
        fields = self._asdict() | {"open": bool(self.open), "seconds": self.until - self.since}
        del fields["facts"], fields["alerted"]
        return self.facts | fields


class Alert(NamedTuple):
    title: str
    why: str


class Incidents:
    def __init__(self, ongoing: Iterable[Incident] = (), alert_after_s: float = math.inf) -> None:
        # For the caller to take and send.
        self.alerts: list[Alert] = []
        self._open = {(each.kind, each.subject): each for each in ongoing}
        self._saved_at = {key: each.until for key, each in self._open.items()}
        self._alert_after_s = alert_after_s
        self._watching_since = self._reviewed_at = -math.inf

    def review(self, picture: Picture, now: float) -> list[Incident]:
        """Call every few seconds while telemetry can arrive. Returns the rows to store."""
        if not 0 <= now - self._reviewed_at <= _BREAK_S:
            self._watching_since = now
        self._reviewed_at = now
        lapsed = [k for k, each in self._open.items() if abs(now - each.until) > _LONGEST_BREAK_S]
        changed = [row for key in lapsed for row in self._close(key, quietly=True)]
        picture.note_unheard(now)
        for seen in (*self._of_homes(picture, now), *self._of_statuses(picture.live(now), now)):
            changed += self._continue(seen)
        for key, each in list(self._open.items()):
            if now - max(each.until, self._watching_since + _WARM_UP_S) > _RULES[key[0]].absent_s:
                changed += self._close(key, quietly=each.router not in picture.entries)
        return changed

    def _of_homes(self, picture: Picture, now: float) -> Iterator[Incident]:
        for name, entry in picture.entries.items():
            if (stale := entry.is_stale(now)) and now < self._watching_since + _WARM_UP_S:
                continue
            health, outage = picture.health(entry, now), self._open.get(("outage", name))
            facts = {key: getattr(health, key) for key in ("state", "why", "help", "cause", "at")}
            if health.state in OUT:
                since = max(entry.heard_at, self._watching_since) if stale else now
                yield Incident(name, "outage", name, since, now, facts)
            elif health.state == "starting" and outage:
                yield outage._replace(until=now)
            elif health.state == "starved":
                yield Incident(name, "starved", name, now, now, facts)

    def _of_statuses(self, statuses: Iterable[Status], now: float) -> Iterator[Incident]:
        worst: dict[int, tuple[float, str]] = {}
        for status in statuses:
            for part in (part for radio in status.radios for part in radio.tuned.subchannels):
                found = (fresh_foreign(status, part) or 0.0, status.router)
                worst[part] = max(found, worst.get(part, found))
            for plan in (plan for plan in status.plans if plan.needs_approval):
                changes = _changes(plan)
                why = (
                    f"{changes}, for {plan.gain_mbps:.1f} Mb/s more and a cut of "
                    f"{duration(math.ceil(plan.cut_s))}: {plan.why}."
                )
                facts = {"why": why, "help": "Answer with `meshtune command approve` or `reject`."}
                yield Incident(status.router, "approval", changes, now, now, facts)
        for part, (share, router) in worst.items():
            if share >= FOREIGN:
                channel = subchannel_label(part)
                why = f"It takes {min(share, 1):.0%} of channel {channel} at {router}."
                yield Incident(router, "foreign", channel, now, now, {"why": why})

    def _continue(self, seen: Incident) -> list[Incident]:
        key, rule = (seen.kind, seen.subject), _RULES[seen.kind]
        each = self._open.get(key, seen)._replace(until=seen.until, facts=seen.facts)
        lasted_s, after_s = each.until - each.since, self._alert_after_s
        is_due = after_s < math.inf if each.kind == "approval" else lasted_s >= after_s
        counts = lasted_s >= min(rule.least_s, after_s)
        if rule.began and is_due and not each.alerted:
            each = each._replace(alerted=True)
            why = " ".join(filter(None, (each.facts["why"], each.facts["help"])))
            self.alerts.append(Alert(rule.began.format(router=each.router), why))
            self._saved_at.pop(key, None)
        self._open[key] = each
        if not counts or each.until < self._saved_at.get(key, -math.inf) + _SAVE_GAP_S:
            return []
        self._saved_at[key] = each.until
        return [each]

    def _close(self, key: tuple[Kind, str], quietly: bool) -> list[Incident]:
        each = self._open.pop(key)
        if each.alerted and not quietly:
            length = duration(each.until - each.since)
            title = _RULES[each.kind].ended.format(router=each.router, length=length)
            self.alerts.append(Alert(title, ""))
        return [] if self._saved_at.pop(key, None) is None else [each._replace(open=False)]


def _changes(plan: WaitingPlan) -> str:
    moves = sorted({f"{change.was} → {change.channel}" for change in plan.changes})
    return f"{', '.join(moves)} at {', '.join(sorted({c.router for c in plan.changes}))}"
