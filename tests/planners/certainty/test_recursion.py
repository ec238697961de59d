"""The certainty equivalent against its recursion, written out in Fractions."""

import random
import warnings
from fractions import Fraction as F

import pytest

from planners import (
    MDP,
    CertaintyEquivalent,
    Mean,
    ModelError,
    MonotonicityWarning,
    Policy,
    evaluate,
    myopic,
    solve,
)
from planners.parse_criterion import parse_criterion

any_beta = pytest.mark.filterwarnings("ignore::planners.MonotonicityWarning")


def random_rows(seed, states=4, ends=True):
    draw, rows = random.Random(seed), []
    for state in range(states - ends):
        for action in range(draw.randint(1, 3)):
            weights = [draw.randint(1, 4) for _ in range(draw.randint(1, 3))]
            rows += [
                (
                    state,
                    action,
                    draw.randrange(states),
                    F(w, sum(weights)),
                    F(draw.randint(-8, 8), 2),
                )
                for w in weights
            ]
    return rows


def equivalent(outcomes, beta):
    mean = sum(p * x for p, x in outcomes)
    return mean - beta / 2 * sum(p * (x - mean) ** 2 for p, x in outcomes)


def recursion(rows, betas, discount, final):
    values = {row[at]: final.get(row[at], 0) for row in rows for at in (0, 2)}
    for beta in reversed(betas):
        lotteries = {}
        for state, action, ahead, chance, reward in rows:
            outcome = (chance, reward / discount + values[ahead])
            lotteries.setdefault(state, {}).setdefault(action, []).append(outcome)
        for state, choices in lotteries.items():
            values[state] = max(discount * equivalent(own, beta) for own in choices.values())
    return values


@any_beta
@pytest.mark.parametrize("seed", range(150))
def test_random_models_equal_the_recursion(seed):
    draw, rows = random.Random(-seed), random_rows(seed, ends=seed % 2)
    betas = [F(draw.randint(-4, 4), 20) for _ in range(draw.randint(1, 4))]
    betas = betas if seed % 3 else [betas[0]] * len(betas)
    discount, final = draw.choice([1, F(9, 10), F(1, 2)]), {1: F(3), 2: F(-1)}
    initial = {0: F(1, 3), 1: F(2, 3)}
    model = MDP.from_rows(rows, horizon=len(betas), discount=discount, final=final, initial=initial)
    goal = CertaintyEquivalent(betas if seed % 3 else betas[0])
    values = recursion(rows, betas, discount, final)
    expected = float(equivalent([(p, values[state]) for state, p in initial.items()], betas[0]))
    best = solve(model, goal)
    assert best.value == pytest.approx(expected, rel=1e-11, abs=1e-11)
    assert list(best.values) == pytest.approx([float(values[s]) for s in model.states], abs=1e-9)
    assert evaluate(model, best.policy, goal).value == pytest.approx(expected, rel=1e-11, abs=1e-11)


@pytest.mark.parametrize("horizon", [4, None])
@pytest.mark.parametrize("seed", range(10))
def test_beta_zero_is_the_mean(seed, horizon):
    model = MDP.from_rows(random_rows(seed), horizon=horizon, discount=0.9)
    assert solve(model, CertaintyEquivalent(0)).value == solve(model, Mean()).value
    assert solve(model, CertaintyEquivalent(1e-14)).value == pytest.approx(
        solve(model, Mean()).value
    )


@any_beta
@pytest.mark.parametrize("horizon", [12, None])
@pytest.mark.parametrize("seed", range(20))
def test_adding_a_billion_to_every_reward_changes_no_decision(seed, horizon):
    rows, goal = random_rows(seed, ends=False), CertaintyEquivalent(0.03)
    rows += [(0, "slightly", *row[2:4], row[4] + F(1, 10**5)) for row in rows if row[:2] == (0, 0)]
    richer = [(*row[:4], row[4] + 10**9) for row in rows]
    plain, rich = (
        solve(MDP.from_rows(r, horizon=horizon, discount=0.9), goal) for r in (rows, richer)
    )
    for step in range(horizon or 1):
        assert rich.policy.as_dict(step) == plain.policy.as_dict(step)
    annuity = 10 * (1 - 0.9**horizon) if horizon else 10
    assert rich.value == pytest.approx(plain.value + 1e9 * annuity, rel=1e-14)


@pytest.mark.parametrize("ends", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_without_a_horizon_it_is_the_limit_of_long_ones(seed, ends):
    rows = [(*row[:3], float(row[3]), float(row[4])) for row in random_rows(seed, ends=ends)]
    best = solve(
        MDP.from_rows(random_rows(seed, ends=ends), discount=0.8), CertaintyEquivalent(0.01)
    )
    assert best.value == pytest.approx(recursion(rows, [0.01] * 200, 0.8, {})[0], abs=1e-10)


def test_a_discount_near_one_keeps_its_digits():
    model = MDP.from_rows([(0, "toss", 0, 0.5, 0), (0, "toss", 0, 0.5, 2)], discount=0.999999)
    expected = (1 - 0.1 / 0.999999 / 2) * 10**6
    assert solve(model, CertaintyEquivalent(0.1)).value == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("rows", "discount"),
    [
        ([(0, "go", 0, 0.5, -100), (0, "go", 1, 0.5, 0)], 0.9),
        ([(0, "go", 0, 1, 1)], 1),
    ],
)
def test_divergence_is_reported(rows, discount):
    with pytest.raises(ModelError, match="diverges"):
        solve(MDP.from_rows(rows, discount=discount), CertaintyEquivalent(1))


@pytest.mark.parametrize("beta", [0.6, -0.6])
@pytest.mark.parametrize("seed", range(8))
def test_one_warning_gives_the_largest_safe_beta(seed, beta):
    rows = [*random_rows(seed), (0, "bet", 0, F(1, 2), -4), (0, "bet", 0, F(1, 2), 4)]
    model = MDP.from_rows(rows, horizon=4, discount=0.9)
    with pytest.warns(MonotonicityWarning) as caught:
        solve(model, CertaintyEquivalent(beta))
    [safe] = [warning.message.safe_beta for warning in caught]
    with warnings.catch_warnings(action="error"):
        solve(model, CertaintyEquivalent(safe))
    with pytest.warns(MonotonicityWarning):
        solve(model, CertaintyEquivalent(safe * 1.01))


def test_a_policy_with_memory_is_evaluated_history_by_history():
    rows = [(0, "bet", 0, 0.5, 0), (0, "bet", 0, 0.5, 2), (0, "rest", 0, 1, 0)]
    model, beta = MDP.from_rows(rows, horizon=2), F(1, 10)
    policy = Policy.from_function(model, lambda state, step, won: "rest" if won else "bet")
    again = equivalent([(F(1, 2), 0), (F(1, 2), 2)], beta)
    expected = equivalent([(F(1, 2), again), (F(1, 2), 2)], beta)
    assert evaluate(model, policy, CertaintyEquivalent(beta)).value == pytest.approx(
        float(expected)
    )


def test_betas_must_match_the_horizon():
    with pytest.raises(ValueError, match="2 steps, and the model's horizon is 3"):
        solve(MDP.from_rows(random_rows(0), horizon=3), CertaintyEquivalent([0.1, 0.2]))


@pytest.mark.parametrize("beta", [0.006, (0.1, -0.2, 0)])
def test_the_spelling_reads_back(beta):
    assert parse_criterion(str(CertaintyEquivalent(beta))) == CertaintyEquivalent(beta)


def levels(*, reward=lambda state, level: 3 * level + 2 * state, ahead=None, **settings):
    """Raise the state to a level from 0 to 2, which then stays or falls to 0."""
    rows = [
        (state, level, after, 0.5, reward(state, level) - 2.5 * level**2)
        for state in range(3)
        for level in range(state, 3)
        for after in (ahead(state, level) if ahead else [(0, level), (level, 0)][state % 2])
    ]
    return MDP.from_rows(rows, **({"horizon": 4, "final": {1: 2, 2: 4}} | settings))


@pytest.mark.parametrize("settings", [{}, {"horizon": None, "final": {}, "discount": 0.5}])
def test_the_myopic_rule_earns_its_gain_at_every_step(settings):
    model, beta = levels(**settings), 0.05
    rate = model.discount
    gains = {a: 3 * a - 2.5 * a * a + rate * (a - beta / 2 * a * a) for a in range(3)}
    assert myopic(model, beta).gains == pytest.approx(gains)
    best = solve(model, CertaintyEquivalent(beta), method="myopic")
    assert best.value == pytest.approx(gains[1] * (model.horizon or 2))
    assert best.policy.as_dict() == {0: 1, 1: 1, 2: 2}


@pytest.mark.parametrize(
    ("changes", "condition"),
    [
        ({"ahead": lambda state, level: (state, level)}, "next state to depend on the action"),
        ({"reward": lambda state, level: state * level}, "a part for the action plus"),
        ({"final": {}}, "final reward of each state"),
        ({"initial": 2}, "available in the first state"),
        ({"ahead": lambda state, level: (level, 2)}, "every state that it can lead to"),
    ],
)
def test_the_myopic_method_names_the_condition_that_fails(changes, condition):
    with pytest.raises(ModelError, match=condition):
        solve(levels(**changes), CertaintyEquivalent(0.05), method="myopic")
