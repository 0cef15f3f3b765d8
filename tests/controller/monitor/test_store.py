import contextlib
import sqlite3

import pytest

from meshtune_agent.errors import InputError
from meshtune_agent.telemetry.schema import Events
from meshtune_controller.monitor import ageing
from meshtune_controller.monitor.log_filter import LogFilter
from meshtune_controller.monitor.migrations import MIGRATIONS
from meshtune_controller.monitor.past import picture_at
from meshtune_controller.monitor.picture import Picture
from meshtune_controller.monitor.store import MESH, Gap, Heard, Store
from tests.controller.monitor.lane import lane
from tests.controller.monitor.rig import moment, status

BOOT, NOW, DAY = "0123456789abcdef", 1_800_000_000.0, 86_400


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path / "history.db", 3 * DAY)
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


def test_a_message_that_was_held_up_does_not_put_its_events_after_later_ones(store):
    store.write([batch(1, 2, at=NOW + 5), batch(3, 3)])
    assert [event["n"] for event in found(store)] == [1, 2, 3]


def test_filters_combine_and_a_cursor_misses_no_late_event(store):
    store.write([batch(1, 3), batch(1, 3, router="forge", level="error")])
    assert {e["router"] for e in found(store, level="warning")} == {"forge"}
    assert [e["n"] for e in found(store, routers=("mill",), since=NOW - 98)] == [2, 3]
    assert [e["n"] for e in found(store, 2)] == [3, 3]
    cursor = store.events(LogFilter(), 1)["cursor"]
    store.write([batch(1, 3, at=NOW - 500, router="inn")])
    page = store.events(LogFilter(), 2, cursor)
    assert [e["n"] for e in page["events"] + found(store, after=page["cursor"])] == [1, 2, 3]


def kept(store):
    return len(store.samples("mill", 0)), len(found(store))


def half_an_hour(store):
    moved = batch(2, 2, event="link moved")
    store.write([batch(1, 1), moved, *(holding(1, 2, NOW + 10 * n) for n in range(180))])


def test_samples_merge_with_age_and_hours_and_plans_outlast_the_rest(store):
    half_an_hour(store)
    stages = {0.02: (180, 2), 0.1: (30, 2), 2.5: (3, 2), 4: (1, 1), 399: (1, 1), 401: (0, 0)}
    for days, expected in stages.items():
        assert not store.prune(NOW + days * DAY, days * DAY + 100)
        assert kept(store) == expected
        if days == 399:
            hour = picture_at(store, NOW + 900, {"mill": status("mill")}).entries["mill"]
            assert (hour.period.until, hour.status.demand_mbps) == (NOW + 3600, 5)
    assert list(store.last_statuses()) == []


def test_a_leap_of_the_clock_ages_nothing_and_ageing_goes_on_after_it(store):
    half_an_hour(store)
    store.prune(NOW + 1800, 1900)
    for now in (NOW + 3000 * DAY, NOW + 3000 * DAY + 60, 100, NOW + 1860):
        store.prune(now, 60)
        assert kept(store) == (180, 2) and store.stale_before < NOW
    store.prune(NOW + 9000, 7140)
    assert kept(store) == (30, 2)


def test_the_retention_stays_until_another_is_given(tmp_path):
    days = []
    for given in ((), (3650 * DAY,), (), (None, 30 * DAY), (DAY,), ()):
        with contextlib.closing(Store(tmp_path / "history.db", *given)) as store:
            days.append(tuple(seconds / DAY for seconds in store.retention))
    assert days == [(14, 400), (3650, 400), (3650, 400), (3650, 30), (1, 30), (1, 30)]


def test_four_bad_minutes_outlast_merging_as_a_mean_a_peak_and_a_worst_moment(store):
    picture = Picture()
    for at in range(0, 1200, 10):
        for each in lane(jammed=180 <= at < 420):
            store.write([picture.learn(each, NOW + at)])
    for age_s, count in ((0, 120), (2 * 3600, 20), (2.5 * DAY, 2)):
        store.prune(NOW + age_s, age_s)
        samples = store.samples("barn", 0)
        assert len(samples) == count
        assert sum(s.gets_mbps * s.seconds for s in samples) == pytest.approx(960 * 8 + 240 * 2)
    bad, good = samples
    assert (bad.wants_mbps, bad.gets_mbps, bad.least_served, good.least_served) == (8, 5.6, 0.25, 1)
    assert (bad.latency_ms, bad.peak_latency_ms, bad.peak_loss) == (163.8, 402, 0.75)
    assert (bad.next_hop, bad.least_signal_dbm, bad.peak_retry_share) == ("mill", -70, 0.2)
    barn = picture_at(store, NOW, {}).entries["barn"]
    assert (barn.health.cause, barn.period.worst_at) == ("foreign", NOW + 180)
    assert picture_at(store, NOW - 1, {}).entries == {}
    assert picture_at(store, NOW + 1500, {}).live(NOW + 1500) == []


def test_merging_a_little_at_a_time_loses_nothing(store, monkeypatch):
    monkeypatch.setattr(ageing, "_ROWS_AT_ONCE", 7)
    store.write([holding(1, 0, NOW + 10 * n) for n in range(180)])
    while store.prune(NOW + 2.5 * DAY, 2.5 * DAY):
        pass
    assert [sample.seconds for sample in store.samples("mill", 0)] == [600] * 3


def test_a_burst_of_statuses_counts_for_no_more_than_its_time(store):
    store.write([moment(NOW, "mill", demand_mbps=0)])
    store.write([moment(NOW + n / 10, "mill", demand_mbps=11) for n in range(1, 11)])
    store.prune(NOW + 2 * 3600, 2 * 3600)
    assert [(s.demand_mbps, s.peak_demand_mbps) for s in store.samples("mill", 0)] == [(1, 11)]


def test_a_move_is_found_by_either_end_until_it_is_too_old(store, tmp_path):
    store.write([batch(1, 1, peers=["forge", 7]), batch(2, 2, follower="forge"), batch(3, 3)])
    assert [e["n"] for e in found(store, routers=("forge",), as_peer=True)] == [1, 2]
    assert found(store, routers=("forge",)) == []
    store.prune(NOW + 4 * DAY, 4 * DAY)
    with contextlib.closing(sqlite3.connect(tmp_path / "history.db")) as db:
        assert db.execute("SELECT * FROM peers").fetchall() == []


def test_the_count_of_moves_outlasts_a_restart_of_the_router_and_of_the_controller(store):
    picture = Picture()
    for at, (boot, moves) in enumerate([(BOOT, 5), ("f" * 16, 0)]):
        store.write([picture.learn(status("mill", boot=boot, moves=moves), NOW + at)])
    picture = Picture()
    picture.recall(list(store.last_statuses()))
    picture.learn(status("mill", boot="f" * 16, moves=2), NOW + 2)
    assert picture.entries["mill"].total_moves == 7


def test_a_restart_of_the_first_release_does_not_double_the_meshs_traffic(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "old.db")) as db, db:
        db.executescript(f"{MIGRATIONS[0]} PRAGMA user_version = 1;")
        db.executemany(
            "INSERT INTO samples VALUES (?, 2, ?, 0, 0, 0, 0, ?, 0.1, '[]')",
            [("mill", NOW, 10), ("mill", NOW + 90, 12), ("inn", NOW, 5)],
        )
    with contextlib.closing(Store(tmp_path / "old.db", DAY)) as store:
        assert [sample.uplink_mbps for sample in store.samples(MESH, 0)] == [16]
        assert [sample.uplink_mbps for sample in store.samples("mill", 0)] == [10, 12]


def test_a_newer_schema_and_a_foreign_file_are_refused_untouched(tmp_path):
    newer, foreign = tmp_path / "newer.db", tmp_path / "foreign.db"
    sqlite3.connect(newer).execute("PRAGMA user_version = 99").connection.close()
    foreign.write_text("not a database" * 100)
    for path, cause in ((newer, "a newer meshtune"), (foreign, "not a database")):
        before = path.read_bytes()
        with pytest.raises(InputError, match=cause):
            Store(path, DAY)
        assert path.read_bytes() == before
