import pytest

from meshtune_agent.errors import InputError
from meshtune_controller.scenario import Scenario
from meshtune_emulation.comparison.contenders import expand_sweep, start_simulation
from meshtune_emulation.simulator.outcome import settle


def test_a_sweep_is_every_combination():
    assert expand_sweep("p.py:P:a=1,2,b=x,y") == [f"p.py:P:a={a},b={b}" for a in "12" for b in "xy"]


def test_a_sweep_has_a_limit():
    with pytest.raises(InputError, match="more than 64"):
        expand_sweep("p:" + ",".join(f"k{i}=0,1" for i in range(100)))


@pytest.mark.parametrize(("policy", "escapes"), [("gdte", False), ("glcp", True), ("olcp", True)])
def test_only_policies_that_retune_escape_jammed_channels(policy, escapes):
    routers = [
        {"id": f"r{i}", "x": 90 * i, "y": 0, "radio_count": 2, "gateway": not i} for i in range(2)
    ]
    jammers = [{"x": 45, "y": 10, "channel": channel, "duty": 0.7} for channel in (36, 40)]
    parts = {"routers": routers, "interferers": jammers, "flows": [{"source": "r1", "mbps": 18}]}
    outcome = settle(start_simulation(Scenario.model_validate(parts), policy, 1))
    assert outcome.metrics.mbps > 2
    assert (outcome.moves > 0) == (outcome.metrics.delivery > 0.9) == escapes
