"""Rewards that floats cancel, or move onto a grid point. Each expected value is a closed form."""

from fractions import Fraction

import pytest

import planners
from planners import MDP, CertaintyEquivalent, EVaR, MeanCVaR, Threshold, VaR

HALF = Fraction(1, 2)


@pytest.mark.parametrize("goal", [CertaintyEquivalent(1.0), MeanCVaR(0.25, 0.25)])
def test_a_rare_first_row_keeps_its_reward(goal):
    rare = 1e-20
    model = MDP.from_rows([(0, "a", 1, rare, -1), (0, "a", 2, 1.0, 0)], horizon=3)
    factor = 0.75 + 0.25 / 0.25 if isinstance(goal, MeanCVaR) else 1 + 1 / 2
    assert planners.solve(model, goal).value == pytest.approx(-factor * rare, rel=1e-9, abs=0)


@pytest.mark.parametrize(("large", "small"), [(3000, -1e-9), (1e9, 0)])
@pytest.mark.parametrize("alpha", [1e-12, 0.5])
def test_a_large_first_row_leaves_the_worst_return_alone(large, small, alpha):
    rows = [(0, "a", 1, HALF, large), (0, "a", 2, HALF, small)]
    found = planners.solve(MDP.from_rows(rows, horizon=2, discount=0.9), EVaR(alpha))
    assert found.value == pytest.approx(small, rel=1e-9, abs=0)


@pytest.mark.parametrize("strict", [False, True])
def test_a_level_has_its_own_digits_beside_a_return_with_the_same_float(strict):
    rows = [(0, "a", 1, HALF, 1.0000000001), (0, "a", 2, HALF, -3), (1, "a", 1, 1, -1)]
    model = MDP.from_rows(rows, initial={0: 1}, horizon=2, discount=0.1, final={1: Fraction(-4, 3)})
    # The better return is 0.88666666676666666..., with sixes for ever.
    goal = Threshold(Fraction("0.8866666667666666"), strict)
    found = planners.solve(model, goal)
    assert found.value == planners.evaluate(model, found.policy, goal).value == 0.5
    # As a float, the level may also be that return, rounded.
    unclear = planners.solve(model, Threshold(0.8866666667666666, strict), tolerance=1)
    assert (unclear.lower, unclear.upper) == (0 if strict else 0.5, 0.5)


@pytest.mark.filterwarnings("ignore::planners.ToleranceWarning")
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_reward_is_not_on_the_grid_because_its_float_is(sign):
    rows = [(0, "a", 1, 1, 1 + sign * Fraction(1, 10**18))]
    rows += [(1, "a", 1, HALF, 0), (1, "a", 2, HALF, 0)]
    model = MDP.from_rows(rows, initial={0: 1}, discount=HALF)
    found = planners.solve(model, Threshold(1, strict=sign > 0))
    assert found.lower <= (sign > 0) <= found.upper


def test_a_quantile_that_no_grid_bounds_is_refused():
    rare = Fraction(1, 10**30)
    rows = [(0, "a", 0, 1 - rare, 1), (0, "a", 2, rare, 1), (1, "a", 2, 1, 1)]
    model = MDP.from_rows(rows, initial={0: 0.9, 1: 0.1})
    with pytest.raises(ValueError, match="too long to put a bound over the VaR"):
        planners.evaluate(model, {0: "a", 1: "a"}, VaR(0.1))
