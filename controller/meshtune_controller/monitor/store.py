"""History in SQLite: every event, and each router's figures, merged as they age.

Invariants: a router's samples do not overlap, and merging loses no peak. And `runs.through` moves
in the same transaction as the events that it counts, so whatever a crash cuts off shows as a gap
afterwards, and is asked for again.
"""

import contextlib
import json
import math
import sqlite3
from collections.abc import Iterator, Sequence
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from meshtune_agent.errors import HostError, InputError, printable
from meshtune_agent.telemetry.schema import Events, Status
from meshtune_agent.telemetry.topics import Document, compact
from meshtune_controller.monitor.ageing import STEPS_S, Retention, age, note_running, time_ago
from meshtune_controller.monitor.health import STATES
from meshtune_controller.monitor.incidents import Incident
from meshtune_controller.monitor.log_filter import LEVELS, MAX_RECORDS, LogFilter
from meshtune_controller.monitor.migrations import MIGRATIONS
from meshtune_controller.monitor.samples import COLUMNS, INSERT, Moment, Sample
from meshtune_controller.monitor.stored_status import stored_status

# The router under which the whole mesh's samples are kept. No real one has this name.
MESH = ""
DAMAGED = "the history is damaged; move it away to start a new one"
_SAVE_GAP_S = 60.0
_FIGURES = COLUMNS.replace("moment", "NULL")
# SQLite's words for a fault of the machine, and not of the file.
_OF_THE_HOST = ("FULL", "IOERR", "CANTOPEN", "READONLY", "BUSY", "LOCKED", "NOMEM", "PERM")


class Heard(NamedTuple):
    at: float
    message: Events


class Totals(NamedTuple):
    """Of the whole mesh."""

    sample: Sample


class Note(NamedTuple):
    """An event of the controller's own about a router."""

    at: float
    router: str
    level: str
    event: str
    fields: Document


class Gap(NamedTuple):
    router: str
    boot: str
    after: int


class Stretch(NamedTuple):
    """A router's last sample by some time."""

    router: str
    sample: Sample
    step_s: float
    # None in an hourly sample, and in a history of version 1.
    moment: Moment | None


News = Heard | Moment | Totals | Note | Incident


class Store:
    """One thread at a time may write. Any number may read meanwhile.

    Calls raise HostError if the disk fails them, and InputError if the file is damaged.
    """

    def __init__(
        self, path: Path, detail_s: float | None = None, hourly_s: float | None = None
    ) -> None:
        """The file holds its own retention, which changes only where one is given."""
        self._path = path
        # Routers that have been silent since then are forgotten.
        self.stale_before = -math.inf
        # For each router: when it was last sampled, and in which run.
        self._sampled: dict[str, tuple[float, str]] = {}
        with self._explained():
            self._db = sqlite3.connect(path, check_same_thread=False)
            self._migrate()
            with self._db:
                change = "detail_s = coalesce(?, detail_s), hourly_s = coalesce(?, hourly_s)"
                self._db.execute(f"UPDATE retention SET {change}", (detail_s, hourly_s))
            self.retention = Retention(*self._db.execute("SELECT * FROM retention").fetchone())

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        """SQLite keeps no checksums, so damage may show only as a value of the wrong kind."""
        try:
            yield
        except (sqlite3.Error, ValueError, TypeError, LookupError) as error:
            name = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_")
            if name.startswith(_OF_THE_HOST):
                hint = "is its disk full or read-only?"
                raise HostError(f"{self._path}: {error}; {hint}") from None
            remedy = "it is damaged, so move it away to start a new history"
            raise InputError(f"{self._path}: {printable(str(error))[:200]}; {remedy}") from None

    def _migrate(self) -> None:
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version > len(MIGRATIONS):
            raise InputError(f"{self._path}: a newer meshtune wrote it (schema {version})")
        self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
        for number, script in enumerate(MIGRATIONS[version:], version + 1):
            self._db.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")

    def close(self) -> None:
        self._db.close()

    def write(self, news: Sequence[News]) -> list[Gap]:
        """All or nothing. Returns the events that routers hold and the store lacks."""
        gaps: dict[str, Gap] = {}
        with self._explained(), self._db:
            for item in news:
                if isinstance(item, Note):
                    self._add_note(item)
                elif isinstance(item, Incident):
                    row = (*item[:5], compact(item.facts), item.open, item.alerted)
                    self._db.execute("REPLACE INTO incidents VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)
                elif isinstance(item, Totals):
                    self._db.execute(INSERT, (MESH, 0, *item.sample))
                elif isinstance(item, Heard):
                    self._add_events(item.at, item.message)
                else:
                    self._add_sample(item)
                    if gap := self._find_gap(item.at, item.status):
                        gaps[gap.router] = gap
        return list(gaps.values())

    def _add_note(self, note: Note) -> None:
        self._db.execute(
            "INSERT INTO events (time, router, level, event, fields) VALUES (?, ?, ?, ?, ?)",
            (note.at, note.router, LEVELS.index(note.level), note.event, compact(note.fields)),
        )

    def _add_events(self, at: float, batch: Events) -> None:
        times = [at - max(batch.uptime_s - uptime_s, 0.0) for uptime_s, _ in batch.events]
        # The page merges several queries by time, so events of one millisecond must differ.
        times = list(accumulate(times, lambda earlier, time: max(time, earlier + 1e-6)))
        rows = [
            (
                times[serial - batch.first],
                batch.router,
                LEVELS.index(record.level),
                record.event,
                record.model_dump_json(exclude={"level", "event"}),
                batch.boot,
                serial,
            )
            for serial, (_, record) in enumerate(batch.events, batch.first)
        ]
        self._db.executemany(
            "INSERT OR IGNORE INTO events (time, router, level, event, fields, boot, serial) "
            "VALUES (?, ?, ?, ?, ?, ?, ?)",
            rows,
        )
        if rows:
            # A message that was held up dates its events too late, as a later one then shows.
            self._db.execute(
                "UPDATE events SET time = :at - (:first - serial) * 1e-6 WHERE router = :router "
                "AND time BETWEEN :at AND :at + 600 AND +boot = :boot AND serial < :first",
                {
                    "at": rows[0][0],
                    "first": batch.first,
                    "router": batch.router,
                    "boot": batch.boot,
                },
            )
        through = self._through(batch)
        if batch.first <= through + 1:
            self._advance(at, batch, max(through, batch.first + len(rows) - 1))

    def _find_gap(self, at: float, status: Status) -> Gap | None:
        through, (oldest, newest) = self._through(status), status.journal
        if oldest > through + 1:
            (stored,) = self._db.execute(
                "SELECT count(*) FROM events "
                "WHERE router = ? AND boot = ? AND serial > ? AND serial < ?",
                (status.router, status.boot, through, oldest),
            ).fetchone()
            if lost := oldest - through - 1 - stored:
                fields = {"why": "the router's journal overflowed", "count": lost}
                self._add_note(Note(at, status.router, "warning", "events lost", fields))
            through = oldest - 1
        self._advance(at, status, through)
        return Gap(status.router, status.boot, through) if newest > through else None

    def _through(self, run: Status | Events) -> int:
        query = "SELECT through FROM runs WHERE router = ? AND boot = ?"
        return int((self._db.execute(query, (run.router, run.boot)).fetchone() or (0,))[0])

    def _advance(self, at: float, run: Status | Events, through: int) -> None:
        self._db.execute(
            "REPLACE INTO runs VALUES (?, ?, ?, ?)", (run.router, run.boot, through, at)
        )

    def _add_sample(self, moment: Moment) -> None:
        at, status = moment.at, moment.status
        before, boot = self._sampled.get(status.router, (-math.inf, ""))
        self._sampled[status.router] = (at, status.boot)
        # Events bring extra statuses, which must not count for more than their time.
        seconds = min(max(at - before, 0.0), status.interval_s)
        sample = Sample.of(at, status, moment.health)._replace(
            seconds=seconds, moment=moment.packed()
        )
        self._db.execute(INSERT, (status.router, 0, *sample))
        if boot != status.boot or before // _SAVE_GAP_S != at // _SAVE_GAP_S:
            row = (status.router, at, status.model_dump_json(), moment.earlier_moves)
            self._db.execute("REPLACE INTO routers VALUES (?, ?, ?, ?)", row)

    def forget(self, router: str) -> None:
        """Its history stays until it is too old."""
        self._sampled.pop(router, None)
        with self._explained(), self._db:
            self._db.execute("DELETE FROM routers WHERE name = ?", (router,))

    def prune(self, now: float, ran_s: float = 0.0) -> bool:
        """`ran_s` has really passed since the last call. True if there is more to do."""
        with self._explained(), self._db:
            note_running(self._db, now - ran_s, now)
            self.stale_before = time_ago(self._db, now, self.retention.detail_s)
            return age(self._db, now, self.retention)

    def last_statuses(self) -> Iterator[tuple[float, Status, int]]:
        """Each with the time at which it came, and the moves of its router's earlier runs."""
        rows = self._read("SELECT heard_at, status, earlier_moves FROM routers", ())
        for heard_at, text, earlier_moves in rows:
            with contextlib.suppress(ValueError, TypeError, LookupError):
                yield heard_at, stored_status(text), earlier_moves

    def events(self, wanted: LogFilter, limit: int, after: int | None = None) -> Document:
        """The latest by time; or with `after`, an earlier cursor, the next to arrive."""
        # The index of faults serves only a query that has its very condition.
        terms = [f"level >= {level}" for level in range(LEVELS.index(wanted.level) + 1)]
        values: list[object] = []
        if wanted.events:
            terms.append(f"event IN ({', '.join('?' * len(wanted.events))})")
            values += wanted.events
        if wanted.routers:
            named = f"router IN ({', '.join('?' * len(wanted.routers))})"
            as_peer = f"id IN (SELECT peers.event FROM peers WHERE peers.{named})"
            terms.append(f"({named} OR {as_peer})" if wanted.as_peer else named)
            values += wanted.routers * (2 if wanted.as_peer else 1)
        ((cursor,),) = self._read("SELECT coalesce(max(id), 0) FROM events", ())
        # The plus keeps SQLite from searching by id where it should by time.
        bounds = {"time >= ?": wanted.since, "time <= ?": wanted.until, "+id <= ?": cursor}
        for term, value in (bounds | {"id > ?": after}).items():
            if value is not None:
                terms.append(term)
                values.append(value)
        table, order = ("events", "time DESC") if after is None else ("events NOT INDEXED", "id")
        rows = self._read(
            f"SELECT id, time, router, level, event, fields FROM {table} "
            f"WHERE {' AND '.join(terms)} ORDER BY {order} LIMIT ?",
            (*values, limit),
        )
        if after is not None and len(rows) == limit:
            cursor = rows[-1][0]
        records = []
        with self._explained():
            for _, at, router, level, event, fields in sorted(rows, key=lambda r: (r[1], r[0])):
                head = {"time": at, "level": LEVELS[level], "router": router, "event": event}
                records.append(head | json.loads(fields) | head)
        return {"events": records, "cursor": cursor}

    def incidents(
        self, since: float, until: float, kinds: Sequence[str] = (), limit: int = MAX_RECORDS
    ) -> list[Incident]:
        """The latest that overlap this time, in order. An open one is stored once a minute."""
        rows = self._read(
            "SELECT * FROM incidents WHERE until >= :since - 120 AND (until >= :since OR open) "
            "AND since <= :until AND (:kinds = '' OR instr(:kinds, kind)) "
            "ORDER BY since DESC LIMIT :limit",
            {"since": since, "until": until, "kinds": " ".join(kinds), "limit": limit},
        )
        with self._explained():
            found = [Incident._make(row) for row in reversed(rows)]
            return [each._replace(facts=json.loads(str(each.facts))) for each in found]

    def samples(self, router: str, since: float, until: float = math.inf) -> list[Sample]:
        """Those that overlap this time, without their moments. Older ones span more."""
        rows = self._read(
            f"SELECT {_FIGURES} FROM samples "
            "WHERE router = ? AND time BETWEEN ? AND ? AND last_at >= ? ORDER BY time",
            (router, since - STEPS_S[-1], until, since),
        )
        with self._explained():
            return [_checked(Sample._make(row)) for row in rows]

    def stretches(self, at: float) -> list[Stretch]:
        """Of all routers that had reported by then, forgotten ones included."""
        rows = self._read(
            f"""WITH RECURSIVE names(name) AS (
                SELECT min(router) FROM samples WHERE router > ''
                UNION ALL SELECT (SELECT min(router) FROM samples WHERE router > name)
                FROM names WHERE name IS NOT NULL
            )
            SELECT router, tier, {COLUMNS} FROM names JOIN samples ON samples.rowid = (
                SELECT rowid FROM samples WHERE router = name AND time <= ?
                ORDER BY time DESC LIMIT 1
            )""",
            (at,),
        )
        with self._explained():
            found = [(name, tier, _checked(Sample._make(row))) for name, tier, *row in rows]
            return [
                Stretch(name, s, STEPS_S[tier], Moment.unpacked(s.moment) if s.moment else None)
                for name, tier, s in found
            ]

    def _read(self, query: str, values: Sequence[object] | Document) -> list[sqlite3.Row]:
        with self._explained(), contextlib.closing(sqlite3.connect(self._path)) as db:
            return db.execute(query, values).fetchall()


def _checked(sample: Sample) -> Sample:
    """Raises ValueError or TypeError for a row that has been damaged."""
    if not math.isfinite(sample.time + sample.last_at + sample.seconds + sample.demand_mbps):
        raise ValueError("a sample has no time")
    if not 0 <= (sample.severity or 0) < len(STATES):
        raise ValueError("a sample has no state")
    return sample
