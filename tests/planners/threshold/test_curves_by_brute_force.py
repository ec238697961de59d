"""Curves and action sets of random models, against recursions in fractions."""

import math
from fractions import Fraction
from itertools import pairwise

import pytest

from planners import MDP, threshold_curves
from tests.oracles import measures
from tests.oracles.chances import Chances
from tests.oracles.generators import (
    GAINS,
    IRREGULAR_REWARDS,
    LOSSES,
    finite_problem,
    infinite_horizon_problem,
    random_choice,
)
from tests.oracles.histories import all_distributions
from tests.planners.bridge import build

DISCOUNTS = (0.5, 0.9, Fraction(2, 3))
EXITS = (-1, 0, Fraction(1, 2), 2)
HALVES = [Fraction(half, 2) for half in range(-9, 10)]


def relatively(chance):
    return pytest.approx(float(chance), rel=1e-11, abs=0)


def around(jumps, *, on_jumps=True):
    """Levels below, between and above the jumps, and on them."""
    jumps = sorted(jumps)
    between = [(low + high) / 2 for low, high in pairwise(jumps) if high - low > 1e-9]
    return [jumps[0] - 1, *between, jumps[-1] + 1, *jumps * on_jumps]


def assert_agrees(curves, truth, state, levels, step=0):
    intervals = curves.intervals(state, step)
    assert intervals[0].low == -math.inf
    for first, second in pairwise(intervals):
        assert first.low <= first.high == second.low
        assert (first.probability, first.actions) != (second.probability, second.actions)
    for level in levels:
        where = (state, level, step)
        expected = relatively(truth.at(*where)), truth.best_actions(*where)
        assert (curves.probability(*where), curves.best_actions(*where)) == expected, where
        bounds = curves.bounds(*where)
        assert bounds.lower == bounds.upper == expected[0], where
        near = float(level)
        [holder] = [
            each
            for each in intervals
            if (each.low <= near < each.high if truth.strict else each.low < near <= each.high)
        ]
        assert (holder.probability, holder.actions) == expected, where


def assert_agrees_at_every_jump(problem, *, strict, policy=None, rule=None, on_jumps=True):
    curves = threshold_curves(build(problem), strict=strict, policy=policy)
    truth = Chances(problem, strict=strict, rule=rule)
    for step in range(problem.horizon or 1):
        for state in problem.states:
            levels = around(truth.returns(state, step), on_jumps=on_jumps)
            assert_agrees(curves, truth, state, levels, step)


def as_rule(choices):
    def rule(state, step):
        answer = choices[step % len(choices)][state]
        return answer if isinstance(answer, dict) else {answer: 1}

    return rule


@pytest.mark.parametrize("seed", range(12))
def test_the_oracle_equals_the_best_of_all_policies_that_remember(seed):
    problem = finite_problem(seed, discounts=(1, 0.5), most_policies=30)
    state, strict = problem.acting[0], seed % 2 == 0
    options, truth = all_distributions(problem.starting_in(state)), Chances(problem, strict=strict)
    for level in around(truth.returns(state)):
        assert truth.at(state, level) == max(measures.threshold(d, level, strict) for d in options)


@pytest.mark.parametrize("discounts", [(1,), DISCOUNTS], ids=["plain", "discounted"])
@pytest.mark.parametrize("seed", range(30))
def test_every_step_before_a_horizon_is_exact(seed, discounts):
    problem = infinite_horizon_problem(seed, discounts=discounts).replace(horizon=1 + seed % 3)
    assert_agrees_at_every_jump(problem, strict=seed % 2 == 0)


@pytest.mark.parametrize("seed", range(10))
def test_irregular_rewards_are_exact_between_the_jumps(seed):
    problem = infinite_horizon_problem(seed, rewards=IRREGULAR_REWARDS, discounts=(1, 1, 0.9))
    assert_agrees_at_every_jump(problem.replace(horizon=3), strict=seed % 2 == 0, on_jumps=False)


@pytest.mark.parametrize("seed", range(30))
def test_a_model_without_cycles_needs_no_horizon_whatever_its_signs(seed):
    problem = infinite_horizon_problem(seed, shape="acyclic", size=3, discounts=(1, 1, 0.5))
    assert_agrees_at_every_jump(problem, strict=seed % 2 == 0)


@pytest.mark.parametrize("seed", range(24))
def test_a_given_policy_may_be_random_and_change_with_the_step(seed):
    problem = infinite_horizon_problem(seed, discounts=(1, 1, 0.5)).replace(horizon=3)
    choices = [random_choice(problem, (seed, step), mixed=seed % 3 == 0) for step in range(3)]
    policy, rule = (choices, as_rule(choices)) if seed % 4 else (choices[0], as_rule(choices[:1]))
    assert_agrees_at_every_jump(problem, strict=seed % 2 == 0, policy=policy, rule=rule)


@pytest.mark.parametrize("is_given", [False, True], ids=["best", "given"])
@pytest.mark.parametrize("rewards", [GAINS, LOSSES], ids=["gains", "losses"])
@pytest.mark.parametrize("seed", range(24))
def test_first_arrival_is_exact_with_exit_rewards_and_cycles_that_pay_nothing(
    seed, rewards, is_given
):
    problem, strict = infinite_horizon_problem(seed, rewards=rewards, finals=EXITS), seed % 2 == 0
    policy = random_choice(problem, seed, mixed=seed % 3 == 0) if is_given else None
    truth = Chances(problem, strict=strict, rule=policy and as_rule([policy]), has_cycles=True)
    curves = threshold_curves(build(problem), 5, strict, policy)
    for state in problem.states:
        if rewards is GAINS:
            assert_agrees(curves, truth, state, [*HALVES, Fraction(7, 4)])
            continue
        # Losses in a cycle have jumps without end below any level, so no list can hold them.
        for level in HALVES:
            assert curves.probability(state, level) == relatively(truth.at(state, level))
            assert curves.best_actions(state, level) == truth.best_actions(state, level)


@pytest.mark.parametrize("seed", range(12))
def test_first_arrival_is_exact_with_irregular_rewards(seed):
    pool = (0, 1, math.sqrt(2), math.e, math.pi / 2)
    problem = infinite_horizon_problem(seed, rewards=(pool,), shape="leaky")
    truth, curves = Chances(problem, has_cycles=True), threshold_curves(build(problem), 6)
    for state in problem.states:
        assert_agrees(curves, truth, state, [Fraction(37 * k + 1, 70) for k in range(-1, 12)])


@pytest.mark.parametrize("seed", range(4))
def test_discounted_bounds_without_a_horizon_meet_those_of_a_long_horizon(seed):
    problem = infinite_horizon_problem(seed, rewards=((-1, 0, 1, 2),), discounts=(0.25,), size=2)
    truth, state = Chances(problem.replace(horizon=5, final={})), problem.acting[0]
    curves = threshold_curves(build(problem.replace(final={})))
    unseen = max(abs(row[4]) for row in problem.rows) * Fraction(1, 4) ** 5 * Fraction(4, 3)
    for level in (Fraction(-3, 10), Fraction(7, 10), Fraction(8, 5)):
        bounds = curves.bounds(state, level)
        assert bounds.lower <= truth.at(state, level - unseen) + 1e-12
        assert bounds.upper >= truth.at(state, level + unseen) - 1e-12
        assert bounds.lower <= curves.probability(state, level) <= bounds.upper
        assert bounds.upper - bounds.lower < 0.01


@pytest.mark.parametrize("horizon", [None, 2])
def test_a_tenth_and_two_tenths_are_not_above_three_tenths(horizon):
    model = MDP.from_rows([(0, "go", 1, 1, 0.1), (1, "go", 2, 1, 0.2)], horizon=horizon)
    assert threshold_curves(model, 1).probability(0, 0.3) == 0
    assert threshold_curves(model, 1).probability(0, math.nextafter(0.3, 0)) == 1
    assert threshold_curves(model, 1, strict=False).probability(0, 0.3) == 1
    assert threshold_curves(model, 1, strict=False).probability(0, 0.1 + 0.2) == 0


def test_ties_between_tiny_chances_are_judged_relatively():
    chances = {"a": Fraction(1, 10**15), "b": Fraction(1, 10**15), "c": Fraction(999_999, 10**21)}
    rows = [(0, a, 1, p, 1) for a, p in chances.items()]
    rows += [(0, a, 1, 1 - p, 0) for a, p in chances.items()]
    curves = threshold_curves(MDP.from_rows(rows))
    assert curves.probability(0, 0) == relatively(1e-15)
    assert curves.best_actions(0, 0) == {"a", "b"}


def test_a_cycle_that_is_left_once_in_a_billion_steps_keeps_a_tiny_chance_accurate():
    leave, win = Fraction(1, 10**9), Fraction(1, 10**21)
    rows = [(0, "go", 1, 1, 0), (1, "go", 0, 1 - leave - win, 0), (1, "wait", 1, 1, 0)]
    rows += [(1, "go", 2, leave, 0), (1, "go", 2, win, 1)]
    curves = threshold_curves(MDP.from_rows(rows), 2)
    assert curves.probability(0, 0) == relatively(win / (leave + win))


def test_an_episode_that_never_ends_has_the_limit_of_its_sums():
    rows = [("start", "idle", "idle", 1, 2), ("idle", "idle", "idle", 1, 0)]
    rows += [("start", "bet", "rich", 0.25, 0), ("start", "bet", "end", 0.75, 0)]
    rows += [("rich", "earn", "rich", 1, 1)]
    curves = threshold_curves(MDP.from_rows(rows), 50)
    assert [curves.probability("start", level) for level in (1.9, 2, 50)] == [1, 0.25, 0.25]
    assert [curves.best_actions("start", level) for level in (1.9, 2)] == [{"idle"}, {"bet"}]
