from datetime import datetime

import pytest

from meshtune_controller.monitor.comparison import compared
from meshtune_controller.monitor.plans import changes_text, cuts_text, plans_in
from meshtune_controller.monitor.samples import Sample
from tests.controller.monitor.cuts import cuts, jammed
from tests.controller.monitor.rig import status
from tests.controller.monitor.simulated import Watched


def hour(day, at, gets_mbps, wants_mbps, held_back=0.0):
    """Tuning began on the second day."""
    sample = Sample.of(datetime(2026, 3, day, at).timestamp(), status("barn"))
    figures = {"gets_mbps": gets_mbps, "wants_mbps": wants_mbps, "held_back": held_back}
    return sample._replace(seconds=3600, tuning=day > 1, **figures)


@pytest.mark.parametrize(
    ("before", "after", "verdict", "words"),
    [
        ((5, 10, 1), (10, 10, 0), "better", "50% of what it wanted before, and 100% after"),
        ((10, 10, 0), (5, 10, 1), "worse", "100% of what it wanted before"),
        ((9.8, 10, 0), (10, 10, 0), "same", "98%"),
        ((5, 10, 1), (2, 2, 0), "unknown", "Demand differed too much"),
        ((10, 10, 0), (20, 40, 1), "unknown", "10.0 Mb/s was wanted before, and 40.0 after"),
        ((10, 10, 0), (2, 4, 1), "worse", "50% after"),
        ((10, 10, 0.9), (30, 30, 0.2), "better", "held back 90% of the time before"),
        ((10, 10, 1), (30, 30, 1), "better", "10.0 Mb/s before, and 30.0 after"),
        ((0, 0, 0), (0, 0, 0), "unknown", "idle"),
        ((5, 10, None), (10, 10, 0), "better", "50%"),
    ],
)
def test_before_against_after(before, after, verdict, words):
    found = compared([hour(1, 20, *before), hour(2, 20, *after)])
    assert found["verdict"] == verdict and words in found["why"]


def test_a_quiet_night_is_not_held_against_a_busy_evening():
    evening, night = hour(1, 20, 5, 10, 1), hour(2, 3, 8, 8)
    assert "No hour of the day" in compared([evening, night])["why"]
    assert compared([evening, night, hour(2, 20, 5, 10, 1)])["verdict"] == "same"


def logged(router, event, **fields):
    place = {"interface": "mesh1", "channel": 149, "width_mhz": 80, "was": 36}
    return {"time": 5, "router": router, "event": event, "plan": "0a"} | place | fields


MADE = [logged("mill", "cell opened", cut_s=2), logged("barn", "link moved", gain_mbps=9, cut_s=1)]


@pytest.mark.parametrize(
    ("last", "outcome", "gained_mbps", "cause"),
    [
        (logged("barn", "plan checked", gained_mbps=7), "kept", 7, None),
        (logged("barn", "move undone", why="it lost"), "undone", None, "it lost"),
        (logged("barn", "plan checked", gained_mbps="odd"), "kept", None, None),
    ],
)
def test_a_plans_events_make_one_row(last, outcome, gained_mbps, cause):
    (plan,) = plans_in([*MADE, last, logged("inn", "link moved", plan=["odd"])])
    assert (plan["outcome"], plan["gained_mbps"], plan["cause"]) == (outcome, gained_mbps, cause)
    assert (plan["author"], plan["gain_mbps"]) == ("barn", 9)
    assert changes_text(plan) == "36 → 149/80 at mill, barn"
    assert cuts_text(plan) == "mill 2.0 s, barn 1.0 s"


def test_a_real_move_of_a_band_makes_one_row():
    (plan,) = plans_in(Watched(jammed(1, "bridged"), "radios").run(100).events)
    assert plan["outcome"] == "kept" and min(plan["gain_mbps"], plan["gained_mbps"]) > 0
    assert {change["was"] for change in plan["changes"]} == {"36/80"} and plan["why"]
    assert {change["router"] for change in plan["changes"]} == {"hub", "mill", "barn"}


@pytest.mark.parametrize(("bands", "base_routing"), [(1, "bridged"), (2, "every_radio")])
def test_a_reported_cut_is_what_a_call_lived_through(bands, base_routing):
    found = cuts(jammed(bands, base_routing), 1, 45)
    assert found and all(abs(cut.reported_s - cut.call_s) <= 1 for cut in found)
