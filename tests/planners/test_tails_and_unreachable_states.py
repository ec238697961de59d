"""Extreme alphas, probabilities beside alpha, and states that must not matter."""

import pickle
from fractions import Fraction

import pytest

from planners import (
    MDP,
    CVaR,
    Shortfall,
    Threshold,
    ToleranceWarning,
    VaR,
    distribution,
    evaluate,
    solve,
)
from planners.io.policy_csv import read_policy, write_policy
from riskenvs import estimate
from tests.planners.bridge import assert_encloses, assert_exact

RARE, TENTH = Fraction(1, 10**20), Fraction(1, 10)


def coin(chance_of_0, **settings):
    return MDP.from_rows([(0, 0, 1, chance_of_0, 0), (0, 0, 1, 1 - chance_of_0, 1)], **settings)


@pytest.mark.parametrize("horizon", [None, 1])
@pytest.mark.parametrize("alpha", [1 - 1e-12, 1 - 1e-16])
def test_an_alpha_beside_one_gives_the_best_return_and_the_mean(alpha, horizon):
    assert_exact(solve(coin(0.5, horizon=horizon), VaR(alpha)), 1)
    assert_exact(solve(coin(0.5, horizon=horizon), CVaR(alpha)), 0.5)


@pytest.mark.parametrize("horizon", [None, 1])
@pytest.mark.parametrize("alpha", [TENTH, Fraction(1, 10**30), 1 - Fraction(1, 10**12)])
@pytest.mark.parametrize(("excess", "expected"), [(-RARE, 1), (0, 1), (RARE, 0)])
def test_a_probability_beside_alpha_is_no_tie(alpha, excess, expected, horizon):
    model = coin(alpha + excess * min(alpha, 1 - alpha), horizon=horizon)
    best = solve(model, VaR(alpha))
    assert_exact(best, expected)
    assert best.values.tolist() == [expected, 0]
    assert_exact(evaluate(model, {0: 0}, VaR(alpha)), expected)


def crash_or_earn(chance_of_crash, **settings):
    """A crash pays 0. Otherwise the first step pays 1, and there is no end to the returns."""
    rows = [(0, 0, 2, chance_of_crash, 0), (0, 0, 1, 1 - chance_of_crash, 1)]
    return MDP.from_rows([*rows, (1, 0, 2, 0.3, 0), (1, 0, 1, 0.7, 1)], **settings)


@pytest.mark.parametrize("settings", [{}, {"horizon": 60}, {"discount": 0.5}], ids=str)
def test_a_true_tie_with_alpha_is_proved_among_many_returns(settings):
    best = solve(crash_or_earn(TENTH, **settings), VaR(0.1))
    assert_encloses(best, 1)
    assert best.upper - best.lower < 1e-3


def test_a_near_tie_that_cannot_be_decided_widens_the_bounds():
    with pytest.warns(ToleranceWarning, match="too close to alpha"):
        best = solve(crash_or_earn(TENTH + RARE), VaR(0.1))
    assert (best.lower, best.upper) == (0, 1)


def test_a_tiny_alpha_sees_the_rare_episodes_that_do_not_gain_for_ever():
    model = MDP.from_rows([(0, 0, 1, 1 - RARE, 0), (0, 0, 2, RARE, 3), (1, 0, 1, 1, 1)])
    assert_exact(solve(model, VaR(1e-30)), 3)


def test_a_far_return_leaves_no_rounding_in_the_tail():
    model = MDP.from_rows([(0, 0, 1, 0.07, 1), (0, 0, 1, 0.93, 10**6)], horizon=1)
    assert solve(model, CVaR(0.07)).upper == 1


def test_a_small_level_is_not_lost_beside_a_large_unit():
    model = MDP.from_rows([(0, 0, 1, 0.5, 0), (0, 0, 1, 0.5, 10**12)], horizon=1)
    best = solve(model, Shortfall(1e-9))
    assert best.lower == best.upper == pytest.approx(-5e-10, rel=1e-9, abs=0)


def test_a_level_with_more_digits_than_a_float_is_not_put_on_the_lattice():
    assert_exact(solve(coin(0.5), Threshold(1 - RARE)), 0.5)
    assert_exact(solve(coin(0.5), Threshold(1 + RARE, strict=False)), 0)


# From "toss" the return is uniform on [0, 2]. No episode gets from there to the other states.
APART = [("toss", "toss", "toss", 0.5, 0), ("toss", "toss", "toss", 0.5, 1)]
APART += [("rich", "safe", "end", 1, 0.1), ("rich", "bet", "end", 0.4, 900)]
APART += [("rich", "bet", "end", 0.6, 0)]


@pytest.mark.parametrize("goal", [CVaR(0.3), VaR(0.3), Threshold(0.7)], ids=str)
def test_unreachable_states_do_not_change_the_bounds(goal):
    alone, together = (MDP.from_rows(rows, discount=0.5) for rows in (APART[:2], APART))
    expected, found = solve(alone, goal), solve(together, goal)
    assert (found.lower, found.upper) == (expected.lower, expected.upper)
    assert evaluate(together, {"toss": "toss"}, goal) == evaluate(alone, {"toss": "toss"}, goal)


def test_unreachable_states_take_no_memory():
    # Tables for every state at each of the 2,000 steps would need 11 GB.
    rows = [(state, 0, state + 1, 1, 1) for state in range(1, 100_000)]
    model = MDP.from_rows([(0, 0, 0, 0.5, 0), (0, 0, 0, 0.5, 1), *rows], horizon=2001)
    assert_exact(solve(model, Threshold(1000.5)), 0.5)


def test_the_policy_and_the_values_still_serve_unreachable_states(tmp_path):
    model, goal = MDP.from_rows(APART[2:] + APART[:2], initial="toss", discount=0.5), Threshold(0.7)
    best = pickle.loads(pickle.dumps(solve(model, goal)))
    assert best.values.tolist() == pytest.approx([0.4, 0, 0.65], abs=1e-3)
    assert model.actions[best.policy.start(model.states.index("rich")).action()] == "bet"
    assert_exact(evaluate(model.replace(initial="rich"), best.policy, goal), 0.4)
    assert distribution(model, best.policy, state="rich").values.tolist() == [0, 900]
    write_policy(tmp_path / "policy.csv", best.policy)
    for policy in (best.policy, read_policy(tmp_path / "policy.csv", model)):
        assert_encloses(evaluate(model, policy, goal), 0.65)
        found = estimate(model, policy, goal, episodes=20_000, seed=0)
        assert found.value == pytest.approx(0.65, abs=0.015)
