import sqlite3

import pytest

from meshtune_agent.errors import InputError
from meshtune_agent.telemetry.schema import Events
from meshtune_controller.monitor.log_filter import LogFilter
from meshtune_controller.monitor.store import Gap, Heard, Store
from tests.controller.monitor.rig import moment

BOOT, NOW, DAY = "0123456789abcdef", 1_800_000_000.0, 86_400


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path / "history.db", 2 * DAY)
    yield store
    store.close()


def batch(first, last, at=NOW, router="mill", boot=BOOT, **fields):
    records = [
        (n, {"level": "info", "event": "e", "n": n} | fields) for n in range(first, last + 1)
    ]
    return Heard(at, Events(router=router, boot=boot, uptime_s=100, first=first, events=records))


def holding(oldest, newest, at=NOW):
    return moment(at, "mill", journal=(oldest, newest))


def found(store, limit=100, after=None, **wanted):
    return store.events(LogFilter(**wanted), limit, after)["events"]


def test_a_gap_is_asked_for_until_it_is_filled_and_repeats_are_stored_once(store):
    assert store.write([batch(1, 2), batch(5, 6), holding(1, 6)]) == [Gap("mill", BOOT, 2)]
    assert store.write([batch(3, 6), holding(1, 6)]) == []
    assert [event["n"] for event in found(store)] == [1, 2, 3, 4, 5, 6]


def test_events_that_the_router_no_longer_holds_are_counted_once(store):
    store.write([batch(1, 2), batch(5, 5), batch(10, 12), holding(10, 12), holding(10, 12)])
    assert [event["count"] for event in found(store, events=("events lost",))] == [6]


def test_a_restarted_agent_counts_from_one_again(store):
    store.write([batch(1, 2), batch(1, 2, boot="f" * 16)])
    assert len(found(store)) == 4


def test_an_event_is_dated_by_its_age_whatever_the_routers_clock_says(store):
    store.write([batch(40, 40, time="1970"), batch(41, 41)])
    assert [event["time"] for event in found(store)] == [NOW - 60, NOW - 59]


def test_filters_combine_and_a_cursor_misses_no_late_event(store):
    store.write([batch(1, 3), batch(1, 3, router="forge", level="error")])
    assert {e["router"] for e in found(store, level="warning")} == {"forge"}
    assert [e["n"] for e in found(store, routers=("mill",), since=NOW - 98)] == [2, 3]
    assert [e["n"] for e in found(store, 2)] == [3, 3]
    cursor = store.events(LogFilter(), 1)["cursor"]
    store.write([batch(1, 3, at=NOW - 500, router="inn")])
    page = store.events(LogFilter(), 2, cursor)
    assert [e["n"] for e in page["events"] + found(store, after=page["cursor"])] == [1, 2, 3]


def test_samples_merge_with_age_and_everything_goes_after_the_retention(store):
    store.write([batch(1, 1), *(holding(1, 1, NOW + 10 * n) for n in range(180))])
    kept = []
    for age_s in (1800, 2 * 3600, 1.5 * DAY, 3 * DAY):
        assert not store.prune(NOW + age_s)
        kept.append((len(store.samples("mill", 0)), len(found(store))))
    assert kept == [(180, 1), (30, 1), (3, 1), (0, 0)]
    assert list(store.last_statuses()) == []


def test_a_newer_schema_and_a_foreign_file_are_refused_untouched(tmp_path):
    newer, foreign = tmp_path / "newer.db", tmp_path / "foreign.db"
    sqlite3.connect(newer).execute("PRAGMA user_version = 99").connection.close()
    foreign.write_text("not a database" * 100)
    for path, cause in ((newer, "a newer meshtune"), (foreign, "not a database")):
        before = path.read_bytes()
        with pytest.raises(InputError, match=cause):
            Store(path, DAY)
        assert path.read_bytes() == before
