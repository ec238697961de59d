"""Threshold, shortfall and CVaR of an undiscounted total without a horizon."""

import math
import random
from fractions import Fraction

import pytest

from planners import MDP, CVaR, Shortfall, Threshold, distribution, evaluate, solve
from tests.oracles.generators import GAINS, LOSSES, infinite_horizon_problem, random_choice
from tests.oracles.replay import unroll
from tests.oracles.targets import best_cvar, best_shortfall, best_threshold
from tests.planners.bridge import UNBOUNDED, assert_encloses, assert_exact, build, close

GEOMETRIC = [("in", "go", "in", 0.5, 1), ("in", "go", "out", 0.5, 1)]


def one_signed(seed):
    shape = ("any", "any", "leaky")[seed % 3]
    return infinite_horizon_problem(
        seed, rewards=GAINS + LOSSES, finals=(-2, -1, 1, 3), shape=shape
    )


def level_questions(problem, seed):
    """{criterion: the function that gives its exact optimum in a problem}."""
    sign = 1 if any(row[4] > 0 for row in problem.rows) else -1
    level = sign * Fraction(random.Random(seed).choice([-4, 0, 2, 4, 4, 5, 8, 12, 13, 16]), 4)
    return {
        Threshold(level): lambda p: best_threshold(p)(level),
        Threshold(level, strict=False): lambda p: best_threshold(p, strict=False)(level),
        Shortfall(level): lambda p: best_shortfall(p)(level),
    }


def check_optimum(problem, criterion, optimum_of):
    model, optimum = build(problem), optimum_of(problem)
    if optimum == -math.inf:
        with pytest.raises(ValueError, match=UNBOUNDED):
            solve(model, criterion)
        return
    best = solve(model, criterion)
    assert_exact(best, optimum)
    limit = math.ceil(abs(getattr(criterion, "level", best.level))) + 4
    assert optimum_of(unroll(problem, best.policy, limit)) == optimum, criterion
    assert_exact(evaluate(model, best.policy, criterion), optimum)


@pytest.mark.parametrize("seed", range(120))
def test_level_criteria_equal_the_exact_recursion_and_the_policy_achieves_them(seed):
    problem = one_signed(seed)
    for criterion, optimum_of in level_questions(problem, seed).items():
        check_optimum(problem, criterion, optimum_of)


@pytest.mark.parametrize("seed", range(200, 280))
def test_cvar_equals_the_exact_recursion_and_the_policy_achieves_it(seed):
    alpha = Fraction(random.Random(seed).choice([1, 5, 10, 16]), 20)
    problems = (one_signed(100 * seed + attempt) for attempt in range(100))
    problem = next(p for p in problems if best_cvar(p, alpha, furthest=12) is not None)
    check_optimum(problem, CVaR(alpha), lambda p: best_cvar(p, alpha))


@pytest.mark.parametrize("seed", range(300, 330))
def test_values_are_the_optima_from_each_state(seed):
    problem = one_signed(seed)
    model = build(problem)
    for criterion, optimum_of in level_questions(problem, seed).items():
        if math.isfinite(optimum_of(problem)):
            expected = [optimum_of(problem.starting_in(state)) for state in model.states]
            assert solve(model, criterion).values.tolist() == close(expected), criterion


@pytest.mark.parametrize("seed", range(400, 480))
def test_a_stationary_policy_is_evaluated_exactly_even_if_it_never_ends(seed):
    problem = one_signed(seed)
    model, choice = build(problem), random_choice(problem, seed)
    fixed = problem.replace(
        rows=problem.playing(choice).rows + [(object(), 0, state, 1, 0) for state in problem.states]
    )
    expected = {key: value_of(fixed) for key, value_of in level_questions(problem, seed).items()}
    expected[CVaR(0.25)] = best_cvar(fixed, Fraction(1, 4), furthest=20)
    for criterion, value in expected.items():
        if value == -math.inf:
            with pytest.raises(ValueError, match=UNBOUNDED):
                evaluate(model, choice, criterion)
        elif value is not None:
            assert_exact(evaluate(model, choice, criterion), value)


def test_a_loop_that_pays_nothing_is_left_although_it_ties():
    rows = [("in", "wait", "in", 1, 0), ("in", "try", "out", 0.5, 3), ("in", "try", "out", 0.5, 0)]
    model = MDP.from_rows(rows)
    best = solve(model, Threshold(2))
    assert_exact(best, 0.5)
    assert model.actions[best.policy.start(0).action()] == "try"


def test_a_far_threshold_keeps_its_relative_accuracy():
    model, expected = MDP.from_rows(GEOMETRIC), pytest.approx(0.5**300, rel=1e-9, abs=0)
    assert solve(model, Threshold(300)).value == expected
    assert evaluate(model, {"in": "go"}, Threshold(300)).value == expected


def test_the_worst_case_and_the_mean_are_the_ends_of_cvar():
    model = MDP.from_rows(GEOMETRIC)
    for alpha, expected in ((0, 1), (1, 2)):
        assert_exact(solve(model, CVaR(alpha)), expected)
        assert_exact(evaluate(model, {"in": "go"}, CVaR(alpha)), expected)


def test_a_geometric_distribution_is_cut_and_says_how_much_is_missing():
    found = distribution(MDP.from_rows(GEOMETRIC), {"in": "go"})
    count = len(found.values)
    assert found.values.tolist() == list(range(1, count + 1))
    assert found.probabilities.tolist() == close([0.5**total for total in range(1, count + 1)])
    assert found.missing_mass == pytest.approx(0.5**count, rel=1e-6, abs=0)
    assert found.missing_mass < 1e-6


@pytest.mark.parametrize("criterion", [Threshold(1), Shortfall(1), CVaR(0.5)], ids=str)
def test_rewards_of_both_signs_are_refused_with_a_way_out(criterion):
    rows = [(0, "go", 0, 0.4, 1), (0, "go", 0, 0.4, -1), (0, "go", 1, 0.2, 0)]
    with pytest.raises(ValueError, match="horizon"):
        solve(MDP.from_rows(rows), criterion)


def test_the_worst_case_of_a_loss_that_may_repeat_for_ever_is_minus_infinity():
    model = MDP.from_rows([(0, "go", 0, 0.5, -1), (0, "go", 1, 0.5, 0)])
    assert_exact(solve(model, CVaR(0)), -math.inf)
    assert_exact(evaluate(model, {0: "go"}, CVaR(0)), -math.inf)


@pytest.mark.parametrize(("reward", "alpha"), [(-1, 0.5), (-1, 1), (1, 0), (1, 0.5), (1, 1)])
def test_cvar_of_a_total_that_never_stops_growing_is_said_to_be_unbounded(alpha, reward):
    model = MDP.from_rows([(0, "go", 0, 1, reward)])
    with pytest.raises(ValueError, match=UNBOUNDED):
        solve(model, CVaR(alpha))
    with pytest.raises(ValueError, match=UNBOUNDED):
        evaluate(model, {0: "go"}, CVaR(alpha))


def test_cvar_is_finite_where_only_the_lucky_episodes_gain_for_ever():
    rows = [(0, "go", 1, 0.1, 0), (0, "go", 2, 0.9, 0), (1, "go", 1, 1, 1)]
    model = MDP.from_rows(rows)
    assert_exact(solve(model, CVaR(0.25)), 0)
    assert_exact(evaluate(model, {0: "go", 1: "go"}, CVaR(0.25)), 0)


def test_cvar_is_finite_where_only_one_start_gains_for_ever():
    rows = [(0, "go", 0, 1, 1), (0, "stop", 1, 1, 0)]
    model = MDP.from_rows(rows, initial={0: 0.1, 1: 0.9})
    assert_exact(solve(model, CVaR(0.25)), 0)
    assert_exact(evaluate(model, {0: "go"}, CVaR(0.25)), 0)


def test_a_sure_irregular_loss_is_its_own_cvar():
    model = MDP.from_rows([(0, "cheap", 1, 1, -math.pi), (0, "dear", 1, 1, -1 - math.e)])
    assert_encloses(solve(model, CVaR(0.5), tolerance=0.02), -math.pi)
