import time

import pytest

from meshtune_agent.kernel import clock
from meshtune_agent.kernel.reroute import reroute_s


@pytest.mark.parametrize(
    ("status", "expected_s"),
    [
        pytest.param(0x40, None, id="never set"),
        pytest.param(0x41, 3 * 3600 + 30, id="busybox ntpd"),
        pytest.param(0x2001, 3 * 3600 + 30, id="systemd-timesyncd"),
        pytest.param(0x0, 3 * 3600 + 30, id="chrony"),
    ],
)
def test_the_time_of_day_is_known_only_once_ntp_has_set_it(monkeypatch, status, expected_s):
    monkeypatch.setattr(clock, "_status", lambda: status)
    monkeypatch.setattr(time, "localtime", lambda: time.gmtime(3 * 3600 + 30))
    assert clock.time_of_day_s() == expected_s


@pytest.mark.parametrize(
    ("running", "seconds"), [({"hostapd"}, 5), ({"babeld"}, 15), ({"babeld", "olsrd"}, 25)]
)
def test_the_slowest_routing_daemon_sets_the_time_to_reroute(running, seconds):
    assert reroute_s(["lo"], running) == seconds
