import argparse
import time
from datetime import date, datetime, timedelta

import pytest

from meshtune_controller.monitor.log_filter import past_moment


@pytest.mark.parametrize(
    ("text", "hour"), [("yesterday 20:00", 20), ("Yesterday at 8:00", 8), ("yesterday", 0)]
)
def test_yesterday(text, hour):
    then = datetime.fromtimestamp(past_moment(text))
    assert (then.date(), then.hour, then.minute) == (date.today() - timedelta(days=1), hour, 0)


def test_a_time_of_day_is_the_last_one_that_has_been():
    for clock in ("00:00", "12:00", "23:59:59"):
        assert 0 <= time.time() - past_moment(clock) <= 25 * 3600


@pytest.mark.parametrize(
    ("text", "cause"),
    [("2999-01-01", "in the future"), ("25:00", "not a time"), ("", "not a time")],
)
def test_what_is_no_time_in_the_past_is_refused(text, cause):
    with pytest.raises(argparse.ArgumentTypeError, match=cause):
        past_moment(text)
