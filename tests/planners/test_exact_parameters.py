"""A level, an alpha or a weight keeps the digits that it was given."""

from fractions import Fraction

import pytest

from planners import MDP, MeanCVaR, NestedCVaR, Threshold, VaR, evaluate, solve

THIRD = Fraction(1, 3)


@pytest.mark.parametrize("method", [None, "algorithm_cvar"])
def test_a_weight_near_one_leaves_the_mean_its_exact_share(method):
    model = MDP.from_rows([(0, 0, 1, 0.5, 0), (0, 0, 1, 0.5, 2e12)])
    goal = MeanCVaR(0.25, 0.999999999999)
    assert solve(model, goal, method=method).value == pytest.approx(1, rel=1e-9)
    assert evaluate(model, {0: 0}, goal).value == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize(("alpha", "truth"), [(1 / 3, 5), (Fraction("0.3333333333333333"), 0)])
def test_a_float_means_a_simple_fraction_and_a_fraction_itself(alpha, truth):
    model = MDP.from_rows([(0, 0, 1, THIRD, 0), (0, 0, 1, 2 * THIRD, 5)])
    assert solve(model, VaR(alpha)).value == evaluate(model, {0: 0}, VaR(alpha)).value == truth


@pytest.mark.parametrize("other", [1, 2**0.5], ids=["lattice", "no lattice"])
@pytest.mark.parametrize("reward", [1 / 3, 2 / 3, 1000 / 999])
def test_a_reward_equals_a_level_that_is_the_same_float(reward, other):
    model = MDP.from_rows([(0, 0, 1, 0.5, reward), (0, 0, 1, 0.5, -other)])
    for strict, truth in ((True, 0), (False, 0.5)):
        goal = Threshold(reward, strict)
        for result in (solve(model, goal, tolerance=1), evaluate(model, {0: 0}, goal, tolerance=1)):
            assert result.lower <= truth <= result.upper


@pytest.mark.parametrize("excess", [0, Fraction(1, 10**20)])
def test_a_nested_tail_ends_at_the_very_alpha_that_was_given(excess):
    model = MDP.from_rows([(0, 0, 1, THIRD, 1), (0, 0, 1, 2 * THIRD, 10**20)], horizon=1)
    alpha = THIRD + excess
    truth = float((THIRD + 10**20 * excess) / alpha)
    assert solve(model, NestedCVaR(alpha)).value == pytest.approx(truth, rel=1e-9)
