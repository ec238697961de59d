"""The oracles agree with hand calculation and with each other."""

import math
from fractions import Fraction

import pytest

from tests.oracles import measures
from tests.oracles.generators import GAINS, LOSSES, infinite_horizon_problem
from tests.oracles.histories import all_distributions, all_ruin_probabilities, policy_count
from tests.oracles.problem import Problem
from tests.oracles.stationary import at_start, best_means, least_ruins
from tests.oracles.targets import best_cvar, best_shortfall, best_threshold

HALF = Fraction(1, 2)


def test_brute_force_lets_a_policy_react_to_the_reward():
    rows = [(0, "go", 1, HALF, 0), (0, "go", 1, HALF, 10), (1, "a", 2, 1, 1), (1, "b", 2, 1, 2)]
    expected = {((low, HALF), (high, HALF)) for low in (1, 2) for high in (11, 12)}
    assert all_distributions(Problem(rows, {0: 1})) == expected


def test_endless_episodes_have_the_limit_of_their_partial_sums():
    rows = [(reward, "stay", reward, 1, reward) for reward in (-1, 0, 1)]
    rows += [("coin", "go", "coin", HALF, 1), ("coin", "go", 0, HALF, 1)]
    problem = Problem(rows, {"coin": 1}, final={0: 9})
    assert best_means(problem) == {-1: -math.inf, 0: 0, 1: math.inf, "coin": 2}


@pytest.mark.parametrize("seed", range(40))
def test_the_oracles_without_a_horizon_equal_brute_force_where_episodes_are_short(seed):
    problems = (
        infinite_horizon_problem(
            100 * seed + n, rewards=GAINS + LOSSES, finals=(-2, 3), shape="acyclic"
        )
        for n in range(100)
    )
    problem = next(p for p in problems if 1 < policy_count(p) < 100)
    options, alpha = all_distributions(problem), Fraction(3, 10)
    assert at_start(problem, best_means(problem)) == max(map(measures.mean, options))
    assert at_start(problem, least_ruins(problem)) == min(all_ruin_probabilities(problem))
    assert best_cvar(problem, alpha) == max(measures.cvar(option, alpha) for option in options)
    for level in range(-3, 4):
        assert best_shortfall(problem)(level) == max(measures.shortfall(o, level) for o in options)
        for strict in (True, False):
            expected = max(measures.threshold(option, level, strict) for option in options)
            assert best_threshold(problem, strict)(level) == expected
