import numpy as np
import pytest

from meshtune_controller.planners.gateways.subproblems import Lagrangean
from tests.controller.planners.gateways.small_cases import optimum, small_problem


def _random_multipliers(lagrangean, rng):
    return {
        key: rng.exponential(10 ** rng.uniform(-2, 2), scale.shape) / scale * rng.integers(2)
        for key, scale in lagrangean.scales().items()
    }


@pytest.mark.parametrize("seed", range(4))
def test_the_subproblems_are_solved_exactly(seed):
    """Then no minimiser does better under another's multipliers, and none passes the optimum."""
    problem, rng = small_problem(seed), np.random.default_rng(seed)
    lagrangean = Lagrangean(problem)
    trials = [_random_multipliers(lagrangean, rng) for _ in range(15)]
    trials += [{k: m * rng.uniform(0.9, 1.1, m.shape) for k, m in mu.items()} for mu in trials]
    results = [lagrangean.minimise(mu) for mu in trials]
    assert max(result.value for result in results) <= optimum(problem)
    for mu, here in zip(trials, results, strict=True):
        for other, there in zip(trials, results, strict=True):
            slope = sum(np.vdot(other[key] - mu[key], g) for key, g in here.subgradient.items())
            assert there.value <= here.value + slope + 1e-6
