"""Where the start can reach few (step, state, return) triples, the answer is exact."""

import math
import pickle
import random
from fractions import Fraction
from functools import cache

import pytest

from planners import (
    MDP,
    CVaR,
    MeanCVaR,
    Shortfall,
    Threshold,
    VaR,
    distribution,
    evaluate,
    solve,
    solve_many,
)
from planners.io.policy_csv import read_policy, write_policy
from riskenvs import estimate
from tests.oracles import measures, risk_measures
from tests.oracles.generators import IRREGULAR_REWARDS, finite_problem
from tests.oracles.histories import all_distributions
from tests.oracles.problem import Problem, exact
from tests.oracles.replay import replay
from tests.planners.bridge import assert_exact, build, close

RARE = Fraction(1, 10**20)


def definitions(level, alpha):
    level, alpha, half = exact(level), exact(alpha), Fraction(1, 2)
    return {
        Threshold(level): lambda d: measures.threshold(d, level),
        Threshold(level, strict=False): lambda d: measures.threshold(d, level, False),
        Shortfall(level): lambda d: measures.shortfall(d, level),
        CVaR(alpha): lambda d: measures.cvar(d, alpha),
        VaR(alpha): lambda d: risk_measures.var(d, alpha),
        MeanCVaR(alpha, half): lambda d: risk_measures.mean_cvar(d, alpha, half),
        MeanCVaR(0, half): lambda d: risk_measures.mean_cvar(d, 0, half),
    }


def extreme_problem(seed):
    """Rewards from 1e-9 to 1e12, and probabilities within 1e-20 of 0 or of a quarter."""
    chance, rows = random.Random(seed), []
    rewards = [0, 1, -1, Fraction(1, 10**9), Fraction(-1, 3), 10**12, -(10**12)]
    for state in range(3):
        for action in range(2):
            p = chance.choice([RARE, RARE**2] + [Fraction(1, 4) + k * RARE for k in (-1, 0, 1)])
            rows += [
                (state, action, chance.randrange(4), share, chance.choice(rewards))
                for share in (p, 1 - p)
            ]
    discount = chance.choice([1, 1, Fraction(9, 10), Fraction(1, 10**9)])
    return Problem(rows, {0: 1}, horizon=chance.choice([1, 2, 2]), discount=discount)


@pytest.mark.parametrize("seed", range(30))
def test_extreme_numbers_give_the_optimum_and_a_policy_that_achieves_it(seed):
    problem = extreme_problem(seed)
    model, options = build(problem), all_distributions(problem)
    level, alpha = (0, 1e-9, 1)[seed % 3], (0.25, 1e-30, 0.25, 1e-20, 1 - 1e-12)[seed % 5]
    for criterion, measure in definitions(level, alpha).items():
        best, truth = solve(model, criterion), float(max(map(measure, options)))
        assert best.lower == best.upper == pytest.approx(truth, rel=1e-9, abs=0), criterion
        achieved = float(measure(replay(problem, best.policy).distribution))
        assert achieved == pytest.approx(truth, rel=1e-9, abs=0), criterion


@pytest.mark.parametrize("seed", range(8))
def test_values_and_the_policy_serve_every_state(seed):
    problem = finite_problem(seed, rewards=IRREGULAR_REWARDS, discounts=(1, 0.9), most_policies=40)
    model = build(problem)
    starts = [problem.starting_in(state) for state in model.states]
    options = [all_distributions(start) for start in starts]
    for criterion, measure in definitions(0.5, 0.3).items():
        best, optima = solve(model, criterion), [max(map(measure, each)) for each in options]
        assert best.values.tolist() == close(optima), criterion
        if isinstance(criterion, Threshold | Shortfall):
            played = [measure(replay(start, best.policy).distribution) for start in starts]
            assert list(map(float, played)) == close(optima), criterion


def gambler(rounds):
    """Bets some eighths of a wealth of 16, and wins with probability 3/5."""
    rows, wealths = [], {Fraction(16)}
    for played in range(rounds):
        moves = [
            (wealth, eighths, p, sign * wealth * eighths / 8)
            for wealth in sorted(wealths)
            for eighths in range(9)
            for p, sign in ((Fraction(3, 5), 1), (Fraction(2, 5), -1))
        ]
        rows += [
            ((played, str(w)), k, (played + 1, str(w + won)), p, won) for w, k, p, won in moves
        ]
        wealths = {wealth + won for wealth, _, _, won in moves}
    return MDP.from_rows(rows, horizon=rounds)


def best_for_gambler(utility, rounds):
    """The best expected utility of the gain. Wealth is counted in units of 8**-rounds."""

    @cache
    def value(wealth, left):
        if left == 0:
            return utility(wealth / 8**rounds - 16)
        stakes = (wealth * eighths // 8 for eighths in range(9))
        return max(
            0.6 * value(wealth + stake, left - 1) + 0.4 * value(wealth - stake, left - 1)
            for stake in stakes
        )

    return value(16 * 8**rounds, rounds)


def test_a_gambler_whose_lattice_is_too_fine_is_solved_exactly():
    goals = [Threshold(20), VaR(0.3), CVaR(0.7)]
    model = gambler(5)
    chance, quantile, tail = solutions = solve_many(model, goals)
    assert_exact(chance, best_for_gambler(lambda gain: gain > 20, 5))
    assert best_for_gambler(lambda gain: gain >= quantile.value, 5) >= 0.7
    assert best_for_gambler(lambda gain: gain > quantile.value, 5) < 0.7
    at_level = [
        level + best_for_gambler(lambda gain, level=level: min(gain - level, 0), 5) / 0.7
        for level in (tail.level, 0, 5, 15)
    ]
    assert_exact(tail, max(at_level))
    for goal, best in zip(goals, solutions, strict=True):
        assert_exact(evaluate(model, best.policy, goal), best.upper)


def test_a_return_just_below_the_level_misses_it():
    # The return is 10 - 10 * 0.9**400, whose nearest float is 10.
    model = MDP.from_rows([(0, 0, 0, 1, 1)], discount=0.9, horizon=400)
    assert_exact(solve(model, Threshold(10, strict=False)), 0)


def test_a_level_halfway_between_two_large_returns_is_decided():
    model = MDP.from_rows([(0, 0, 1, 0.125, 10**9 - 1), (0, 0, 1, 0.875, 10**9)])
    assert_exact(solve(model, Threshold(10**9 - 0.5)), 0.875)


@pytest.mark.parametrize("third", [Fraction(1, 3), 1 / 3])
def test_a_level_of_a_third_equals_a_return_of_a_third(third):
    model = MDP.from_rows([(0, 0, 1, 0.25, third), (0, 0, 1, 0.75, math.pi * 1e6)])
    assert_exact(solve(model, Threshold(third)), 0.75)
    assert_exact(solve(model, Threshold(third, strict=False)), 1)


def test_the_mean_of_side_rewards_is_weighed_against_the_tail():
    rows = [(0, "a", 1, 0.25, -math.e, 8), (0, "a", 1, 0.75, 1e12, 0), (0, "b", 1, 1, 0, 1)]
    model = MDP.from_rows(rows, side_final={1: 2})
    assert_exact(solve(model, MeanCVaR(0.25, 0.2, side=True)), 0.8 * 4 - 0.2 * math.e)
    assert_exact(solve(model, MeanCVaR(0.25, 0.5, side=True)), 0.5 * 3)


# The first reward is 1e12 or a little more. Only the less lucky must then bet to pass 1e12 + 1.
CLOSE_CALL = Problem(
    [
        ("start", "go", "middle", 1, 10**12),
        ("middle", "go", "last", 0.5, 0),
        ("middle", "go", "last", 0.5, 1e-9),
        ("last", "safe", "end", 1, 1),
        ("last", "bet", "end", 0.5, 9),
        ("last", "bet", "end", 0.5, -1),
    ],
    {"start": 1},
)


def test_the_policy_acts_on_a_difference_that_no_float_total_shows(tmp_path):
    model, goal = build(CLOSE_CALL), Threshold(10**12 + 1)
    best = pickle.loads(pickle.dumps(solve(model, goal)))
    assert_exact(best, 0.75)
    write_policy(tmp_path / "policy.csv", best.policy)
    for policy in (best.policy, read_policy(tmp_path / "policy.csv", model)):
        copied = pickle.loads(pickle.dumps(policy))
        assert measures.threshold(replay(CLOSE_CALL, copied).distribution, 10**12 + 1) == 0.75


def test_the_policy_can_be_resumed_anywhere_and_rolled_out():
    rows = [(0, "safe", 0, 1, 1), (0, "bet", 0, 0.5, math.pi), (0, "bet", 0, 0.5, -1)]
    model, goal = MDP.from_rows(rows, horizon=3), Threshold(3.5)
    best = solve(model, goal)
    assert_exact(best, 5 / 8)  # Bet first. A win makes it sure, and a loss needs two wins.
    for collected, returns in ((2.75, [1]), (2.25, [-1, math.pi])):
        rest = distribution(model, best.policy, state=0, step=2, collected=collected)
        assert rest.values.tolist() == close(returns)
    found = estimate(model, best.policy, goal, episodes=20_000, seed=0)
    assert found.value == pytest.approx(5 / 8, abs=0.015)


def test_a_state_with_too_many_returns_is_planned_for_on_a_grid():
    # From 1 the return of "toss" is uniform on [0, 2].
    rows = [(0, "go", 2, 1, math.e), (1, "stop", 2, 1, 0.25)]
    rows += [(1, "toss", 1, 0.5, 0), (1, "toss", 1, 0.5, 1)]
    model = MDP.from_rows(rows, discount=0.5)
    best = solve(model, Shortfall(2))
    assert_exact(best, 0)
    assert best.values[model.states.index(1)] == pytest.approx(-1, abs=1e-3)
    assert model.actions[best.policy.start(model.states.index(1)).action()] == "toss"


def test_a_middling_outcome_counts_towards_the_usual_size_of_a_reward():
    model = MDP.from_rows([(0, 0, 1, 0.25, 0), (0, 0, 1, 0.5, 1), (0, 0, 1, 0.25, 1e12)])
    assert model.process.usual_size == 1


@pytest.mark.parametrize("scale", [1, Fraction(10**17 + 1, 10**17)])
@pytest.mark.parametrize("nudge", [-1, 0, 1])
def test_solve_and_evaluate_read_a_fraction_alike(scale, nudge):
    third, shift = Fraction(1, 3), Fraction(nudge, 10**25)
    model = MDP.from_rows([(0, 0, 1, third, scale * third), (0, 0, 1, 1 - third, 1)])
    truths = {
        Threshold(scale * third + shift): 1 if nudge < 0 else 2 / 3,
        Threshold(scale * third + shift, strict=False): 1 if nudge <= 0 else 2 / 3,
        VaR(third + shift): 1 / 3 if nudge < 0 else 1,
    }
    for criterion, truth in truths.items():
        assert solve(model, criterion).value == pytest.approx(truth), criterion
        assert evaluate(model, {0: 0}, criterion).value == pytest.approx(truth), criterion


def test_the_actions_of_a_policy_do_not_depend_on_what_it_was_asked_before():
    rows = [(0, "safe", 0, 1, 1), (0, "bet", 0, 0.5, math.pi), (0, "bet", 0, 0.5, 0)]
    model = MDP.from_rows(rows, horizon=4)
    histories = [(a, b) for a in (0, 1, math.pi, 0.5, 2) for b in (0, 1, math.pi, 2.5)]

    def answers(order):
        policy, found = solve(model, Threshold(5), tolerance=0.01).policy, {}
        for rewards in order:
            player = policy.start(0)
            for reward in rewards:
                player.action()
                player.observe(0, reward)
            found[rewards] = player.action()
        return found

    assert answers(histories) == answers(histories[::-1])
    assert set(answers(histories).values()) == {0, 1}


def test_a_weight_near_one_leaves_the_mean_its_digits():
    model = MDP.from_rows([(0, 0, 1, 0.5, 0), (0, 0, 1, 0.5, 4)])
    goal = MeanCVaR(0.25, 0.999999999999)
    for result in (solve(model, goal), evaluate(model, {0: 0}, goal)):
        assert result.value == pytest.approx(2e-12, rel=1e-9, abs=0)
