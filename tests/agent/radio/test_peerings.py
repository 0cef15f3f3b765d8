import pytest

from meshtune_agent.radio.hardware import Peer
from meshtune_agent.radio.peerings import Peerings

HERE = Peer("02:00:00:00:00:01", inactive_s=0.1, link_id=7)
SILENT = HERE._replace(inactive_s=60.0)
ANEW = HERE._replace(link_id=8)
CLOSING, CLOSED = HERE._replace(state="other"), HERE._replace(state="listening", link_id=0)


@pytest.mark.parametrize(
    ("looks", "forgotten_at"),
    [
        pytest.param([HERE, CLOSED, CLOSED, ANEW], [1], id="it says goodbye"),
        pytest.param([HERE, CLOSING, CLOSED], [2], id="it is caught saying goodbye"),
        pytest.param([HERE, CLOSING, ANEW, ANEW], [2], id="it is back at once"),
        pytest.param([HERE, SILENT, ANEW, ANEW], [2], id="it reboots"),
        pytest.param([CLOSED, CLOSED, CLOSED], [0], id="it left before the first look"),
        pytest.param([HERE, SILENT, SILENT, HERE], [], id="it was out of range"),
        pytest.param([HERE, ANEW], [], id="its agent has forgotten us"),
        pytest.param([None, CLOSED, CLOSING, CLOSED, HERE], [], id="it has never peered"),
        pytest.param([HERE, CLOSING, CLOSING], [], id="the operator has blocked it"),
    ],
)
def test_a_station_is_forgotten_once_and_only_if_its_peer_has_left(looks, forgotten_at):
    peerings = Peerings()
    verdicts = [peerings.departed([station] if station else []) for station in looks]
    assert [at for at, gone in enumerate(verdicts) if gone] == forgotten_at


@pytest.mark.parametrize(
    ("beacon_tu", "inactive_s", "is_present"),
    [(100, 3.0, True), (100, 4.0, False), (None, None, True), (5000, 11, True), (5000, 20, False)],
)
def test_a_peer_is_present_until_it_has_missed_three_beacons(beacon_tu, inactive_s, is_present):
    assert HERE._replace(beacon_tu=beacon_tu, inactive_s=inactive_s).is_present == is_present
