"""History in SQLite: every event, and each router's figures, thinned as they age.

Invariant: `runs.through` moves in the same transaction as the events that it counts. So whatever
a crash cuts off shows as a gap afterwards, and is asked for again.
"""

import contextlib
import json
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from meshtune_agent.errors import HostError, InputError, printable
from meshtune_agent.telemetry.schema import Events, Status
from meshtune_agent.telemetry.topics import Document, compact
from meshtune_controller.monitor.log_filter import LEVELS, LogFilter

MAX_EVENTS = 5_000_000
# A sample's tier is 2 if it is its router's first in ten minutes, 1 if in a minute, and else 0.
_TIER_STEPS_S = (60, 600)
_TIER_LIVES_S = (3600.0, 43_200.0)
_PRUNE_ROWS = 20_000
# An uplink's use is a quotient, and a router may report any capacity.
_MOST_USE = 1000.0
# SQLite's words for a fault of the machine, and not of the file.
_OF_THE_HOST = ("FULL", "IOERR", "CANTOPEN", "READONLY", "BUSY", "LOCKED", "NOMEM", "PERM")
# Each takes the file from the version that is its index to the next.
_MIGRATIONS = (
    """
    CREATE TABLE routers (name TEXT PRIMARY KEY, heard_at REAL NOT NULL, status TEXT NOT NULL);
    CREATE TABLE runs (
        router TEXT, boot TEXT, through INTEGER NOT NULL, heard_at REAL NOT NULL,
        PRIMARY KEY (router, boot)
    ) WITHOUT ROWID;
    CREATE TABLE events (
        id INTEGER PRIMARY KEY AUTOINCREMENT, time REAL NOT NULL, router TEXT NOT NULL,
        level INTEGER NOT NULL, event TEXT NOT NULL, fields TEXT NOT NULL,
        boot TEXT, serial INTEGER, UNIQUE (router, boot, serial)
    );
    CREATE INDEX events_by_time ON events (time);
    CREATE INDEX events_by_router ON events (router, time);
    CREATE INDEX events_by_kind ON events (event, time);
    CREATE INDEX faults_by_time ON events (time) WHERE level >= 2;
    CREATE TABLE samples (
        router TEXT NOT NULL, tier INTEGER NOT NULL, time REAL NOT NULL, tuning INTEGER NOT NULL,
        demand_mbps REAL NOT NULL, capacity_mbps REAL NOT NULL, strained INTEGER NOT NULL,
        uplink_mbps REAL, uplink_use REAL, radios TEXT NOT NULL
    );
    CREATE INDEX samples_by_router ON samples (router, tier, time);
    CREATE INDEX samples_by_age ON samples (tier, time);
    """,
)


class Heard(NamedTuple):
    at: float
    message: Status | Events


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


class Sample(NamedTuple):
    time: float
    tuning: bool
    demand_mbps: float
    capacity_mbps: float
    strained: bool
    # Of a gateway: both directions together, and the fuller one's share of the capacity.
    uplink_mbps: float | None
    uplink_use: float | None
    # As JSON: the channel, busy share, width and band of each. Older rows have the first two.
    radios: str

    @classmethod
    def of(cls, at: float, status: Status) -> "Sample":
        mbps = use = None
        if (uplink := status.gateway) and uplink.sent_mbps is not None:
            ways = (uplink.sent_mbps, uplink.received_mbps or 0.0)
            mbps, use = sum(ways), max(ways) / uplink.capacity_mbps
        return cls(
            at,
            status.mode != "observe",
            status.demand_mbps,
            status.capacity_mbps,
            any(radio.strained for radio in status.radios),
            mbps,
            use,
            compact([(r.channel, r.busy, r.width_mhz, r.band) for r in status.radios]),
        )


def _sample(row: sqlite3.Row) -> Sample:
    sample = Sample._make(row)
    if (sample.uplink_use or 0.0) > _MOST_USE:
        return sample._replace(uplink_use=_MOST_USE)
    return sample


class Store:
    """One thread at a time may write. Any number may read meanwhile.

    Calls raise HostError if the disk fails them, and InputError if the file is damaged.
    """

    def __init__(self, path: Path, retention_s: float) -> None:
        self._path, self._retention_s = path, retention_s
        self._sampled_at: dict[str, float] = {}
        with self._explained():
            self._db = sqlite3.connect(path, check_same_thread=False)
            self._migrate()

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
        if version > len(_MIGRATIONS):
            raise InputError(f"{self._path}: a newer meshtune wrote it (schema {version})")
        self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
        for number, script in enumerate(_MIGRATIONS[version:], version + 1):
            self._db.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")

    def close(self) -> None:
        self._db.close()

    def write(self, news: Sequence[Heard | Note]) -> list[Gap]:
        """All or nothing. Returns the events that routers hold and the store lacks."""
        gaps: dict[str, Gap] = {}
        with self._explained(), self._db:
            for item in news:
                if isinstance(item, Note):
                    self._add_note(item)
                elif isinstance(item.message, Events):
                    self._add_events(item.at, item.message)
                else:
                    self._add_sample(item.at, item.message)
                    if gap := self._find_gap(item.at, item.message):
                        gaps[gap.router] = gap
        return list(gaps.values())

    def _add_note(self, note: Note) -> None:
        self._db.execute(
            "INSERT INTO events (time, router, level, event, fields) VALUES (?, ?, ?, ?, ?)",
            (note.at, note.router, LEVELS.index(note.level), note.event, compact(note.fields)),
        )

    def _add_events(self, at: float, batch: Events) -> None:
        rows = [
            (
                at - max(batch.uptime_s - uptime_s, 0.0),
                batch.router,
                LEVELS.index(record.level),
                record.event,
                record.model_dump_json(exclude={"level", "event"}),
                batch.boot,
                serial,
            )
            for serial, (uptime_s, record) in enumerate(batch.events, batch.first)
        ]
        self._db.executemany(
            "INSERT OR IGNORE INTO events (time, router, level, event, fields, boot, serial) "
            "VALUES (?, ?, ?, ?, ?, ?, ?)",
            rows,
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

    def _add_sample(self, at: float, status: Status) -> None:
        before, self._sampled_at[status.router] = self._sampled_at.get(status.router, 0.0), at
        tier = sum(before // step != at // step for step in _TIER_STEPS_S)
        sample = Sample.of(at, status)
        marks = ", ?" * len(sample)
        self._db.execute(
            f"INSERT INTO samples VALUES (?, ?{marks})", (status.router, tier, *sample)
        )
        if tier:
            row = (status.router, at, status.model_dump_json())
            self._db.execute("REPLACE INTO routers VALUES (?, ?, ?)", row)

    def forget(self, router: str) -> None:
        """Its history stays until it is too old."""
        self._sampled_at.pop(router, None)
        with self._explained(), self._db:
            self._db.execute("DELETE FROM routers WHERE name = ?", (router,))

    def prune(self, now: float) -> bool:
        """Deletes a bounded amount, so that writes never wait long. True if there is more."""
        expired = now - self._retention_s
        lives_s = [min(life_s, self._retention_s) for life_s in _TIER_LIVES_S]
        doomed = [
            ("events", "time < ?", expired),
            ("events", "id <= (SELECT max(id) FROM events) - ?", MAX_EVENTS),
            ("routers", "heard_at < ?", expired),
            *(
                ("samples", f"tier = {tier} AND time < ?", now - life_s)
                for tier, life_s in enumerate([*lives_s, self._retention_s])
            ),
        ]
        more = False
        with self._explained(), self._db:
            self._db.execute("DELETE FROM runs WHERE heard_at < ?", (expired,))
            for table, condition, value in doomed:
                rows = f"SELECT rowid FROM {table} WHERE {condition} LIMIT {_PRUNE_ROWS}"
                done = self._db.execute(f"DELETE FROM {table} WHERE rowid IN ({rows})", (value,))
                more |= done.rowcount == _PRUNE_ROWS
        return more

    def last_statuses(self) -> Iterator[tuple[float, Status]]:
        for heard_at, text in self._read("SELECT heard_at, status FROM routers", ()):
            with contextlib.suppress(ValidationError):
                yield heard_at, Status.model_validate_json(text)

    def events(self, wanted: LogFilter, limit: int, after: int | None = None) -> Document:
        """The latest by time; or with `after`, an earlier cursor, the next to arrive."""
        # The index of faults serves only a query that has its very condition.
        terms = [f"level >= {level}" for level in range(LEVELS.index(wanted.level) + 1)]
        values: list[object] = []
        for column, names in (("router", wanted.routers), ("event", wanted.events)):
            if names:
                terms.append(f"{column} IN ({', '.join('?' * len(names))})")
                values += names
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

    def first_sample_at(self) -> float | None:
        first: float | None = self._read("SELECT min(time) FROM samples WHERE tier = 2", ())[0][0]
        return first

    def samples(self, router: str, since: float, now: float) -> list[Sample]:
        """Evenly spaced: from the finest tier that reaches back to `since`."""
        tiers = (0, 1, 2)[sum(now - since > life_s for life_s in _TIER_LIVES_S) :]
        rows = self._read(
            f"SELECT {', '.join(Sample._fields)} FROM samples "
            f"WHERE router = ? AND tier IN ({', '.join('?' * len(tiers))}) AND time >= ?",
            (router, *tiers, since),
        )
        with self._explained():
            return sorted(map(_sample, rows), key=lambda sample: sample.time)

    def _read(self, query: str, values: Sequence[object]) -> list[sqlite3.Row]:
        with self._explained(), contextlib.closing(sqlite3.connect(self._path)) as db:
            return db.execute(query, values).fetchall()
