"""How the history ages: samples merge into longer ones, and at last go.

Age is counted in the time for which the controller has run, as its monotonic clock measured it.
So neither a leap of the date nor a long stop makes anything older.
"""

import math
import sqlite3
from collections import defaultdict
from typing import NamedTuple

from meshtune_controller.monitor.plans import PLAN_EVENTS
from meshtune_controller.monitor.samples import COLUMNS, INSERT, Sample, in_steps

DAY_S = 86_400.0
MAX_EVENTS = 5_000_000
# By tier: the seconds that a sample spans. The last keeps no worst moment.
STEPS_S = (0.0, 60.0, 600.0, 3600.0)
# The age at which the first two merge into the next. Last night stays by the minute all day.
_LIVES_S = (3600.0, 2 * DAY_S)
_ROWS_AT_ONCE = 20_000
# Two clocks read one after the other differ by this much.
_SLACK_S = 1.0
_IS_OF_A_PLAN = f"event IN ({', '.join(map(repr, PLAN_EVENTS))})"


class Retention(NamedTuple):
    # Of events, and of samples shorter than an hour.
    detail_s: float
    # Of hourly samples, plans and incidents.
    hourly_s: float

    @property
    def longest_s(self) -> float:
        return max(self)


def note_running(db: sqlite3.Connection, since: float, until: float) -> None:
    touching, ends = "FROM running WHERE until >= ? AND since <= ?", (since - _SLACK_S, until)
    first, last = db.execute(f"SELECT min(since), max(until) {touching}", ends).fetchone()
    db.execute(f"DELETE {touching}", ends)
    if first is not None:
        since, until = min(since, first), max(until, last)
    db.execute("INSERT INTO running VALUES (?, ?)", (since, until))


def time_ago(db: sqlite3.Connection, now: float, age_s: float) -> float:
    """The time since which the controller has run for `age_s`."""
    query = "SELECT since, min(until, :now) FROM running WHERE since < :now ORDER BY since DESC"
    for since, until in db.execute(query, {"now": now}).fetchall():
        if until - since >= age_s:
            return float(until - age_s)
        age_s -= until - since
    return -math.inf


def age(db: sqlite3.Connection, now: float, kept: Retention) -> bool:
    """Does a bounded amount, so that writes never wait long. True if there is more."""
    stale, expired = time_ago(db, now, kept.detail_s), time_ago(db, now, kept.longest_s)
    db.execute("DELETE FROM runs WHERE heard_at < ?", (stale,))
    db.execute("DELETE FROM running WHERE until < ?", (expired,))
    doomed = [
        ("events", f"time < ? AND NOT {_IS_OF_A_PLAN}", stale),
        ("events", "time < ?", expired),
        ("events", "id <= (SELECT max(id) FROM events) - ?", MAX_EVENTS),
        ("routers", "heard_at < ?", stale),
        ("incidents", "until < ?", expired),
        ("samples", "tier IN (0, 1, 2, 3) AND time < ?", expired),
    ]
    more = False
    for table, condition, value in doomed:
        rows = f"SELECT rowid FROM {table} WHERE {condition} LIMIT {_ROWS_AT_ONCE}"
        done = db.execute(f"DELETE FROM {table} WHERE rowid IN ({rows})", (value,))
        more |= done.rowcount == _ROWS_AT_ONCE
    for tier, life_s in enumerate((*_LIVES_S, math.inf)):
        before = time_ago(db, now, min(life_s, kept.detail_s))
        more = more or (before > -math.inf and _merge(db, tier, before))
    return more


def _merge(db: sqlite3.Connection, tier: int, before: float) -> bool:
    """Takes the oldest whole steps into the next tier. True if there are more."""
    step_s = STEPS_S[tier + 1]
    end = before // step_s * step_s
    due = "FROM samples WHERE tier = ? AND time < ?"
    query = f"SELECT time {due} ORDER BY time LIMIT 1 OFFSET {_ROWS_AT_ONCE}"
    if beyond := db.execute(query, (tier, end)).fetchone():
        end = (beyond[0] // step_s + 1) * step_s
    by_router = defaultdict(list)
    columns = COLUMNS.replace("moment", "NULL") if step_s == STEPS_S[-1] else COLUMNS
    for router, *row in db.execute(f"SELECT router, {columns} {due} ORDER BY time", (tier, end)):
        by_router[router].append(Sample._make(row))
    db.execute(f"DELETE {due}", (tier, end))
    for router, samples in by_router.items():
        db.executemany(INSERT, ((router, tier + 1, *each) for each in in_steps(samples, step_s)))
    return beyond is not None
