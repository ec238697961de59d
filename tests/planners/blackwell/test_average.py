"""The long-run reward per step, against discounted values in Fractions at a discount near 1."""

import itertools
import random
from fractions import Fraction as F

import numpy as np
import pytest
from scipy import sparse

from planners import MDP, Average, Blackwell, Policy, ToleranceWarning, evaluate, solve
from planners.core import enclosure
from tests.planners.hard_models import END, hard_rows

NEAR_ONE = 1 - F(1, 10**30)


def random_rows(seed):
    """Few outcomes, so that periods and several closed classes are common."""
    draw, rows = random.Random(seed), []
    for state in range(4):
        for action in range(draw.randint(1, 2)):
            weights = [draw.randint(1, 3) for _ in range(draw.choice([1, 1, 2]))]
            for weight in weights:
                ahead = draw.choice([state, draw.randrange(4 + seed % 2), draw.randrange(4)])
                rows.append((state, action, ahead, F(weight, sum(weights)), draw.randint(-3, 3)))
    return rows


def gains_and_biases(rows, policy, final, leak=1 - NEAR_ONE):
    """value = gain / (1 - discount) + bias + a term that vanishes, so two discounts give both."""

    def values(discount):
        system = [[F(i == j) for j in range(5)] + [F(final if i == 4 else 0)] for i in range(5)]
        for state, action, ahead, chance, reward in rows:
            if policy[state] == action:
                system[state][ahead] -= discount * chance
                system[state][5] += chance * reward
        for i in range(5):
            system[i] = [x / system[i][i] for x in system[i]]
            for j in set(range(5)) - {i}:
                system[j] = [
                    x - system[j][i] * y for x, y in zip(system[j], system[i], strict=True)
                ]
        return [row[5] for row in system]

    pairs = list(zip(values(1 - leak), values(1 - 2 * leak), strict=True))
    return [float(2 * leak * (a - b)) for a, b in pairs], [float(2 * b - a) for a, b in pairs]


@pytest.mark.parametrize("seed", range(150))
def test_the_gain_is_the_best_of_all_stationary_policies(seed):
    rows = random_rows(seed)
    final = {4: 5} if any(row[2] == 4 for row in rows) else {}
    model = MDP.from_rows(rows, horizon=3, discount=0.5, final=final, initial={0: 0.5, 1: 0.5})
    options = [sorted({row[1] for row in rows if row[0] == state}) for state in range(4)]
    gains = [gains_and_biases(rows, policy, 5)[0] for policy in itertools.product(*options)]
    expected, best = np.max(gains, axis=0)[: len(model.states)], solve(model, Average())
    assert best.values == pytest.approx(expected, abs=1e-12)
    assert best.value == pytest.approx(expected[:2].mean(), abs=1e-12)
    gain, bias = gains_and_biases(rows, best.policy.as_dict(), 5)
    assert gain[: len(expected)] == pytest.approx(expected, abs=1e-12)
    assert best.bias == pytest.approx(bias[: len(expected)], abs=1e-10)
    for criterion in (Average(), Blackwell()):
        assert evaluate(model, best.policy, criterion).value == pytest.approx(best.value, abs=1e-12)


def test_random_policies_and_rules_have_a_gain():
    model = MDP.from_rows([(0, "work", 0, 1, 4), (0, "rest", 0, 1, 0)], horizon=2)
    assert evaluate(model, {0: {"work": 0.25, "rest": 0.75}}, Average()).value == 1
    enough = Policy.from_function(model, lambda state, step, won: "rest" if won >= 40 else "work")
    assert evaluate(model, enough, Average()).value == 0


def test_a_long_queue_has_the_gain_of_its_closed_form():
    count = 20_000
    state = np.arange(count)
    up, down = np.minimum(state + 1, count - 1), np.maximum(state - 1, 0)

    def moves(rise):
        ends = (np.tile(state, 2), np.append(up, down))
        return sparse.csr_array((np.repeat([rise, 1 - rise], count), ends), shape=(count, count))

    # Only the far end pays, and pushing towards it costs, so looking a little ahead misleads.
    rewards = (
        np.column_stack([np.zeros(count), np.full(count, -0.1)]) + (state == count - 1)[:, None]
    )
    best = solve(MDP.from_arrays([moves(0.2), moves(0.75)], rewards, layout="ass"), Average())
    assert best.value == pytest.approx(2 / 3 - 0.1, rel=1e-9)


@pytest.mark.parametrize("rare", [F(1, 10**9), F(1, 10**13), F(1, 10**18)])
def test_a_rich_action_with_a_rare_exit_loses_to_a_modest_one_that_lasts(rare):
    rows = [(0, "rich", 0, 1 - rare, 5), (0, "rich", 1, rare, 5), (0, "modest", 0, 1, 2)]
    best = solve(MDP.from_rows([*rows, (1, "poor", 1, 1, 0)]), Average())
    assert (best.value, best.policy.as_dict()[0]) == (2, "modest")


def lingering(rare):
    """Alternating between 0 and 1 gains 1. The other way leads, rarely, to a long stay at -2."""
    rows = [(0, "go", 1, 1, 1), (1, "rich", 0, 1 - rare, 3), (1, "rich", 2, rare, 3)]
    rows += [(1, "modest", 0, 1, 1), (2, "wait", 2, 1 - rare**2, -2), (2, "wait", 0, rare**2, -2)]
    return rows


def escaping(rare):
    """Paying 1 a round to leave the cycle 0, 1 for a gain of 5 is worth it, however rarely."""
    rows = [(0, "go", 1, 1, 2), (1, "stay", 0, 1, 2), (1, "try", 0, 1 - rare, 1)]
    return [*rows, (1, "try", 2, rare, 1), (2, "rest", 2, 1, 5)]


@pytest.mark.parametrize("rare", [F(1, 10**7), F(1, 10**13), F(1, 10**18)])
@pytest.mark.parametrize(("rows", "gain"), [(lingering, 1), (escaping, 5)])
def test_rare_outcomes_give_the_right_gain(rows, gain, rare):
    assert solve(MDP.from_rows(rows(rare)), Average()).value == pytest.approx(gain, abs=1e-9)
    padding = [(state, "go", 0, 1, 0) for state in range(3, 60)]
    large = solve(MDP.from_rows(rows(rare) + padding), Average())
    assert large.lower == large.upper == pytest.approx(gain, abs=1e-9)


@pytest.mark.parametrize("count", [2000, 6000])
def test_an_eddy_does_not_hide_where_a_chain_spends_its_time(count):
    """A drift to 0, against which the last few states push harder, but for a short way only."""
    rows = []
    for state in range(count):
        rise = F(9, 10) if state >= count - 7 else F(1, 4)
        ends = (min(state + 1, count - 1), rise), (max(state - 1, 0), 1 - rise)
        rows += [(state, 0, ahead, chance, int(state == 0)) for ahead, chance in ends]
    assert solve(MDP.from_rows(rows), Average()).value == pytest.approx(1 - 1 / 3, rel=1e-9)


def hard_gains(rows, policy):
    """The gain of each state, and the gain of the rewards without their signs."""
    rows = [(s, a, 4 if ahead == END else ahead, p, r) for s, a, ahead, p, r in rows]
    unsigned = [(*row[:4], abs(row[4])) for row in rows]
    return [
        np.array(gains_and_biases(r, policy, 0, F(1, 10**400))[0][:4]) for r in (rows, unsigned)
    ]


@pytest.mark.parametrize("seed", range(40))
def test_hard_models_have_the_gain_of_their_best_stationary_policy(seed):
    rows = hard_rows(seed, states=4)
    model = MDP.from_rows(rows, initial=0)
    options = [sorted({row[1] for row in rows if row[0] == state}) for state in range(4)]
    every = [hard_gains(rows, policy)[0] for policy in itertools.product(*options)]
    best = solve(model, Average())
    achieved, sizes = hard_gains(rows, best.policy.as_dict())
    values = best.values[[model.states.index(state) for state in range(4)]]
    for found in (values, achieved):
        assert np.all(np.abs(found - np.max(every, axis=0)) <= 1e-9 * sizes + 1e-200)
    expected = pytest.approx(achieved[0], rel=0, abs=1e-9 * sizes[0] + 1e-200)
    for result in (best, evaluate(model, best.policy, Average()), solve(model, Blackwell())):
        assert result.lower == result.upper == expected


def test_a_huge_reward_that_is_paid_once_hides_no_gain():
    rows = [(0, "stay", 0, 1, 2), (0, "cash", 1, 1, 10**12), (1, "on", 0, 0.5, 0)]
    best = solve(MDP.from_rows([*rows, (1, "on", 2, 0.5, 0)]), Average())
    assert (best.lower, best.upper, best.policy.as_dict()[0]) == (2, 2, "stay")


def test_without_exact_arithmetic_the_bounds_widen_and_say_why(monkeypatch):
    for name in ("QUICK_WORK", "EASY_WORK", "DEFAULT_WORK"):
        monkeypatch.setattr(enclosure, name, 0)
    with pytest.warns(ToleranceWarning, match="too large for exact arithmetic"):
        best = solve(MDP.from_rows(escaping(F(1, 10**30))), Average())
    assert best.lower < 5 <= best.upper
