"""The mean without a horizon, against every stationary policy."""

import math
from fractions import Fraction

import pytest

from planners import MDP, Mean, evaluate, solve
from tests.oracles.generators import GAINS, LOSSES, infinite_horizon_problem, random_choice
from tests.oracles.stationary import at_start, best_means, means
from tests.planners.bridge import UNBOUNDED, assert_exact, build, close


def check_optimum(problem):
    model, optima = build(problem), best_means(problem)
    optimum = at_start(problem, optima)
    if not math.isfinite(optimum):
        with pytest.raises(ValueError, match=UNBOUNDED):
            solve(model, Mean())
        return
    best = solve(model, Mean())
    assert_exact(best, optimum)
    assert_exact(evaluate(model, best.policy, Mean()), optimum)
    choice = random_choice(problem, 0) | best.policy.as_dict()
    assert at_start(problem, means(problem, choice)) == optimum
    assert best.values.tolist() == close([optima[state] for state in model.states])


@pytest.mark.parametrize("seed", range(100))
def test_the_discounted_optimum_is_that_of_the_best_stationary_policy(seed):
    check_optimum(infinite_horizon_problem(seed, discounts=(0, 0.5, 0.9, 0.999)))


@pytest.mark.parametrize("seed", range(100, 160))
def test_the_total_up_to_a_sure_end_is_that_of_the_best_stationary_policy(seed):
    check_optimum(infinite_horizon_problem(seed, shape="leaky"))


@pytest.mark.parametrize("seed", range(200, 400))
def test_totals_of_one_sign_are_optimal_or_said_to_be_unbounded(seed):
    check_optimum(infinite_horizon_problem(seed, rewards=GAINS + LOSSES, finals=(-3, -1, 2, 5)))


@pytest.mark.parametrize("seed", range(400, 500))
def test_totals_of_both_signs_are_optimal_where_no_cycle_mixes_them(seed):
    problems = (
        infinite_horizon_problem(100 * seed + n, rewards=((-2, -1, 0, 0, 0, 3),))
        for n in range(100)
    )
    check_optimum(next(p for p in problems if not any(map(math.isnan, best_means(p).values()))))


@pytest.mark.parametrize("seed", range(500, 620))
def test_a_policy_that_may_never_end_gets_its_value_or_a_clear_error(seed):
    problem = infinite_horizon_problem(
        seed, rewards=(*GAINS, *LOSSES, (-1, 0, 0, 0, 2)), finals=(-3, 2)
    )
    choice = random_choice(problem, seed)
    expected = at_start(problem, means(problem, choice))
    if math.isfinite(expected):
        assert_exact(evaluate(build(problem), choice, Mean()), expected)
    else:
        with pytest.raises(ValueError, match=UNBOUNDED):
            evaluate(build(problem), choice, Mean())


@pytest.mark.parametrize(("prize", "action", "value"), [(5, "leave", 5), (-5, "wait", 0)])
def test_a_free_loop_is_left_only_for_a_gain(prize, action, value):
    rows = [("in", "wait", "in", 1, 0), ("in", "leave", "out", 1, 0)]
    best = solve(MDP.from_rows(rows, final={"out": prize}), Mean())
    assert (best.value, best.policy.as_dict()) == (value, {"in": action})


def test_a_cycle_that_loses_on_balance_is_left_at_its_peak():
    rows = [(0, "on", 1, 1, 2), (1, "on", 0, 1, -3), (0, "stop", 2, 1, 0), (1, "stop", 2, 1, 0)]
    best = solve(MDP.from_rows(rows), Mean())
    assert (best.value, best.policy.as_dict()) == (2, {0: "on", 1: "stop"})


def test_a_cycle_that_gains_on_balance_is_unbounded():
    rows = [(0, "on", 1, 1, 3), (1, "on", 0, 1, -2), (0, "stop", 2, 1, 0)]
    with pytest.raises(ValueError, match=UNBOUNDED):
        solve(MDP.from_rows(rows), Mean())


def test_actions_that_tie_only_up_to_rounding_do_not_make_the_search_cycle():
    size = 30
    rows = [
        (state, jump, (state + jump * side) % size, Fraction(1, 3), 0.1)
        for state in range(size)
        for jump in range(1, 6)
        for side in (-1, 0, 1)
    ]
    assert_exact(solve(MDP.from_rows(rows, discount=0.999), Mean()), 100)


def test_a_rare_exit_keeps_its_relative_accuracy():
    rare = Fraction(1, 10**13)
    model = MDP.from_rows([(0, "go", 0, 1 - rare, 1), (0, "go", 1, rare, 1)])
    assert_exact(solve(model, Mean()), 10**13)
    assert_exact(evaluate(model, {0: "go"}, Mean()), 10**13)


def test_a_fair_walk_lasts_the_product_of_its_distances_to_the_ends():
    rows = [(place, "go", place + move, 0.5, 1) for place in range(1, 500) for move in (-1, 1)]
    values = solve(MDP.from_rows(rows), Mean()).values
    assert values.tolist() == close([place * (500 - place) for place in range(501)])


@pytest.mark.parametrize("digits", [9, 13, 20])
@pytest.mark.parametrize("prize", [-1, 1])
def test_a_reward_paid_only_at_a_rare_exit_is_not_lost_to_rounding(digits, prize):
    rare = Fraction(1, 10**digits)
    rows = [(0, "go", 0, 1 - rare, 0), (0, "go", 1, rare, prize)]
    for order in (rows, rows[::-1]):
        for others in ([], [(2, "go", 1, 1, 0.5)], [(2, "go", 2, 0.25, 2), (2, "go", 1, 0.75, 3)]):
            model = MDP.from_rows(order + others)
            assert_exact(evaluate(model, {0: "go"}, Mean()), prize)


@pytest.mark.parametrize("digits", [9, 13, 20])
def test_waiting_for_a_rare_prize_beats_a_smaller_one_now(digits):
    rare = Fraction(1, 10**digits)
    rows = [(0, "now", 1, 1, 3), (0, "wait", 0, 1 - rare, 0), (0, "wait", 2, rare, 0)]
    assert_exact(solve(MDP.from_rows(rows, final={2: 4}), Mean()), 4)
