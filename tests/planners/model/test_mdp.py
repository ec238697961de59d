"""A model keeps what it was given: labels, exact numbers and every distinct outcome."""

import math
import pickle
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

from planners import MDP, CVaR, Mean, ModelError, evaluate, solve
from tests.oracles.generators import (
    GAINS,
    IRREGULAR_REWARDS,
    LATTICE_REWARDS,
    LOSSES,
    finite_problem,
    infinite_horizon_problem,
)
from tests.oracles.histories import all_distributions
from tests.oracles.problem import exact
from tests.planners.bridge import at_most, build, close

COIN = [("in", "toss", "in", 0.5, 1), ("in", "toss", "out", 0.5, -1)]


def outcome_weights(rows):
    weights = Counter()
    for state, action, after, probability, reward in rows:
        weights[state, action, after, exact(reward)] += exact(probability)
    return weights


def extreme_returns(problem):
    values = [value for option in all_distributions(problem) for value, _ in option]
    return [min(values), max(values)]


@pytest.mark.parametrize("seed", range(100))
def test_exact_rows_are_the_rows_given(seed):
    problem = infinite_horizon_problem(seed, rewards=LATTICE_REWARDS + IRREGULAR_REWARDS)
    assert outcome_weights(build(problem).rows(exact=True)) == outcome_weights(problem.rows)


def test_integer_labels_are_sorted():
    model = MDP.from_rows([(5, 9, -2, 1, 0), (np.int64(3), 1, 5, 1, 0)])
    assert (model.states, model.actions, model.initial) == ((-2, 3, 5), (1, 9), {5: 1})


def test_other_labels_keep_the_order_of_first_appearance():
    model = MDP.from_rows([("z", "b", 7, 1, 0), ((1, 2), 0, None, 1, 0), (7, "a", "z", 1, 0)])
    assert (model.states, model.actions) == (("z", 7, (1, 2), None), ("b", 0, "a"))


def test_a_float_means_its_decimal_digits():
    rows = MDP.from_rows([(0, 0, 0, 0.1, 0.7), (0, 0, 1, 0.9, 0)]).rows(exact=True)
    assert (0, 0, 0, Fraction(1, 10), Fraction(7, 10)) in rows


def test_probabilities_that_nearly_sum_to_one_are_divided_exactly():
    model = MDP.from_rows([(0, 0, after, 0.333333, 0) for after in range(3)])
    assert [row[3] for row in model.rows(exact=True)] == [Fraction(1, 3)] * 3


def test_normalize_accepts_counts():
    model = MDP.from_rows([(0, 0, 0, 6, 0), (0, 0, 1, 2, 0)], normalize=True)
    assert [row[3] for row in model.rows()] == [0.75, 0.25]


def test_two_rewards_for_one_next_state_are_not_averaged():
    model = MDP.from_rows([(0, 0, 1, 0.5, -1), (0, 0, 1, 0.5, 1)])
    assert sorted(model.rows()) == [(0, 0, 1, 0.5, -1), (0, 0, 1, 0.5, 1)]


def test_pairs_that_differ_by_a_sure_reward_share_a_lottery():
    rows = [
        (state, action, after, 0.5, Fraction(state + 3 * action, 10) + after)
        for state in range(4)
        for action in range(5)
        for after in (0, 1)
    ]
    assert "pairs=20, lotteries=1," in repr(MDP.from_rows(rows))


def test_replace_changes_only_what_it_is_given_and_leaves_the_original():
    model = MDP.from_rows(COIN, horizon=3, discount=0.5, final={"out": 2}, failure=["out"])
    other = model.replace(horizon=None, initial={"in": 0.25, "out": 0.75})
    assert (other.horizon, other.initial) == (None, {"in": 0.25, "out": 0.75})
    assert (other.discount, other.final, set(other.failure)) == (0.5, {"out": 2}, {"out"})
    assert (model.horizon, model.initial, model.rows()) == (3, {"in": 1}, other.rows())


def test_a_model_cannot_be_changed():
    model = MDP.from_rows(COIN, final={"out": 2})
    with pytest.raises(AttributeError):
        model.horizon = 5
    model.final.clear()
    assert model.final == {"out": 2}


@pytest.mark.parametrize("seed", range(5))
def test_a_model_and_its_solutions_survive_pickling(seed):
    model = build(finite_problem(seed))
    twin = pickle.loads(pickle.dumps(model))
    assert twin.rows(exact=True) == model.rows(exact=True)
    for name in ("states", "actions", "initial", "horizon", "discount", "final", "failure"):
        assert getattr(twin, name) == getattr(model, name)
    for criterion in (Mean(), CVaR(0.3)):
        best = solve(model, criterion)
        policy = pickle.loads(pickle.dumps(best.policy))
        assert evaluate(twin, policy, criterion).value == close(best.value)


@pytest.mark.parametrize("seed", range(100))
def test_return_bounds_are_the_extreme_returns_within_a_horizon(seed):
    rewards = LATTICE_REWARDS + IRREGULAR_REWARDS
    problem = finite_problem(seed, rewards=rewards, discounts=(1, 0.9, 0), most_policies=60)
    assert list(build(problem).return_bounds) == close(extreme_returns(problem))


@pytest.mark.parametrize("seed", range(100, 160))
def test_return_bounds_without_a_horizon_hold_every_episode_that_ends_soon(seed):
    problem = infinite_horizon_problem(
        seed, rewards=LATTICE_REWARDS + GAINS + LOSSES, discounts=(1, 0.9)
    )
    lowest, highest = build(problem).return_bounds
    paths = {(state, 0) for state in problem.start}
    for step in range(5):
        for state, collected in paths:
            if not problem.moves[state]:
                total = collected + problem.factor**step * problem.final_at(state)
                assert at_most(lowest, total)
                assert at_most(total, highest)
        paths = {
            (after, collected + problem.factor**step * reward)
            for state, collected in paths
            for outcomes in problem.moves[state].values()
            for after, _, reward in outcomes
        }


@pytest.mark.parametrize(
    ("rows", "settings", "bounds"),
    [
        (COIN, {}, [-1, math.inf]),
        (COIN, {"discount": 0.5}, [-1, 2]),
        ([(0, "go", 0, 0.5, -1), (0, "go", 1, 0.5, 0)], {}, [-math.inf, 0]),
        ([(0, "wait", 0, 1, 0), (0, "go", 1, 1, 2)], {"final": {1: 3}}, [0, 5]),
    ],
)
def test_return_bounds_without_a_horizon_count_endless_episodes(rows, settings, bounds):
    assert list(MDP.from_rows(rows, **settings).return_bounds) == close(bounds)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([], "at least one row"),
        ("model.csv", "from_csv"),
        ([(0, 0, 1, 1)], "row 1"),
        ([*COIN, ("low", "wait", "low", 0.9, 0)], r"row 3.*'low'.*'wait'.*0\.9.*normalize"),
        ([(0, 0, 0, 1.5, 0), (0, 0, 1, -0.5, 0)], "row 2.*negative"),
        ([(0, 0, 1, 0, 0)], "sum to 0"),
        ([(0, 0, 1, math.nan, 0)], "row 1, probability"),
        ([*COIN, (0, 0, 1, 1, math.inf)], "row 3, reward"),
        ([(0, 0, 1, 1, "much")], "row 1, reward"),
        ([(0, 0, 1, 1, None)], "row 1, reward"),
        ([([0], 0, 1, 1, 0)], "row 1.*hashable"),
        ([(0, 0, math.nan, 1, 0)], "row 1.*missing"),
    ],
)
def test_faulty_rows_are_refused_with_their_place(rows, message):
    with pytest.raises(ModelError, match=message):
        MDP.from_rows(rows)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("horizon", -1),
        ("horizon", 2.5),
        ("horizon", math.inf),
        ("discount", 1.1),
        ("discount", -0.1),
        ("discount", math.nan),
        ("initial", "elsewhere"),
        ("initial", {"in": 0.5}),
        ("initial", {"in": 2, "out": -1}),
        ("final", {"elsewhere": 1}),
        ("final", {"out": math.nan}),
        ("final", [1, 2]),
        ("failure", ["elsewhere"]),
    ],
)
def test_a_faulty_setting_is_refused_by_name(name, value):
    with pytest.raises(ModelError, match=name):
        MDP.from_rows(COIN, **{name: value})
    with pytest.raises(ModelError, match=name):
        MDP.from_rows(COIN).replace(**{name: value})
