from types import SimpleNamespace

from meshtune_agent.core.sensing.throughput import Throughput


def after(rates_mbps):
    """A gateway's radio carries each rate for one report."""
    throughput = Throughput(1, 0.0)
    for index, mbps in enumerate(rates_mbps):
        radio = SimpleNamespace(mbps=mbps, busy=0.9, is_solo=False, heading=None, silent=False)
        throughput.measure([radio], 1000.0, False, 5.0 * index)
    return throughput.baseline()


def test_a_level_stretch_amid_bursts_does_not_pass_for_steady_demand():
    assert after([100, 200] * 8 + [200] * 8) == (200, 200, True)


def test_one_step_in_steady_demand_is_no_swing():
    assert after([0, 200, 200]) == (200, 0, False)
