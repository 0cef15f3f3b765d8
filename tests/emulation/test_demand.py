import pytest

from meshtune_controller.scenario import Scenario
from meshtune_emulation.demand import Demand
from tests.agent.core.meshes import line

BURSTY = {"source": "b", "mbps": 1, "on_s": 20, "off_s": 60}


def shares(flows, seconds, seed=1, step_s=1, **keys):
    """By step, then flow."""
    demand = Demand(Scenario.model_validate({"routers": line(2), "flows": flows} | keys), seed)
    rows = []
    for now in range(0, seconds, step_s):
        demand.advance(now)
        rows.append([demand.share(i) for i in range(len(flows))])
    return rows


def test_periods_have_the_means_that_were_asked_for():
    text = "".join("#" if on else " " for (on,) in shares([BURSTY], 100_000))
    assert text.count("#") / len(text) == pytest.approx(0.25, abs=0.02)
    assert text.count("#") / len(text.split()) == pytest.approx(20, rel=0.1)


def test_a_run_starts_as_busy_as_it_goes_on():
    assert sum(shares([BURSTY] * 1000, 1)[0]) == pytest.approx(250, abs=40)


def test_the_draws_depend_on_the_seed_and_not_on_how_often_they_are_asked_for():
    often = shares([BURSTY] * 5, 600)
    assert often[::7] == shares([BURSTY] * 5, 600, step_s=7)
    assert often != shares([BURSTY] * 5, 600, seed=2)


def test_a_daily_rhythm_thins_out_bursts_and_scales_steady_flows():
    daily = {"activity": [1, 0, 0.5, 1], "start_h": 6, "day_s": 4000}
    rows = shares([{"source": "b", "mbps": 1}, *[BURSTY] * 200], 4000, step_s=100, daily=daily)
    night, noon, evening = rows[9], rows[19], rows[29]
    assert [night[0], noon[0], evening[0]] == [0, 0.5, 1]
    assert sum(night[1:]) == 0 < sum(noon[1:]) < sum(evening[1:])
