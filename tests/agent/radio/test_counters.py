import pytest

from meshtune_agent.core.model.readings import Station
from meshtune_agent.radio import counters
from meshtune_agent.radio.counters import Meter
from meshtune_agent.radio.hardware import Bitrate, Peer, SurveyCounters

MAC = "02:00:00:00:00:01"
BEFORE = Peer(MAC, -60, 1_000_000, 500_000, 1000, 100, Bitrate(65.0, True))
AFTER = BEFORE._replace(tx_bytes=2_250_000, rx_bytes=625_000, tx_packets=1900, tx_retries=200)


def busy(*counts, stations=()):
    """Of (active, busy) milliseconds, read a second apart."""
    meter = Meter(ht=True)
    return [
        meter.busy(SurveyCounters(None, *c), stations, second) for second, c in enumerate(counts)
    ]


def station(ht=True, **changes):
    meter = Meter(ht)
    meter.stations([BEFORE], 0.0)
    return meter.stations([AFTER._replace(**changes)], 1.0)[0]


def test_a_saturated_channel_reads_as_full_though_the_survey_misses_the_gaps():
    assert busy((50_000, 9000), (51_000, 9400), (52_000, 10_250)) == [None, 0.5, 1.0]


def test_a_radios_own_beacons_and_broadcasts_are_left_out_also_under_load():
    meter, loaded = Meter(ht=True), [Station(MAC, -60, tx_mbps=20, capacity_mbps=100)]
    counts = [(9000, 3000, ()), (9400, 3200, ()), (10_000, 3600, loaded)]
    found = [
        meter.busy(SurveyCounters(None, 50_000 + 1000 * at, busy_ms, sending_ms), stations, at)
        for at, (busy_ms, sending_ms, stations) in enumerate(counts)
    ]
    assert found[1:] == pytest.approx([0.25, 0.5])


def test_slow_traffic_and_an_absurd_transmit_time_are_not_taken_for_beacons():
    slow = [Station(MAC, -85, tx_mbps=0.5, capacity_mbps=2)]
    assert busy((50_000, 9000, 0), (51_000, 9400, 200), stations=slow)[1] == 0.5
    assert busy((50_000, 9000, 0), (51_000, 9400, 10**15))[1] == 0.5


def test_counters_that_clear_when_read_are_taken_as_they_are():
    assert busy((60_000, 500), (1002, 401), (1010, 202))[1:] == pytest.approx([0.5, 0.25], abs=0.01)


def test_counters_refreshed_every_other_reading_are_used_when_they_move():
    assert busy((50_000, 9000), (50_000, 9000), (52_000, 9800)) == [None, None, 0.5]


@pytest.mark.parametrize(
    "second",
    [
        pytest.param((None, None), id="missing"),
        pytest.param((51_000, None), id="no busy time"),
        pytest.param((50_000, 9000), id="stuck"),
        pytest.param((20_000, 300), id="reset"),
        pytest.param((51_000, 8000), id="busy falls"),
        pytest.param((51_000, 15 * 10**15), id="underflow"),
        pytest.param((900_000, 9500), id="leap"),
        pytest.param((3, 1), id="too short to tell"),
    ],
)
def test_a_faulty_survey_is_unknown(second):
    assert busy((50_000, 9000), second)[1] is None


def test_a_busy_time_that_stands_still_is_idle_only_without_traffic():
    counts = (50_000, 9000), (51_000, 9000)
    assert busy(*counts)[1] == 0
    assert busy(*counts, stations=[Station(MAC, -60, tx_mbps=20)])[1] is None
    assert busy((50_000, 0), (51_000, 0))[1] is None


def test_rates_are_averaged_since_the_last_reading():
    assert station()[1:6] == pytest.approx((-60, 10.0, 1.0, 0.1, 58.2), abs=0.1)


@pytest.mark.parametrize(("after", "share"), [(7, 0.0), (107, 0.1), (None, None), (3, None)])
def test_drops_are_a_share_of_the_packets_that_were_queued(after, share):
    meter = Meter(ht=True)
    meter.stations([BEFORE._replace(tx_drops=7)], 0.0)
    assert meter.stations([AFTER._replace(tx_drops=after)], 1.0)[0].drop_share == share


def test_a_receivers_capacity_is_that_of_the_bitrate_that_it_receives_at():
    receiving = {"tx_bytes": 1_000_500, "tx_packets": 1002, "rx_bitrate": Bitrate(13.0, True)}
    assert station(**receiving).capacity_mbps == pytest.approx(11.6, abs=0.1)


def test_an_idle_link_keeps_the_rate_that_it_held_for_some_minutes():
    meter = Meter(ht=True)
    rates = [
        meter.stations([peer], at_s)[0].capacity_mbps
        for peer, at_s in ((BEFORE, 0), (AFTER, 1), (AFTER, 2), (AFTER, 200), (AFTER, 400))
    ]
    assert rates[1] and rates == [None, rates[1], rates[1], rates[1], None]


def test_a_new_station_has_no_rates_yet():
    (new,) = Meter(ht=True).stations([AFTER], 5.0)
    assert new == Station(MAC, -60, None, None, aggregates=True)


@pytest.mark.parametrize(
    ("changes", "unknown"),
    [
        ({"tx_bytes": 10}, "tx_mbps"),
        ({"tx_bytes": 2**63}, "tx_mbps"),
        ({"tx_bytes": BEFORE.tx_bytes}, "tx_mbps"),
        ({"rx_bytes": None}, "rx_mbps"),
        ({"signal_dbm": 0}, "signal_dbm"),
        ({"signal_dbm": -128}, "signal_dbm"),
        ({"tx_retries": 0}, "retry_share"),
        ({"tx_retries": 2**32 - 1}, "retry_share"),
        ({"tx_packets": 1003}, "capacity_mbps"),
        ({"tx_bitrate": None}, "capacity_mbps"),
        ({"tx_bitrate": Bitrate(6.5, True)}, "capacity_mbps"),
    ],
)
def test_an_implausible_station_figure_is_unknown(changes, unknown):
    assert getattr(station(**changes), unknown) is None


def test_a_bitrate_stuck_at_six_gives_way_to_the_drivers_own_estimate():
    stuck = {"tx_bitrate": Bitrate(6.0, False), "tx_bytes": 1_250_000}
    assert station(**stuck).capacity_mbps is None
    assert station(**stuck, expected_mbps=80.0).capacity_mbps == 80
    assert station(ht=False, **stuck).capacity_mbps == pytest.approx(5.0, abs=0.1)


def test_absurd_noise_and_power_are_unknown():
    assert [counters.noise_dbm(SurveyCounters(dbm)) for dbm in (-92, 0, 164)] == [-92, None, None]
    assert [counters.power_dbm(dbm) for dbm in (20, 0, -(2**31) // 100)] == [20, None, None]


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        pytest.param((None, None), (110, 44), 0.5, id="first visit"),
        pytest.param((105, 90), (110, 44), 0.5, id="counted anew on each"),
        pytest.param((9000, 8000), (9110, 8044), 0.5, id="running total"),
        pytest.param((110, 44), (110, 44), None, id="stuck"),
        pytest.param((None, None), (9110, 8044), None, id="total with no start"),
        pytest.param((0, 0), (20, 10), None, id="too short"),
        pytest.param((0, 0), (110, 15 * 10**15), None, id="underflow"),
    ],
)
def test_a_scan_counts_only_the_time_of_that_visit(before, after, expected):
    counts = SurveyCounters(None, *before), SurveyCounters(None, *after)
    assert counters.busy_on_visit(*counts, elapsed_s=0.3) == expected


def test_airtime_counts_both_directions_and_repeats_but_no_idle_station():
    stations = [Station(MAC, -60, 10.0, 5.0, 0.5, 100.0), Station(MAC, -60, None, None)]
    assert counters.airtime(stations) == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("bitrate", "aggregates"),
    [(Bitrate(65.0, True), True), (Bitrate(24.0, False), False), (Bitrate(6.0, False), True)],
)
def test_a_link_aggregates_by_its_own_bitrate_unless_the_driver_is_stuck(bitrate, aggregates):
    assert station(tx_bitrate=bitrate).aggregates == aggregates
