"""Models with cycles whose (state, return so far) pairs are few are solved exactly."""

import math
from fractions import Fraction

import numpy as np
import pytest

from planners import MDP, CVaR, MeanCVaR, Shortfall, Threshold, VaR, evaluate, solve
from planners.io.policy_csv import read_policy, write_policy

RARE = Fraction(1, 10**30)
# Waiting leaves the cycle in the end, with 0 or 1e12 at odds of 1 to 3. Resting keeps the toll.
WAIT = [
    ("gate", "pay", "a", 1, Fraction(1, 7)),
    ("a", "rest", "a", 1, 0),
    ("a", "take", "end", 1, math.pi),
    ("a", "wait", "b", 1 - RARE, 0),
    ("a", "wait", "end", RARE / 4, 0),
    ("a", "wait", "end", 3 * RARE / 4, 10**12),
    ("b", "back", "a", 1, 0),
    ("aside", "pay", "b", 1, math.e),
]


@pytest.mark.parametrize(
    ("criterion", "truth"),
    [
        (Threshold(4), 0.75),
        (Threshold(3), 1),
        (Shortfall(4), 1 / 7 + math.pi - 4),
        (Shortfall(100), (1 / 7 - 100) / 4),
        (CVaR(0), 1 / 7 + math.pi),
        (CVaR(0.25), 1 / 7 + math.pi),
        (CVaR(0.5), 1 / 7 + 0.5e12),
        (MeanCVaR(0.1, 0.5), 1 / 7 + 0.375e12),
        (VaR(0.2), 1 / 7 + math.pi),
        (VaR(0.25), 1 / 7 + 1e12),
    ],
)
def test_a_free_cycle_with_a_rare_exit_is_solved_exactly(criterion, truth, tmp_path):
    model = MDP.from_rows(WAIT, initial="gate")
    best = solve(model, criterion)
    assert best.lower == best.upper == pytest.approx(truth, rel=1e-13)
    write_policy(tmp_path / "policy.csv", best.policy)
    for policy in (best.policy, read_policy(tmp_path / "policy.csv", model)):
        assert evaluate(model, policy, criterion).value == pytest.approx(truth, rel=1e-9)


def test_values_and_the_policy_serve_a_state_that_the_start_cannot_reach():
    model = MDP.from_rows(WAIT, initial="gate")
    best = solve(model, Threshold(4))
    expected = {"gate": 0.75, "a": 0.75, "b": 0.75, "end": 0, "aside": 1}
    assert dict(zip(model.states, best.values.tolist(), strict=True)) == expected
    assert evaluate(MDP.from_rows(WAIT, initial="aside"), best.policy, Threshold(4)).value == 1


@pytest.mark.parametrize(
    ("criterion", "from_a"), [(CVaR(0), math.pi), (CVaR(0.5), 0.5e12), (VaR(0.2), math.pi)]
)
def test_each_state_has_its_own_best_level(criterion, from_a):
    model = MDP.from_rows(WAIT, initial="gate")
    values = dict(zip(model.states, solve(model, criterion).values.tolist(), strict=True))
    tolls = {"gate": 1 / 7, "a": 0, "b": 0, "aside": math.e}
    expected = {state: toll + from_a for state, toll in tolls.items()} | {"end": 0}
    assert values == pytest.approx(expected, rel=2e-10, abs=0)


def test_resting_for_ever_avoids_every_loss():
    rows = [(0, "go", 2, 1, -1e12), (0, "turn", 1, 1, 0), (1, "go", 2, 1, -1e-9)]
    model = MDP.from_rows([*rows, (1, "turn", 0, 1, 0)], initial=0)
    best = solve(model, CVaR(0.5), tolerance=1e-15)
    assert best.lower == best.upper == 0
    assert evaluate(model, best.policy, CVaR(0.5)).value == 0


@pytest.mark.parametrize(("win", "truth"), [(0.4, 0.16), (0.6, (1 - 4 / 9) / (1 - (2 / 3) ** 8))])
def test_a_gambler_plays_boldly_against_the_odds_and_timidly_with_them(win, truth):
    rows = [
        (wealth, stake, wealth + sign * stake, chance, sign * stake)
        for wealth in range(1, 8)
        for stake in range(1, min(wealth, 8 - wealth) + 1)
        for sign, chance in ((1, win), (-1, 1 - win))
    ]
    model = MDP.from_rows(rows, initial=2)
    best = solve(model, Threshold(0))
    assert best.lower == best.upper == pytest.approx(truth, rel=1e-13)
    assert best.values[model.states.index(2)] == best.value
    assert evaluate(model, best.policy, Threshold(0)).value == pytest.approx(truth, rel=1e-9)


def test_a_loss_that_can_repeat_any_number_of_times_has_no_worst_case():
    rows = [(0, "a", 0, 0.999, -1), (0, "a", 1, 0.001, -1e-9), (2, "a", 1, 1, -1e12)]
    model = MDP.from_rows(rows, initial=0)
    best = solve(model, CVaR(0))
    assert best.upper == evaluate(model, best.policy, CVaR(0)).upper == -np.inf
