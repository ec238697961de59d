"""Without a horizon, an expectation does not depend on how rarely a cycle is left."""

import math
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from planners import (
    MDP,
    CVaR,
    Mean,
    MeanCVaR,
    ModelError,
    Ruin,
    Shortfall,
    Threshold,
    ToleranceError,
    ToleranceWarning,
    VaR,
    evaluate,
    solve,
)
from planners.augmented.exact import graph_iteration
from planners.core import certified
from planners.core.bellman_check import Advantages, proved_error, uniform_error
from planners.core.linear import PolicyEquations
from planners.core.stopping import StoppingProblem
from tests.oracles.problem import Problem
from tests.oracles.stationary import at_start, best_means, least_ruins, means, ruins
from tests.planners.bridge import build

EXITS = [Fraction(1, 10**digits) for digits in (3, 9, 12, 15, 18, 30, 400)]


def assert_exactly(result, truth):
    assert result.lower == result.upper == pytest.approx(float(truth), rel=1e-9, abs=1e-280)


def two_ways_out(exit_chance, length=3, **settings):
    """A free cycle. Leaving it by "fair" pays 4 half the time, and by "lucky" three times in 4."""
    rows = [(state, "on", (state + 1) % length, 1, 0) for state in range(1, length)]
    for action, luck in (("fair", Fraction(1, 2)), ("lucky", Fraction(3, 4))):
        rows += [
            (0, action, 1, 1 - exit_chance, 0),
            (0, action, "won", exit_chance * luck, 4),
            (0, action, "lost", exit_chance * (1 - luck), 0),
        ]
    return MDP.from_rows(rows, initial=0, failure=["lost"], **settings)


@pytest.mark.parametrize("exit_chance", EXITS, ids=lambda p: f"1e-{len(str(p)) - 3}")
@pytest.mark.parametrize(
    ("criterion", "best", "fair"),
    [
        (Mean(), 3, 2),
        (Ruin(), 0.25, 0.5),
        (Threshold(1), 0.75, 0.5),
        (Shortfall(2), -0.5, -1),
        (CVaR(0.5), 2, 0),
        (VaR(0.3), 4, 0),
    ],
    ids=str,
)
def test_the_better_way_out_is_found_however_rare_it_is(exit_chance, criterion, best, fair):
    model = two_ways_out(exit_chance)
    solution = solve(model, criterion)
    assert_exactly(solution, best)
    if exit_chance > 1e-300:
        assert_exactly(evaluate(model, solution.policy, criterion), best)
    assert_exactly(evaluate(model, {0: "fair", 1: "on", 2: "on"}, criterion), fair)


@pytest.mark.parametrize("exit_chance", EXITS[1:-1], ids=lambda p: f"{float(p):g}")
def test_a_long_cycle_is_solved_too(exit_chance):
    assert_exactly(solve(two_ways_out(exit_chance, length=600), Mean()), 3)


def hard_problem(seed):
    chance, rows = random.Random(seed), []
    rewards = chance.choice([[0], [0, 0, -1], [0, -1e-9, -3, -1e12], [0, 0, 1, -1, -2]])
    for state in range(4):
        for action in range(chance.randint(1, 2)):
            targets = [chance.randrange(4), *chance.choices(range(6), k=chance.randint(0, 2))]
            weights = [1] + [Fraction(1, 10 ** chance.choice([0, 9, 15, 30])) for _ in targets[1:]]
            for target, weight in zip(targets, weights, strict=True):
                rows.append(
                    (state, action, target, weight / Fraction(sum(weights)), chance.choice(rewards))
                )
    rows += [(3, 2, 4, 0.5, 0), (3, 2, 5, 0.5, 0)]
    discount = chance.choice([1, 1, 1 - Fraction(1, 10**13)])
    return Problem(rows, {0: 1}, discount=discount, final={4: 7, 5: -1e-9}, failure=(5,))


@pytest.mark.parametrize("seed", range(150))
def test_hard_models_equal_the_best_stationary_policy_in_fractions(seed):
    problem = hard_problem(seed)
    model = build(problem)
    safest = solve(model, Ruin())
    assert_exactly(safest, truth := at_start(problem, least_ruins(problem)))
    assert ruins(problem, safest.policy.as_dict())[0] <= truth * (1 + Fraction(1, 10**9))
    truth = best_means(problem)[0]
    if math.isinf(truth):
        with pytest.raises(ModelError, match="unbounded"):
            solve(model, Mean())
    elif not math.isnan(truth):
        best = solve(model, Mean())
        assert_exactly(best, truth)
        assert float(means(problem, best.policy.as_dict())[0]) == pytest.approx(truth, rel=1e-9)


@pytest.mark.parametrize(("edge", "is_unbounded"), [(1, True), (0, False), (-1, False)])
def test_a_bet_that_floats_take_for_fair_is_judged_exactly(edge, is_unbounded):
    wins = Fraction(1, 3) + Fraction(edge, 10**25)
    rows = [(0, "bet", 0, wins, 2), (0, "bet", 0, 1 - wins, -1), (0, "quit", 1, 1, 5)]
    if is_unbounded:
        with pytest.raises(ModelError, match="gaining for ever"):
            solve(MDP.from_rows(rows), Mean())
    else:
        assert_exactly(solve(MDP.from_rows(rows), Mean()), 5)


def test_a_walk_that_drifts_from_its_exit_takes_the_time_of_the_closed_form():
    # From state k, the mean time to step down is t(k) = (1 + p t(k + 1)) / (1 - p).
    count, up, time = 5000, Fraction(101, 200), Fraction(0)
    rows = [(k, "walk", min(k + 1, count), up, -1) for k in range(1, count + 1)]
    rows += [(k, "walk", k - 1, 1 - up, -1) for k in range(1, count + 1)]
    for _ in range(count):
        time = (1 + up * time) / (1 - up)
    assert_exactly(solve(MDP.from_rows(rows), Mean()), -time)


def test_a_mean_beyond_floats_is_refused():
    rows = [(0, "go", 1, 1 - EXITS[-1], 1), (0, "go", 2, EXITS[-1], 0), (1, "go", 0, 1, 0)]
    with pytest.raises(ModelError, match="too large for floats"):
        solve(MDP.from_rows(rows), Mean())


@pytest.mark.parametrize(
    ("criterion", "truth"),
    [(Mean(), 3), (Ruin(), 0.25), (Threshold(1), 0.75)],
)
def test_bounds_widen_where_exact_arithmetic_is_out_of_reach(monkeypatch, criterion, truth):
    monkeypatch.setattr(certified, "DEFAULT_WORK", 0)
    monkeypatch.setattr(graph_iteration, "_PATIENCE", 0)
    model = two_ways_out(Fraction(1, 10**40))
    with pytest.warns(ToleranceWarning):
        best = solve(model, criterion)
    assert best.lower <= truth <= best.upper
    with pytest.raises(ToleranceError):
        solve(model, criterion, tolerance=1e-6)


@pytest.mark.parametrize("criterion", [CVaR(0.5), VaR(0.3)], ids=str)
def test_a_search_over_levels_that_can_prove_nothing_says_why(monkeypatch, criterion):
    monkeypatch.setattr(certified, "DEFAULT_WORK", 0)
    monkeypatch.setattr(graph_iteration, "_PATIENCE", 0)
    with pytest.raises(ValueError, match="too large for exact arithmetic"):
        solve(two_ways_out(Fraction(1, 10**40)), criterion)


@pytest.mark.parametrize("discount", [Fraction(1), Fraction(1, 2)], ids=str)
@pytest.mark.parametrize(("pair", "claimed"), [(0, 1), (1, 2.5), (1, 1.5)])
def test_the_check_covers_a_worse_policy_and_wrong_values(discount, pair, claimed):
    table = MDP.from_rows([(0, "low", 1, 1, 1), (0, "high", 1, 1, 2)]).table
    pairs, values = np.array([pair, -1]), np.array([claimed, 0.0])
    problem = StoppingProblem(
        table=table,
        reward=table.mean_reward,
        stop=np.zeros(2),
        allowed=np.ones(2, dtype=bool),
        first_policy=pairs,
    )
    problem = replace(problem, discount=discount)
    equations = PolicyEquations(table, float(discount), float(1 - discount))
    advantages = Advantages.over_zero(problem).shifted(problem, values)
    assert abs(2 - claimed) <= proved_error(problem, advantages, pairs, equations)[0] < 3
    assert abs(2 - claimed) <= uniform_error(problem, values, pairs) < 3


def test_a_state_that_gains_for_ever_leaves_a_free_cycle_its_value():
    rows = [(0, "go", 1, 0.5, 0), (0, "go", 2, 0.5, 4), (1, "go", 0, 1, 0), (3, "go", 3, 1, 1)]
    assert solve(MDP.from_rows(rows), MeanCVaR(0.5, 0.5)).values.tolist() == [4, 4, 0, math.inf]
