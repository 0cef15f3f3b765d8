import pytest

from meshtune_agent.core.channel import Channel
from tests.emulation.medium.test_air import medium


def silences(air, antenna, now):
    air.advance(now)
    return [round(station.inactive_s) for station in air.read(antenna).stations]


def test_a_peer_that_vanishes_stays_listed_for_minutes():
    air, (a, b) = medium(0, 50)
    air.carry({(a, b): 5})
    assert silences(air, a, 10) == [0]
    air.power_off(b.node)
    assert [silences(air, a, now) for now in (11, 300, 311)] == [[1], [290], []]


def test_it_has_no_traffic_and_is_listed_once_when_it_is_back():
    air, (a, b) = medium(0, 50)
    air.carry({(a, b): 5})
    air.power_off(b.node)
    assert [station.tx_mbps for station in air.read(a).stations] == [0]
    air.power_on(b.node, 0)
    assert silences(air, a, 10) == [0]


@pytest.mark.parametrize("forgotten", [False, True])
def test_a_close_or_an_order_to_forget_drops_it_at_once(forgotten):
    air, (a, b) = medium(0, 50)
    if forgotten:
        air.power_off(b.node)
        air.tables.forget(a, b.radio.mac)
    else:
        air.set_power(b, 19)
        air.join(b, "mesh", Channel(5, 44), 0)
    assert silences(air, a, 3) == []
