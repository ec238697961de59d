"""Without a horizon, the errors that a `distribution` states cover the true one."""

import random
from fractions import Fraction

import numpy as np
import pytest

from planners import MDP, Policy, distribution
from tests.oracles.generators import (
    GAINS,
    IRREGULAR_REWARDS,
    LATTICE_REWARDS,
    LOSSES,
    finite_problem,
    infinite_horizon_problem,
    random_choice,
)
from tests.oracles.histories import cut_short
from tests.oracles.problem import exact
from tests.oracles.replay import follow
from tests.oracles.targets import best_threshold
from tests.planners.bridge import ROUNDING, build, close


def assert_covers(found, below, above):
    """The true return lies between two others, `below` and `above`, on every path."""
    reach = found.value_error + ROUNDING * max(1, np.abs(found.values).max())
    levels, weights = np.array(above, dtype=float).T
    assert np.all(np.cumsum(weights) <= found.cdf(levels + reach) + found.missing_mass + ROUNDING)
    levels, weights = np.array(below, dtype=float).T
    assert np.all(found.cdf(levels - reach) <= np.cumsum(weights) - weights + ROUNDING)


def somewhere(problem, seed):
    """A state, and the rest of a point in an episode."""
    chance = random.Random(f"somewhere {seed}")
    state = chance.choice(problem.acting)
    action = chance.choice([None, *problem.moves[state]])
    return state, {"step": chance.randrange(min(problem.horizon or 3, 3)), "action": action}


@pytest.mark.parametrize("seed", range(24))
def test_a_discounted_return_is_covered_from_any_state_step_and_first_action(seed):
    rewards = LATTICE_REWARDS + IRREGULAR_REWARDS
    problem = infinite_horizon_problem(
        seed, rewards=rewards, discounts=(0.3, 0.5, 0.7), shape="thread"
    )
    model, (state, point) = build(problem), somewhere(problem, seed)
    early, late = random_choice(problem, seed), random_choice(problem, seed + 1)

    def rule(state, step, collected):
        return (early if step < 3 else late)[state]

    tolerance = (0.1, 0.001)[seed % 2] * float(max(abs(row[4]) for row in problem.rows) or 1)
    policy = Policy.from_function(model, rule)
    found = distribution(model, policy, state=state, tolerance=tolerance, **point)
    assert found.value_error <= tolerance
    cuts = cut_short(problem.starting_in(state), 45)
    assert_covers(found, *(follow(cut, rule, **point).distribution for cut in cuts))


@pytest.mark.parametrize("seed", range(100, 116))
def test_a_rule_with_memory_is_resumed_with_what_it_has_collected(seed):
    problem = finite_problem(seed, rewards=IRREGULAR_REWARDS, discounts=(0.5, 0.9))
    model, (state, point) = build(problem), somewhere(problem, seed)
    behind, ahead = random_choice(problem, seed), random_choice(problem, seed, mixed=True)

    def rule(state, step, collected):
        return (ahead if collected > 0.77 else behind)[state]

    policy, point = Policy.from_function(model, rule), point | {"collected": Fraction(1, 2)}
    truth = follow(problem.starting_in(state), rule, **point).distribution
    assert_covers(distribution(model, policy, state=state, **point), truth, truth)


@pytest.mark.parametrize("tolerance", [0.05, 1e-3])
def test_returns_too_many_to_list_are_moved_no_further_than_stated(tolerance):
    rows = [(0, "toss", 0, 0.5, 0), (0, "toss", 0, 0.5, 1)]
    truth = np.zeros(1)
    for step in range(21):
        truth = np.concatenate([truth, truth + 0.9**step])
    model = MDP.from_rows(rows, discount=0.9, horizon=21)
    found = distribution(model, {0: "toss"}, tolerance=tolerance)
    assert 0 < found.value_error <= tolerance
    moved = found.quantile((np.arange(len(truth)) + 0.5) / len(truth)) - np.sort(truth)
    assert np.abs(moved).max() <= found.value_error
    assert found.mean == close(truth.mean())


@pytest.mark.parametrize("seed", range(200, 216))
def test_an_undiscounted_total_lacks_no_more_than_its_missing_mass(seed):
    problem = infinite_horizon_problem(seed, rewards=GAINS + LOSSES, finals=(-2, 3), shape="leaky")
    choice, (state, _) = random_choice(problem, seed), somewhere(problem, seed)
    found = distribution(build(problem), choice, state=state, tolerance=1e-6)
    assert found.value_error == 0
    assert found.missing_mass <= 1e-6
    exceeds = best_threshold(problem.playing(choice).starting_in(state))
    for level in found.values[np.abs(found.values) < 30]:
        lacking = 1 - exceeds(exact(level)) - found.cdf(level)
        assert -1e-13 <= lacking <= found.missing_mass + 1e-13
