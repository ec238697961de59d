"""One policy for many levels, against a search of every stationary policy."""

import math
from fractions import Fraction
from functools import cache

import pytest

from planners import MDP, threshold_curves
from tests.oracles.chances import Chances
from tests.oracles.generators import GAINS, infinite_horizon_problem
from tests.oracles.stationary import all_choices
from tests.planners.bridge import build

TOP = 4
# Every jump is at a half, so the quarters reach each interval and each end of one.
LEVELS = [Fraction(quarter, 4) for quarter in range(-1, 4 * TOP + 1)]
SEEDS = range(40)
# Above level 1 the bet is best, and below it the sure unit.
DILEMMA = [(0, "sure", 1, 1, 1), (0, "bet", 1, 0.9, 3), (0, "bet", 1, 0.1, 0)]


@cache
def searched(seed):
    """The problem, its curves, and each stationary policy with its worst loss at each level."""
    shape, strict = ("any", "leaky", "any")[seed % 3], seed % 2 == 0
    problem = infinite_horizon_problem(
        seed, rewards=GAINS, finals=(0, Fraction(1, 2), 2), shape=shape
    )
    best, losses = Chances(problem, strict=strict, has_cycles=True), []
    for choice in all_choices(problem, problem.states):
        played = Chances(problem.playing(choice), strict=strict, has_cycles=True)
        loss = {x: max(best.at(s, x) - played.at(s, x) for s in choice) for x in LEVELS}
        losses.append((choice, loss))
    return problem, threshold_curves(build(problem), TOP, strict), losses


def within(losses, up_to, epsilon=0):
    return [
        choice
        for choice, loss in losses
        if all(loss[level] <= epsilon for level in LEVELS if level <= up_to)
    ]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_uniform_policy_is_found_exactly_when_one_exists(seed):
    _, curves, losses = searched(seed)
    for up_to in (0, 1, Fraction(7, 4), TOP):
        policy, good = curves.uniform_policy(up_to), within(losses, up_to)
        assert policy.as_dict() in good if policy else not good, up_to
        assert (curves.first_conflict(up_to) is None) == bool(good), up_to


@pytest.mark.parametrize("seed", SEEDS)
def test_the_first_conflict_is_where_the_last_uniform_policy_fails(seed):
    problem, curves, losses = searched(seed)
    failed, conflict = [x for x in LEVELS if not within(losses, x)], curves.first_conflict()
    assert (conflict is None) == (not failed)
    if failed:
        # Without strictness a new interval starts just above its jump.
        assert conflict.level == Fraction(math.floor(2 * failed[0]), 2)
        assert conflict.state in problem.acting


@pytest.mark.parametrize("seed", SEEDS)
def test_a_policy_within_epsilon_is_found_exactly_when_one_exists(seed):
    _, curves, losses = searched(seed)
    least = min(max(loss.values()) for _, loss in losses)
    for epsilon in {float(least) * 0.99, min(float(least) + 0.001, 1), 0.3001}:
        policy, good = curves.uniform_policy(epsilon=epsilon), within(losses, TOP, epsilon)
        assert policy.as_dict() in good if policy else not good, epsilon


def test_the_random_models_come_with_and_without_a_uniform_policy():
    assert 5 <= sum(bool(within(searched(seed)[2], TOP)) for seed in SEEDS) <= 35


def test_a_conflict_names_the_state_whose_best_actions_part():
    model = MDP.from_rows([("before", "go", 0, 1, 0), *DILEMMA])
    conflict = threshold_curves(model, 5).first_conflict()
    assert (conflict.level, conflict.state) == (1, 0)


def test_waiting_ties_at_every_level_and_yet_is_no_uniform_policy():
    curves = threshold_curves(MDP.from_rows([(0, "wait", 0, 1, 0), *DILEMMA]), 5)
    assert all("wait" in interval.actions for interval in curves.intervals(0))
    assert curves.uniform_policy(0.5).as_dict() == {0: "sure"}
    assert curves.uniform_policy() is None
    assert curves.first_conflict().level == 1


def test_epsilon_covers_all_levels_once_the_best_chance_is_below_it():
    rows = [(0, "slow", 0, 0.5, 1), (0, "slow", 1, 0.5, 1)]
    rows += [(0, "fast", 0, 0.49, 2), (0, "fast", 1, 0.51, 2)]
    model = MDP.from_rows(rows)
    assert threshold_curves(model, 30).uniform_policy(math.inf, 0.01).as_dict() == {0: "fast"}
    for up_to, epsilon in [(4, 0.01), (30, 0)]:
        with pytest.raises(ValueError, match=r"up_to|epsilon"):
            threshold_curves(model, up_to).uniform_policy(math.inf, epsilon)


@pytest.mark.parametrize(
    ("rows", "settings", "cause"),
    [
        (DILEMMA, {"horizon": 3}, "horizon"),
        (DILEMMA, {"discount": 0.9}, "discount"),
        ([*DILEMMA, (0, "pay", 1, 1, -1)], {}, "reward"),
    ],
)
def test_a_uniform_policy_is_refused_outside_the_papers_setting(rows, settings, cause):
    curves = threshold_curves(MDP.from_rows(rows, **settings), 5)
    for query in (curves.uniform_policy, curves.first_conflict):
        with pytest.raises(ValueError, match=cause):
            query()
