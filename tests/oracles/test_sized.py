"""The campaign's oracles agree with closed forms, with the older oracles and with each other."""

import math
from fractions import Fraction

import pytest

from tests.oracles import discounts, measures, stationary
from tests.oracles.generators import GAINS, LOSSES, infinite_horizon_problem
from tests.oracles.histories import all_distributions, policy_count
from tests.oracles.problem import Problem
from tests.oracles.sized import cyclic, finite, independent, targets
from tests.oracles.sized.atoms import best_of, evar
from tests.oracles.sized.truth import Goal, UndecidedError
from tests.oracles.sized.values import optimum
from tests.oracles.targets import best_cvar, best_threshold

HALF, RARE = Fraction(1, 2), Fraction(1, 10**30)


def value(problem, name, *arguments):
    truth = optimum(problem, Goal(name, arguments))
    assert truth.low == truth.high
    return truth.low


def close(number):
    return pytest.approx(float(number), rel=1e-11, abs=0)


def short_problem(seed):
    problems = (
        infinite_horizon_problem(
            100 * seed + n, rewards=GAINS + LOSSES, finals=(-2, 3), shape="acyclic"
        )
        for n in range(100)
    )
    return next(problem for problem in problems if 1 < policy_count(problem) < 12)


def test_the_size_counts_only_the_rewards_that_produce_the_value():
    rows = [(0, "bet", 1, HALF, 10**12), (0, "bet", 1, HALF, -(10**12)), (0, "keep", 1, 1, 2)]
    assert optimum(Problem(rows, {0: 1}), Goal("Mean")) == (2, 2, 2)
    assert optimum(Problem(rows[:2], {0: 1}), Goal("Mean")) == (0, 0, 1e12)
    windfall = Problem([(0, "go", 1, HALF, 10**12), (0, "go", 1, HALF, -3)], {0: 1})
    assert optimum(windfall, Goal("CVaR", (0.25,))) == (-3, -3, 3)


def test_a_rare_exit_from_a_free_cycle_is_surely_taken():
    rows = [(0, "on", 1, 1, 0), (1, "on", 0, 1 - 4 * RARE, 0)]
    rows += [(1, "on", 2, RARE, 0), (1, "on", 3, 3 * RARE, 8)]
    problem = Problem(rows, {0: 1}, failure=(2,))
    assert value(problem, "Mean") == 6
    assert value(problem, "Ruin") == 1 - value(problem, "Threshold", 0, True) == Fraction(1, 4)
    assert value(problem, "CVaR", 0.5) == 4
    assert value(problem, "Entropic", 1) == close(-math.log(0.25 + 0.75 * math.exp(-8)))
    assert value(problem, "Average") == 0


def test_a_cycle_that_costs_has_a_geometric_return():
    problem = Problem([(0, "on", 0, 1 - RARE, -1), (0, "on", 1, RARE, -1)], {0: 1})
    assert value(problem, "Mean") == -(10**30)
    assert value(problem, "Threshold", -2, False) == 1 - (1 - RARE) ** 2
    # To 30 digits, the cost is exponential, with E exp(beta * cost) = 1 / (1 - beta * mean).
    assert value(problem, "Entropic", 5e-31) == close(-math.log(2) / 5e-31)
    assert value(problem, "Entropic", 2e-30) == -math.inf
    # An exponential cost of mean 1 has EVaR x where x - 1 - log(x) = -log(alpha).
    assert value(problem, "EVaR", 2 / math.e) == close(-2e30)


def test_evar_of_a_coin_is_the_mean_at_that_relative_entropy():
    entropy = 0.8 * math.log(0.8 / 0.5) + 0.2 * math.log(0.2 / 0.5)
    coin = [(Fraction(0), 0.0, HALF), (Fraction(10), 10.0, HALF)]
    assert evar(coin, Fraction(math.exp(-entropy))).value == close(2)


def test_a_thousand_steps_have_the_entropic_risk_of_one_step_each():
    rows = [(0, "a", 0, Fraction(99, 100), 0), (0, "a", 0, Fraction(1, 100), -100)]
    problem = Problem(rows, {0: 1}, horizon=1000)
    assert value(problem, "Entropic", 0.01) == close(-1e5 * math.log(0.99 + 0.01 * math.e))
    assert value(problem, "Threshold", 0, False) == close(0.99**1000)


GOALS = [
    Goal("Mean"),
    Goal("Entropic", (0.7,)),
    Goal("Entropic", (-2,)),
    Goal("NestedCVaR", (0.4,)),
    Goal("CertaintyEquivalent", (0.01,)),
    Goal("EVaR", (0.6,)),
    Goal("CVaR", (0.3,)),
]


@pytest.mark.parametrize("goal", GOALS, ids=repr)
def test_the_closed_forms_equal_brute_force(goal):
    rows = [(0, "a", 0, Fraction(1, 3), -2), (0, "a", 0, Fraction(2, 3), 5)]
    problem = Problem(rows, {0: 1}, horizon=4)
    assert independent.best_independent(problem, goal).value == close(optimum(problem, goal).low)


@pytest.mark.parametrize("seed", range(6))
def test_the_oracles_for_cycles_equal_those_for_short_episodes(seed):
    problem = short_problem(seed)
    options, alpha = all_distributions(problem), Fraction(3, 10)
    assert value(problem, "CVaR", 0.3) == max(measures.cvar(option, alpha) for option in options)
    assert value(problem, "Shortfall", 1) == max(measures.shortfall(o, 1) for o in options)
    mean, averse, seeking, nested, certain, tail, _ = GOALS
    listed = finite.all_returns(problem)
    assert cyclic.best_mean(problem).value == best_of(mean, listed).value
    for goal in averse, seeking:
        expected = best_of(goal, listed)
        assert cyclic.best_exponential(problem, goal) == close_pair(expected)
        assert finite.by_recursion(problem, goal).value == close(expected.value)
    assert float(cyclic.best_exponential(problem, tail).value) == pytest.approx(
        float(best_of(tail, listed).value), rel=1e-11, abs=1e-80
    )
    found = cyclic.best_certainty_equivalent(problem, certain)
    assert found.value == close(finite.by_recursion(problem, certain).value)
    assert cyclic.best_nested(problem, nested).value == finite.by_recursion(problem, nested).value


def close_pair(sized):
    return pytest.approx(tuple(map(float, sized)), rel=1e-11, abs=1e-80)


def test_the_oracles_for_cycles_equal_the_older_ones():
    compared = 0
    for seed in range(40):
        problem = infinite_horizon_problem(seed, rewards=(GAINS, LOSSES)[seed % 2], finals=(0,))
        problem = problem.replace(final={})
        best = stationary.at_start(problem, stationary.best_means(problem))
        assert value(problem, "Mean") == best
        ruin = stationary.at_start(problem, stationary.least_ruins(problem))
        assert value(problem, "Ruin") == ruin
        choice = discounts.best_choice(problem, discounts.NEARLY_ONE)
        gain = stationary.at_start(problem, discounts.gains_and_biases(problem, choice)[0])
        assert abs(value(problem, "Average") - gain) < 1e-30
        try:
            chance = targets.best_by_target(problem, Goal("Threshold", (1 - 3 * (seed % 2), True)))
            tail = targets.best_by_target(problem, Goal("CVaR", (0.5,)))
        except UndecidedError:
            continue
        assert chance.value == best_threshold(problem)(1 - 3 * (seed % 2))
        assert tail.value == best_cvar(problem, HALF)
        compared += 1
    assert compared >= 20


def test_cutting_discounted_episodes_short_encloses_the_value():
    # The tosses are the binary digits of a return that is uniform on [0, 2].
    coin = Problem([(0, "toss", 0, HALF, 0), (0, "toss", 0, HALF, 1)], {0: 1}, discount=HALF)
    for goal, expected in [
        (Goal("CVaR", (0.3,)), 0.3),
        (Goal("Threshold", (0.6, True)), 0.7),
        (Goal("Entropic", (1,)), -math.log((1 - math.exp(-2)) / 2)),
    ]:
        truth = optimum(coin, goal)
        assert truth.low < expected < truth.high < truth.low + 0.04
