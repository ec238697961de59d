"""The augmented MDP maximises the mean of any utility, as brute force over histories shows."""

import random
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest

from planners import MDP, ModelError, distribution
from planners.augmented.exact.graph_iteration import solver_for
from planners.augmented.exact.induction import Objective
from planners.augmented.exact.reachable_returns import Explorer
from planners.augmented.exact.return_graph import list_returns
from planners.augmented.program import start_of
from planners.augmented.refine import AugmentedMDP
from planners.core.plan import Request
from planners.criteria.utilities import (
    FLOOR,
    MISS,
    SHORTFALL,
    SUCCESS,
    ExponentialUtility,
    StepUtility,
    Utility,
)
from planners.model.budget import Budget

FINAL = {0: 0, 1: -1, 2: 2, "end": 3}


def s_shaped(surplus):
    """Convex in losses and concave in gains. It is exact on a Fraction."""
    return surplus / (1 + abs(surplus))


@dataclass(frozen=True)
class SShaped(Utility):
    def of_many(self, surpluses):
        return s_shaped(surpluses)


def random_rows(seed, rewards):
    draw, rows = random.Random(seed), []
    for state in range(3):
        for action in "ab":
            chance = Fraction(draw.randint(1, 9), 10)
            afters = ((state + 1) % 3, draw.choice([state, "end"] if state else ["end"]))
            for after, share in zip(afters, (chance, 1 - chance), strict=True):
                rows.append((state, action, after, share, draw.choice(rewards)))
    return rows


def best_over_histories(rows, utility, steps, discount, state=0, total=0, weight=Fraction(1)):
    if steps == 0 or state == "end":
        return utility(total + weight * FINAL[state])
    return max(
        sum(
            share
            * best_over_histories(
                rows,
                utility,
                steps - 1,
                discount,
                after,
                total + weight * reward,
                weight * discount,
            )
            for own, played, after, share, reward in rows
            if (own, played) == (state, action)
        )
        for action in "ab"
    )


def model_of(rows, **settings):
    return MDP.from_rows(rows, initial=0, final=FINAL, **settings)


def solved(model, utility, level=0, gap=0.0):
    """The bounds on the best expected utility, and the policy."""
    augmented = AugmentedMDP(model.process, utility, Request(tolerance=gap or None))
    for bracket in augmented.solutions((level, level)):
        target = np.array([bracket.tick.floor_one(level)])
        [lower], [upper] = (
            layer.mixed(start_of(model.process), target) for layer in (bracket.lower, bracket.upper)
        )
        augmented.narrow((upper - lower) / (gap or 1))
    return lower, upper, bracket.policy_maker(int(target[0]))(model.states, model.actions)


def achieved(model, policy, level=0):
    returns = distribution(model, policy)
    return np.dot(returns.probabilities, s_shaped(np.asarray(returns.values) - level))


@pytest.mark.parametrize("seed", range(24))
def test_on_a_lattice_the_optimum_is_exact_and_its_policy_achieves_it(seed):
    rows, discount = random_rows(seed, range(-4, 5)), Fraction(1, 1 + seed % 2)
    model, level = model_of(rows, horizon=4, discount=discount), seed % 3
    truth = best_over_histories(rows, lambda total: s_shaped(total - level), 4, discount)
    lower, upper, policy = solved(model, SShaped(), level)
    assert lower == upper == pytest.approx(truth, abs=1e-13)
    assert achieved(model, policy, level) == pytest.approx(truth, abs=1e-13)


@pytest.mark.parametrize("seed", range(8))
def test_off_a_lattice_ever_finer_grids_enclose_the_optimum(seed):
    rows = random_rows(seed, [Fraction(each**0.5) * (-1) ** each for each in (2, 3, 5, 6, 7)])
    model, truth = model_of(rows, horizon=4), best_over_histories(rows, s_shaped, 4, 1)
    lower, upper, policy = solved(model, SShaped(), gap=1e-3)
    assert lower <= truth <= upper <= lower + 1e-3
    assert achieved(model, policy) >= lower - 1e-13


@pytest.mark.parametrize("seed", range(4))
def test_under_a_discount_alone_the_bounds_enclose_the_optimum(seed):
    rows, discount = random_rows(seed, range(-4, 5)), Fraction(1, 7)
    lower, upper, _ = solved(model_of(rows, discount=discount), SShaped(), gap=1e-3)
    # The utility's slope is at most 1, and later steps change the return by less than this.
    near, rest = best_over_histories(rows, s_shaped, 6, discount), 11 * discount**6
    assert lower - rest <= near <= upper + rest
    assert upper - lower <= 1e-3


@pytest.mark.parametrize("seed", range(8))
def test_the_listed_returns_give_the_same_optimum(seed):
    rows = random_rows(seed, [Fraction(each, 7) for each in range(-20, 20)])
    process, level = model_of(rows, horizon=4).process, Fraction(1, 3)
    truth = best_over_histories(rows, lambda total: s_shaped(total - level), 4, 1)
    listing = list_returns(Explorer(process), 0, np.flatnonzero(process.start), None, 1e9)
    solver = solver_for(listing, Objective(SShaped()), Budget(1e9))
    [lower], [upper] = solver.bounds([level])
    assert lower <= truth <= upper <= lower + 1e-11
    assert float(solver.exact_value(level)) == pytest.approx(truth, abs=1e-14)


def test_with_neither_horizon_nor_discount_a_grid_refuses_it():
    with pytest.raises(ModelError, match="needs a horizon"):
        solved(model_of(random_rows(0, [1, 2])), SShaped())


@pytest.mark.parametrize(
    ("utility", "values"),
    [
        (SUCCESS, [0, 1, 1]),
        (StepUtility(1.0, 0.0, is_strict=True), [0, 0, 1]),
        (MISS, [-1, 0, 0]),
        (FLOOR, [-np.inf, 0, 0]),
        (SHORTFALL, [-2, 0, 0]),
        (ExponentialUtility(0.5), [2 - 2 * np.e, 0, 2 - 2 / np.e]),
        (ExponentialUtility(0), [-2, 0, 2]),
        (SShaped(), [-2 / 3, 0, 2 / 3]),
    ],
)
def test_a_utility_values_one_surplus_as_it_does_many(utility, values):
    assert [utility.of(surplus) for surplus in (-2.0, 0.0, 2.0)] == pytest.approx(values)
    assert utility.of_many(np.array([-2.0, 0.0, 2.0])) == pytest.approx(values)
