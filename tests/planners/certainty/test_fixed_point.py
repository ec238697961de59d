"""The certainty equivalent without a horizon, where iteration alone would mislead."""

import math
from fractions import Fraction as F

import pytest

from planners import MDP, CertaintyEquivalent, ToleranceWarning, evaluate, solve
from planners.core import enclosure
from tests.planners.bridge import assert_exact
from tests.planners.certainty.test_recursion import any_beta, random_rows, recursion


def ring(rare):
    """Two states in a free cycle, which is left for 0 or for 4 with equal chances."""
    rows = [(0, "on", 1, 1, 0), (1, "on", 0, 1 - rare, 0)]
    return [*rows, (1, "on", 2, rare / 2, 0), (1, "on", 2, rare / 2, 4)]


def value_of_the_ring(rare, beta):
    """With x = 2 - V, a step adds rare * (x - beta / 2 * (4 + (1 - rare) * x**2)), which is 0."""
    return 2 - 4 * beta / (1 + math.sqrt(1 - 4 * beta**2 * (1 - rare)))


@pytest.mark.parametrize("beta", [0.1, -0.1])
@pytest.mark.parametrize("power", [1, 9, 18, 30])
def test_the_value_does_not_depend_on_how_rare_the_exit_is(power, beta):
    rare, goal = F(1, 10**power), CertaintyEquivalent(beta)
    model = MDP.from_rows([*ring(rare), (0, "quit", 2, 1, 1)])
    best = solve(model, goal)
    assert best.policy.as_dict()[0] == "on"
    assert_exact(best, value_of_the_ring(rare, beta))
    assert_exact(evaluate(model, {0: "on", 1: "on"}, goal), value_of_the_ring(rare, beta))


def test_without_intervals_a_rare_exit_widens_the_bounds(monkeypatch):
    for name in ("QUICK_WORK", "EASY_WORK", "DEFAULT_WORK"):
        monkeypatch.setattr(enclosure, name, 0)
    rare = F(1, 10**30)
    with pytest.warns(ToleranceWarning, match="no fixed point is proved"):
        best = solve(MDP.from_rows(ring(rare), final={2: 1}), CertaintyEquivalent(0.1))
    assert best.lower <= 1 + value_of_the_ring(rare, 0.1) <= best.upper


@any_beta
@pytest.mark.parametrize("seed", range(10))
def test_a_backup_that_is_not_monotone_is_still_proved(seed):
    rows = [*random_rows(seed, ends=False), (0, "bet", 0, F(1, 2), -9), (0, "bet", 1, F(1, 2), 9)]
    floats = [(*row[:3], float(row[3]), float(row[4])) for row in rows]
    best = solve(MDP.from_rows(rows, discount=0.5), CertaintyEquivalent(0.07))
    assert_exact(best, recursion(floats, [0.07] * 300, 0.5, {})[0])


def test_a_state_that_the_start_never_reaches_may_diverge():
    model = MDP.from_rows([*ring(F(1, 2)), (3, "on", 3, 0.5, -100), (3, "on", 2, 0.5, 0)])
    best = solve(model, CertaintyEquivalent(0.1))
    assert_exact(best, value_of_the_ring(0.5, 0.1))
    assert math.isnan(best.values[3])


def test_a_state_that_the_start_never_reaches_has_its_own_value_proved():
    rows = [(s + 3, a, t + 3, p, r) for s, a, t, p, r in ring(F(1, 10**30))]
    best = solve(MDP.from_rows([*ring(F(1, 2)), *rows], final={5: 1}), CertaintyEquivalent(0.1))
    assert best.values[3] == pytest.approx(1 + value_of_the_ring(0, 0.1), rel=1e-9)


def test_a_quick_small_loss_beats_a_larger_one_that_is_slow_to_come():
    rows = [(0, "slow", 1, 1 - 1e-12, 0), (0, "slow", 2, 1e-12, -0.5), (1, "back", 0, 1, 0)]
    rows += [(0, "quick", 1, 0.5, 0), (0, "quick", 2, 0.5, -0.3)]
    assert_exact(solve(MDP.from_rows(rows), CertaintyEquivalent(0.02)), -0.3)


@pytest.mark.parametrize(
    ("beta", "loss", "diverging"),
    [
        (0.1, 1, [(3, "on", 3, 0.5, -100), (3, "on", 2, 0.5, 0)]),
        (0.1, 1, [(3, "on", 3, 1, -1)]),
        (1e-15, 10**12, [(3, "on", 3, 1, -1)]),  # Beside this loss, the drift looks like rounding.
    ],
)
def test_a_state_that_diverges_spoils_only_those_that_lead_to_it(beta, loss, diverging):
    rows = [(0, "on", 2, 1, -loss), (1, "on", 3, 1, 0), *diverging]
    rows += [(4, "stop", 2, 1, 1), (4, "on", 2, 0.5, 1), (4, "on", 2, 0.5, 3)]
    best = solve(MDP.from_rows(rows, initial={0: 1}), CertaintyEquivalent(beta))
    values = dict(zip(best.policy.states, best.values, strict=True))
    assert_exact(best, -loss)
    assert values[4] == pytest.approx(2 - beta / 2, rel=1e-12)
    assert best.policy.as_dict()[4] == "on"
    assert math.isnan(values[1])
    assert math.isnan(values[3])
