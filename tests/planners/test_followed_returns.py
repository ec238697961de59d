"""`distribution`, and `evaluate` of a policy with memory, where floats alone would mislead."""

import itertools
import math
import pickle
import random
import tracemalloc
from fractions import Fraction

import gymnasium
import mpmath
import numpy as np
import pytest

import riskenvs
from planners import (
    MDP,
    CVaR,
    Distribution,
    Entropic,
    EVaR,
    Mean,
    Policy,
    Threshold,
    ToleranceError,
    ToleranceWarning,
    VaR,
    distribution,
    evaluate,
    solve,
    threshold_curves,
)
from planners.core import unroll
from planners.distributional import cells, histories
from planners.distributional import forward_grid as flow
from planners.model.errors import TooLargeError
from tests.oracles import measures
from tests.oracles.problem import Problem
from tests.oracles.replay import follow
from tests.planners.bridge import assert_encloses, build

RARE_LOSS = [(0, 0, 0, 0.99, 0), (0, 0, 0, 0.01, -100)]


def remembering(model):
    """Action 0 everywhere, from a rule that reads the return so far."""
    return Policy.from_function(model, lambda state, step, collected: 0 * (collected > 0))


def one_step(outcomes):
    return MDP.from_rows([(0, 0, 1, chance, reward) for reward, chance in outcomes], horizon=1)


def entropic_of_steps(rows, beta, steps, discount=1):
    """Independent steps add their entropic risks."""
    with mpmath.workdps(40):
        factors = (
            sum(mpmath.mpf(str(p)) * mpmath.exp(-beta * discount**step * r) for *_, p, r in rows)
            for step in range(steps)
        )
        return float(-mpmath.log(mpmath.fprod(factors)) / beta)


def assert_is(result, expected):
    assert result.lower == result.upper == pytest.approx(float(expected), rel=1e-9, abs=0)


@pytest.mark.parametrize("sign", [1, -1])
def test_histories_too_rare_for_floats_keep_their_weight(sign):
    rows = [(0, 0, 0, 0.99, 0), (0, 0, 0, 0.01, -100 * sign)]
    model = MDP.from_rows(rows, horizon=300)
    for beta in (0.03 * sign, sign):
        found = evaluate(model, remembering(model), Entropic(beta))
        assert_is(found, entropic_of_steps(rows, beta, 300))


def test_a_distribution_keeps_masses_too_small_for_floats():
    found = distribution(MDP.from_rows(RARE_LOSS, horizon=400), {0: 0})
    assert (found.value_error, found.missing_mass, CVaR(0).of(found)) == (0, 0, -40_000)
    for own, beta in itertools.product((found, pickle.loads(pickle.dumps(found))), (0.01, 0.06)):
        assert Entropic(beta).of(own) == pytest.approx(entropic_of_steps(RARE_LOSS, beta, 400))
    betas = np.linspace(0.001, 0.05, 100_000)
    evar = (-(400 * np.log(0.99 + 0.01 * np.exp(100 * betas)) - math.log(0.01)) / betas).max()
    assert EVaR(0.01).of(found) == pytest.approx(evar, rel=1e-8)


@pytest.mark.parametrize("discount", [1, 0.99])
def test_a_planners_own_policy_keeps_its_rare_histories(discount):
    rows = [(0, 0, 0, 0.6, 0), (0, 0, 0, 0.4, 1), (0, 0, 0, 1e-30, -9), (0, 0, 0, 1e-30, 13)]
    model = MDP.from_rows(rows, horizon=70, discount=discount)
    policy = solve(model, CVaR(0.3), tolerance=0.5).policy
    for beta in (20, -20, 0.1):
        truth = entropic_of_steps(rows, beta, 70, discount)
        found = evaluate(model, policy, Entropic(beta), tolerance=1e-9 if discount == 1 else 5)
        assert_encloses(found, truth)


def test_masses_that_were_dropped_widen_the_bounds():
    model = MDP.from_rows(RARE_LOSS, horizon=200)
    policy = Policy.from_function(model, lambda state, step, collected: 0)
    atoms = flow.ForwardGrid(model, policy, Fraction(100), 1e9, rare_work=0).atoms
    lower, _, upper = atoms.bounds(Entropic(1))
    assert lower < entropic_of_steps(RARE_LOSS, 1, 200) < upper
    assert atoms.bounds(Mean()) == pytest.approx([-200] * 3, rel=1e-12)
    assert 0 < atoms.distribution().missing_mass < 1e-280
    with pytest.warns(ToleranceWarning, match="missing_mass"):
        Entropic(1).of(atoms.distribution())


def test_episodes_cut_off_are_warned_of_only_where_they_count():
    found = distribution(MDP.from_rows([(0, 0, 0, 0.5, -1), (0, 0, 1, 0.5, 0)]), {0: 0})
    assert Entropic(0.1).of(found) == pytest.approx(10 * math.log(2 - math.exp(0.1)))
    with pytest.warns(ToleranceWarning, match="missing_mass"):
        Entropic(1).of(found)  # The true value is minus infinity.


def test_a_huge_rare_loss_does_not_cancel_the_usual_returns():
    found = Distribution([-1e12, 0.3, 0.7], [1e-30, 0.5, 0.5])
    assert Entropic(1e-15).of(found) == pytest.approx(0.5, rel=1e-12)
    alpha = 1 - Fraction(1, 10**12)
    lucky = Distribution([0.3, 1e12], [1 - 1e-11, 1e-11])
    assert CVaR(alpha).of(lucky) == pytest.approx(9.3, rel=1e-10)


def ring(rarity, size, way_out):
    """A free cycle that is left for -1 from its first state, and twice as often from its last."""
    rows = [(state, 0, state + 1, 1, 0) for state in range(1, size - 1)]
    rows += [(0, 0, 1, 1 - rarity, 0), (0, 0, "end", rarity, -1)]
    return [*rows, (size - 1, 0, 0, 1 - 2 * rarity, 0), (size - 1, 0, way_out, 2 * rarity, 3)]


@pytest.mark.parametrize("digits", [2, 12, 30])
@pytest.mark.parametrize("size", [2, 5])
def test_the_exit_from_a_free_cycle_may_be_any_rarity(digits, size):
    rarity = Fraction(1, 10**digits)
    model, first = MDP.from_rows(ring(rarity, size, "end"), initial=0), 1 / (3 - 2 * rarity)
    for policy in (dict.fromkeys(range(size), 0), remembering(model)):
        found = distribution(model, policy)
        assert (found.values.tolist(), found.value_error, found.missing_mass) == ([-1, 3], 0, 0)
        assert found.probabilities[0] == pytest.approx(float(first), rel=1e-14)


def test_a_free_cycle_inside_a_paid_one_is_left_by_a_rule_with_memory(monkeypatch):
    monkeypatch.setattr(unroll, "_OVERHEAD", 20_000)  # The rule's endless memories stop sooner.
    model = MDP.from_rows(ring(Fraction(1, 10**20), 2, 0))
    assert_is(evaluate(model, remembering(model), Threshold(6)), Fraction(2, 3) ** 3)


def test_an_exit_too_rare_for_floats_is_still_taken():
    rarity = Fraction(1, 10**30)
    rows = [
        (s, 0, after, p, 0) for s in range(12) for after, p in ((s + 1, rarity), (0, 1 - rarity))
    ]
    model = MDP.from_rows([*rows, (12, 0, 13, 0.25, 1), (12, 0, 13, 0.75, 2)])
    found = distribution(model, dict.fromkeys(range(13), 0))
    assert (found.probabilities.tolist(), found.missing_mass) == ([0.25, 0.75], 0)


def test_a_rare_way_out_is_no_tie_among_best_actions():
    rarity = Fraction(1, 10**20)
    rows = [(0, name, 0, 1 - rarity, 0) for name in ("bad", "good")]
    rows += [(0, "bad", 1, rarity, 1), (0, "good", 1, rarity, 2)]
    curves = threshold_curves(MDP.from_rows(rows), up_to=3)
    assert (curves.probability(0, 1), curves.best_actions(0, 1)) == (1, {"good"})
    assert curves.uniform_policy().as_dict() == {0: "good"}


def test_a_return_just_under_the_level_misses_it():
    model = MDP.from_rows([(0, 0, 0, 1, 1)], discount=0.9, horizon=400)
    goal = Threshold(10, strict=False)
    assert_is(evaluate(model, remembering(model), goal), 0)
    assert goal.of(distribution(model, {0: 0})) == 0
    assert threshold_curves(model, strict=False).probability(0, 10) == 0
    for_ever = model.replace(horizon=None)
    assert_is(evaluate(for_ever, remembering(for_ever), goal), 1)


def test_a_state_that_pays_nothing_for_ever_adds_no_error():
    rows = [(0, 0, 1, 0.5, 0.1), (0, 0, 1, 0.5, -math.pi), (1, 0, 1, 1, 0)]
    model = MDP.from_rows(rows, discount=0.9)
    assert distribution(model, remembering(model)).value_error == 0
    assert_is(evaluate(model, remembering(model), Threshold(0.1, strict=False)), 0.5)


def test_returns_that_share_a_float_are_not_called_one():
    rows = [(0, 0, 1, 1, 10**12), (1, 0, 2, 0.25, 1e-9), (1, 0, 2, 0.75, 2e-9)]
    model = MDP.from_rows(rows, horizon=2)
    level = 10**12 + Fraction(1, 10**9)
    assert_is(evaluate(model, remembering(model), Threshold(10**12)), 1)
    assert_is(evaluate(model, remembering(model), Threshold(level)), 0.75)
    assert 0 < distribution(model, {0: 0, 1: 0}).value_error < 1e-3


@pytest.mark.parametrize("seed", range(40))
def test_ties_and_near_ties_agree_with_brute_force(seed):
    chance = random.Random(seed)
    rewards = [0, 0.1, 0.2, 0.3, 1e-9, 10**12, -(10**12), Fraction(1, 3), math.pi]
    rewards, rows = chance.sample(rewards, 4), []
    for state, action in itertools.product(range(2), range(2)):
        p = chance.choice([Fraction(1, 3), Fraction(1, 4), Fraction(1, 10**20)])
        rows += [
            (state, action, chance.randrange(2), q, chance.choice(rewards)) for q in (p, 1 - p)
        ]
    problem = Problem(rows, {0: 1}, horizon=3, discount=chance.choice([1, 0.9, Fraction(2, 3)]))
    model = build(problem)

    def rule(state, step, collected):
        return {0: Fraction(1, 7), 1: Fraction(6, 7)} if collected > 0.0123 else state

    policy, truth = Policy.from_function(model, rule), follow(problem, rule).distribution
    level = chance.choice(truth)[0]
    for strict in (True, False):
        found = evaluate(model, policy, Threshold(level, strict))
        assert_is(found, measures.threshold(truth, level, strict))
    up_to = list(itertools.accumulate(weight for _, weight in truth))
    for tie, nudge in itertools.product(chance.sample(up_to, 1), (0, Fraction(1, 10**70))):
        if 1e-300 < tie - nudge < 1 - 1e-15:
            value = next(x for (x, _), p in zip(truth, up_to, strict=True) if p > tie - nudge)
            assert_is(evaluate(model, policy, VaR(tie - nudge)), value)


@pytest.mark.parametrize(("excess", "expected"), [(0, 8), (Fraction(1, 10**20), 0)])
def test_var_tells_a_tie_from_a_near_one(excess, expected):
    model = one_step([(0, Fraction(1, 4) + excess), (8, Fraction(3, 4) - excess)])
    assert_is(evaluate(model, remembering(model), VaR(0.25)), expected)


def test_quantiles_near_one_are_read_from_the_upper_tail():
    found = Distribution([0, 1, 2], [1 - 1.1e-12, 1e-12, 1e-13])
    assert VaR(1 - 1e-12).of(found) == found.quantile(1 - 1e-12) == 1
    assert (VaR(1 - 1e-13).of(found), found.quantile(1 - 1e-13)) == (2, 1)


def test_what_cannot_happen_does_not_coarsen_a_distribution():
    rows = [(0, 0, 0, 0.5, 0), (0, 0, 0, 0.5, 1)]
    extra = [(0, 1, 0, 1, -1e12), (1, 0, 1, 1, math.pi * 1e9)]
    found = distribution(MDP.from_rows(rows + extra, discount=0.5), {0: 0, 1: 0}, tolerance=1e-3)
    assert abs(found.quantile(0.3) - 0.6) <= found.value_error <= 1e-3


def test_following_a_policy_holds_to_the_memory_limit(monkeypatch):
    limit = 2e7
    for module in (cells, histories, unroll):
        monkeypatch.setattr(module, "memory_limit", lambda: limit)
    model = MDP.from_rows([(0, 0, 0, 0.5, 0), (0, 0, 0, 0.5, math.e)], discount=0.7, horizon=40)
    policy = remembering(model)
    distribution(model, {0: 0}, tolerance=0.1)  # Loads the kernels.
    tracemalloc.start()
    try:
        evaluate(model, policy, CVaR(0.2), tolerance=1)
        with pytest.raises(TooLargeError):
            unroll.unroll(model, policy)
        with pytest.raises(ToleranceError):
            distribution(model, {0: 0}, tolerance=1e-9)
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()


def test_a_score_is_exact_only_where_its_bounds_meet():
    rows = [(0, 0, 0, 0.5, 0), (0, 0, 0, 0.5, 1)]
    env = gymnasium.make("riskenvs/Tabular-v0", model=MDP.from_rows(rows, discount=0.6))
    assert riskenvs.score(env, {0: 0}, Mean()).exact
    bounded = riskenvs.score(env, {0: 0}, CVaR(0.3))
    assert bounded.lower < bounded.upper
    assert not bounded.exact


def test_a_huge_penalty_hides_no_regret():
    rows = [(0, action, 1, 1, reward) for action, reward in enumerate([3, 1, -1e12])]
    env = gymnasium.make("riskenvs/Tabular-v0", model=MDP.from_rows(rows))
    assert riskenvs.score(env, {0: 1}, Mean()).regret == 2
