"""Tiny rewards and probabilities beside huge ones, in ranges, grids and the risk recursion."""

import math
from fractions import Fraction

import numpy as np
import pytest

from planners import MDP, CVaR, SolvencyGame, Threshold, solve
from planners.core import bellman as backups
from planners.cvar.ding_feinberg import recursion
from tests.oracles import measures, solvency
from tests.oracles.histories import all_distributions
from tests.oracles.problem import Problem
from tests.planners.bridge import build

RARE = Fraction(1, 10**30)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_tiny_gain_on_a_cycle_is_unbounded_beside_a_huge_exit(sign):
    rows = [
        ("a", "stay", "a", 1, sign * 1e-9),
        ("a", "leave", "end", 1, sign * 1e12),
        ("a", "quit", "end", 1, -sign),
    ]
    assert MDP.from_rows(rows).return_bounds[sign > 0] == sign * math.inf


def test_tiny_rewards_add_up_beside_a_huge_final_one():
    model = MDP.from_rows([(0, 0, 0, 1, 1e-5)], horizon=1000, final={0: 1e12})
    worst, best = model.return_bounds
    assert 1e12 <= worst <= 10**12 + Fraction(1, 100) <= best < 1e12 + 1


def test_the_range_holds_under_a_discount_that_floats_barely_tell_from_one():
    model = MDP.from_rows([(0, 0, 0, 1, 1)], discount=1 - Fraction(1, 10**13))
    assert model.return_bounds[1] == pytest.approx(1e13, rel=1e-10)


def test_near_ties_do_not_add_up_over_the_steps(monkeypatch):
    """With a thousandth of the allowance, 200 steps stand in for the longest horizon."""
    monkeypatch.setattr(backups, "EXACT", backups.EXACT / 1000)
    fall, slip = Fraction(1, 1000), Fraction(8, 10**15)
    # Rushing has the better mean, so it wins ties, but is a shade more likely to fall.
    rows = [("up", "walk", "up", 1 - fall, 0), ("up", "walk", "down", fall, 0)]
    rows += [("up", "rush", "up", 1 - fall - slip, 1), ("up", "rush", "down", fall + slip, 0)]
    best = solve(MDP.from_rows(rows, horizon=200, final={"down": -1000}), Threshold(-500))
    assert best.upper == pytest.approx((1 - fall) ** 200, rel=2e-13, abs=0)


def test_pruning_keeps_the_digits_after_a_rare_huge_loss(monkeypatch):
    monkeypatch.setattr(recursion, "QUICK_WORK", 0)
    rows = [(0, 0, 1, RARE, -(10**12)), (0, 0, 1, 1 - RARE, Fraction(3, 10**5))]
    problem = Problem(rows, {0: 1}, horizon=1)
    [only] = all_distributions(problem)
    curve = recursion.recurse(build(problem).process, recursion.Blend(0), 1e-6, 0.5).first
    assert curve.is_pruned
    assert curve.at(0.5)[0] / 0.5 == pytest.approx(measures.cvar(only, Fraction(1, 2)), rel=1e-9)


@pytest.mark.parametrize("alpha", [RARE / 2, 3 * RARE, Fraction(1, 10**16), Fraction(1, 2)])
def test_algorithm_cvar_encloses_the_optimum_at_rare_risk_levels(alpha):
    rows = [
        (0, "bold", 0, RARE, -(10**12)),
        (0, "bold", 0, 1 - RARE, 5),
        (0, "calm", 0, Fraction(1, 2), Fraction(-1, 10**9)),
        (0, "calm", 0, Fraction(1, 2), 2),
    ]
    problem = Problem(rows, {0: 1}, horizon=2)
    truth = max(measures.cvar(option, alpha) for option in all_distributions(problem))
    best = solve(build(problem), CVaR(alpha), method="algorithm_cvar")
    assert best.lower - 1e-9 * abs(truth) <= truth <= best.upper + 1e-9 * abs(truth)


def test_ruin_by_a_very_rare_loss_is_geometric():
    best = SolvencyGame({"bet": {-1: RARE, 1: 1 - RARE}}).solve()
    assert best.log_ruin(1000) == pytest.approx(-30_000 * math.log(10), rel=1e-12)


def test_a_very_rare_deep_loss_decides_a_solvency_game_at_high_wealth():
    game = {
        "deep": {-9: RARE, -1: Fraction(1, 10**6), 2: 1 - RARE - Fraction(1, 10**6)},
        "shallow": {-1: Fraction(1, 10**5), 1: 1 - Fraction(1, 10**5)},
    }
    best, truth = SolvencyGame(game).solve(), solvency.solve(game, 20, length=50)
    wealths = range(1, 21)
    expected = [float(solvency.mp.log(truth.ruin(wealth))) for wealth in wealths]
    assert np.allclose(best.log_ruin(wealths), expected, rtol=0, atol=1e-9)
    assert {best.action_at(wealth) for wealth in wealths} == set(game)
