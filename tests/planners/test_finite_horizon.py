"""With a horizon and rewards on a lattice, every planner equals brute force."""

import pytest

from planners import (
    MDP,
    CVaR,
    Mean,
    Shortfall,
    Threshold,
    distribution,
    evaluate,
    solve,
    solve_many,
)
from tests.oracles import measures
from tests.oracles.generators import LATTICE_REWARDS, finite_problem, infinite_horizon_problem
from tests.oracles.histories import all_distributions
from tests.oracles.problem import exact
from tests.oracles.replay import replay
from tests.oracles.utility import best_expected_utility
from tests.planners.bridge import assert_exact, assert_same_distribution, build, close, questions


@pytest.mark.parametrize("seed", range(200))
def test_the_optimum_is_that_of_brute_force_and_the_policy_achieves_it(seed):
    problem = finite_problem(seed)
    model, options = build(problem), all_distributions(problem)
    for criterion, measure in questions(seed, options).items():
        best, optimum = solve(model, criterion), max(map(measure, options))
        assert_exact(best, optimum)
        assert measure(replay(problem, best.policy).distribution) == optimum, criterion
        assert_exact(evaluate(model, best.policy, criterion), optimum)


@pytest.mark.parametrize("seed", range(300, 330))
def test_values_are_the_optima_from_each_state(seed):
    problem = finite_problem(seed, most_policies=40)
    model = build(problem)
    options = [all_distributions(problem.starting_in(state)) for state in model.states]
    for criterion, measure in questions(seed, options[0]).items():
        expected = [max(map(measure, from_state)) for from_state in options]
        assert solve(model, criterion).values.tolist() == close(expected), criterion


@pytest.mark.parametrize("seed", range(350, 380))
def test_solve_many_gives_each_criterion_its_own_optimum_and_policy(seed):
    problem = finite_problem(seed)
    options = all_distributions(problem)
    asked = questions(seed, options)
    solutions = solve_many(build(problem), list(asked))
    for best, measure in zip(solutions, asked.values(), strict=True):
        optimum = max(map(measure, options))
        assert_exact(best, optimum)
        assert measure(replay(problem, best.policy).distribution) == optimum


@pytest.mark.parametrize("seed", range(410, 440))
def test_a_policy_made_for_one_criterion_is_evaluated_exactly_under_the_others(seed):
    problem = finite_problem(seed)
    model, asked = build(problem), questions(seed, all_distributions(problem))
    policy = solve(model, list(asked)[seed % len(asked)]).policy
    played = replay(problem, policy).distribution
    assert_same_distribution(distribution(model, policy), played)
    for criterion, measure in asked.items():
        assert_exact(evaluate(model, policy, criterion), measure(played))


@pytest.mark.parametrize("seed", range(460, 490))
def test_the_level_of_cvar_attains_the_maximum_of_rockafellar_and_uryasev(seed):
    problem, alpha = finite_problem(seed), exact(0.3)
    best = solve(build(problem), CVaR(alpha))
    level = exact(best.level)
    shortfall = max(measures.shortfall(option, level) for option in all_distributions(problem))
    assert best.value == close(level + shortfall / alpha)


@pytest.mark.parametrize("seed", range(500, 508))
def test_longer_and_larger_problems_equal_backward_induction(seed):
    problem = infinite_horizon_problem(seed, rewards=LATTICE_REWARDS[:3], size=8).replace(
        horizon=12
    )
    model, level = build(problem), round(best_expected_utility(problem, lambda total: total))
    for criterion, utility in (
        (Threshold(level), lambda total: int(total > level)),
        (Shortfall(level), lambda total: min(total - level, 0)),
    ):
        best, optimum = solve(model, criterion), best_expected_utility(problem, utility)
        assert_exact(best, optimum)
        assert_exact(evaluate(model, best.policy, criterion), optimum)


@pytest.mark.parametrize("criterion", [Mean(), Threshold(1), Shortfall(1)], ids=str)
def test_only_cvar_has_a_level(criterion):
    assert solve(MDP.from_rows([(0, "go", 0, 1, 1)], horizon=2), criterion).level is None


def test_three_tenths_added_up_equal_the_level():
    model = MDP.from_rows([(0, "go", 0, 1, 0.1)], horizon=3)
    for strict, expected in ((True, 0), (False, 1)):
        assert_exact(solve(model, Threshold(0.3, strict)), expected)
        assert_exact(evaluate(model, {0: "go"}, Threshold(0.3, strict)), expected)


def test_the_best_policy_gambles_only_when_it_is_behind():
    rows = [
        ("toss", "go", "choice", 0.5, 0),
        ("toss", "go", "choice", 0.5, 2),
        ("choice", "safe", "end", 1, 0),
        ("choice", "bet", "end", 0.5, -2),
        ("choice", "bet", "end", 0.5, 2),
    ]
    best = solve(MDP.from_rows(rows, horizon=2), Threshold(1))
    assert_exact(best, 0.75)  # Either action alone gives 0.5.
    with pytest.raises(ValueError, match="return so far"):
        best.policy.as_dict(step=1)
