"""Given strategies: pure ones, and those that end in a pure tail."""

import math
import random
from fractions import Fraction as F

import numpy as np
import pytest

from planners import SolvencyGame
from tests.oracles import solvency as oracle
from tests.planners.solvency.solvency_games import (
    DEFAULT,
    TIED,
    WALK,
    assert_same_ruin,
    bet,
    close,
    random_game,
)

mp = oracle.mp
WEALTH = np.arange(1, 61)


@pytest.mark.parametrize("seed", range(10))
def test_a_pure_strategy_is_a_sum_of_powers_of_the_roots_in_the_unit_disk(seed):
    """Corollary 2.3, with the weights that make ruin certain at wealth 0 and below."""
    gamble = random_game(seed, reach=6, largest_root=0.99)["A"]
    loss = -min(gamble)
    terms = [oracle.real(gamble.get(k, 0) - (k == 0)) for k in range(max(gamble), -loss - 1, -1)]
    roots = [z for z in mp.polyroots(terms, maxsteps=200, extraprec=60) if abs(z) < 1 - 1e-20]
    assert len(roots) == loss
    weights = mp.lu_solve([[z**-w for z in roots] for w in range(loss)], [1] * loss)

    game = SolvencyGame({"A": gamble})
    assert game.perron_roots["A"] == close(max(map(abs, roots)), 1e-14)
    pure = game.evaluate("A")
    for wealth in (1, 2, 3, 7, 50, 1001, 10**5):
        exact = sum(weight * z**wealth for weight, z in zip(weights, roots, strict=True)).real
        assert pure.log_ruin(wealth) == pytest.approx(float(mp.log(exact)), rel=0, abs=1e-9)


def test_a_repeated_root_is_no_obstacle():
    # (z - 1)(z - 1/2)(z + 1/8)^2, divided by minus its coefficient of z^3.
    gamble = {1: F(4, 5), -1: F(9, 80), -2: F(13, 160), -3: F(1, 160)}
    pure = SolvencyGame({"A": gamble}).evaluate("A")
    assert_same_ruin(pure, oracle.evaluate({"A": gamble}, ["A"], 80), 80)


def test_the_pure_strategies_of_the_tied_game_have_closed_forms():
    game = SolvencyGame(TIED)
    assert game.evaluate("A").ruin(WEALTH) == close(0.8 * 0.5**WEALTH + 0.2 * (-1 / 3) ** WEALTH)
    assert game.evaluate("B").ruin(WEALTH) == close(0.25 ** ((WEALTH + 1) // 2))


def test_a_tiny_drift_with_long_steps_has_its_closed_form():
    # With q = P(-2), the roots in the disk solve (1 - q) z^2 = q (z + 1).
    chance = F(1, 3) - F(1, 10**10)
    odds = oracle.real(chance / (1 - chance))
    high, low = ((odds + sign * mp.sqrt(odds**2 + 4 * odds)) / 2 for sign in (1, -1))
    share = (1 - 1 / low) / (1 / high - 1 / low)
    pure = SolvencyGame({"A": bet(2, chance, 1)}).evaluate("A")
    for w in (1, 2, 10**3, 10**9, 10**11):
        assert pure.ruin(w) == close(share * high**w + (1 - share) * low**w)


@pytest.mark.parametrize("seed", range(18))
def test_a_strategy_with_a_pure_tail_matches_the_truncated_walk(seed):
    actions, allow_ruinous = random_game(seed), seed % 4 > 0
    prefix = random.Random(seed).choices(list(actions), k=[1, 12, 300][seed % 3])
    strategy, up_to = [*prefix, "A"], len(prefix) + 20
    found = SolvencyGame(actions, allow_ruinous=allow_ruinous).evaluate(strategy)
    walk = oracle.evaluate(actions, strategy, up_to, allow_ruinous=allow_ruinous)
    assert_same_ruin(found, walk, up_to)
    assert found.tail_action == "A"
    if allow_ruinous:
        assert [found.action_at(w) for w in range(1, len(prefix) + 3)] == [*strategy, "A"]


def test_a_long_prefix_may_fall_faster_than_its_tail_and_below_the_smallest_float():
    actions = {"steep": bet(1, "1/100", 2), "gentle": bet(2, "1/4", 3)}
    strategy = ["gentle"] * 1500 + ["steep"] * 1000 + ["gentle"]
    found = SolvencyGame(actions).evaluate(strategy)
    assert_same_ruin(found, oracle.evaluate(actions, strategy, 100), 2600)
    assert found.log_ruin(2600) < -4000


def test_a_long_stretch_of_losing_gambles_matches_the_gamblers_ruin_formula():
    chances = {"up": F(1, 5), "down": F(4, 5)}
    strategy = ["up"] * 150 + ["down"] * 140 + ["up"]
    # A birth and death chain: ruin from w is the share of these products from w on.
    products = [F(1)]
    for action in strategy:
        products.append(products[-1] * chances[action] / (1 - chances[action]))
    products[-1] *= F(4, 3)
    found = SolvencyGame({a: bet(1, q, 1) for a, q in chances.items()}).evaluate(strategy)
    expected = [sum(products[w:]) / sum(products) for w in range(1, 291, 17)]
    assert found.ruin(np.arange(1, 291, 17)) == close(expected)


@pytest.mark.parametrize("tail", [bet(1, "1/2", 1), bet(3, "1/2", 2), {-2: 1}])
def test_a_tail_without_a_positive_drift_undoes_any_start(tail):
    game = SolvencyGame({**WALK, "tail": tail})
    for strategy in ("tail", ["bet"] * 200 + ["tail"]):
        assert game.evaluate(strategy).ruin(np.array([1, 100, 300, 10**6])) == close([1] * 4)


@pytest.mark.parametrize("tail", [bet(1, "1/2", 1), bet(1, "3/4", 2)], ids=["fair", "losing"])
@pytest.mark.parametrize("floor", [{0: 1}, {1: 1}], ids=["stay", "rise"])
def test_a_sure_action_shields_from_a_tail_without_a_positive_drift(floor, tail):
    game = SolvencyGame({**WALK, "floor": floor, "tail": tail})
    found = game.evaluate(["bet", "floor", "tail"])
    assert found.ruin(np.array([1, 2, 3, 50, 10**6])) == close([0.3, 0, 0, 0, 0])


def test_a_falling_tail_may_jump_over_the_shield():
    actions = {"stay": {0: F(1)}, "fall": {-1: F(1, 2), -2: F(1, 2)}}
    found = SolvencyGame(actions).evaluate(["stay", "fall"])
    assert found.ruin(WEALTH) == close((1 + 2 * (-0.5) ** WEALTH) / 3)
    assert found.ruin(10**9) == close(1 / 3)


def test_a_tail_that_cannot_lose_makes_a_finite_gamblers_ruin():
    found = SolvencyGame({"fair": bet(1, "1/2", 1), "stop": {0: 1}}).evaluate(
        ["fair"] * 9 + ["stop"]
    )
    assert found.ruin(WEALTH) == close(np.maximum(10 - WEALTH, 0) / 10)


def test_no_strategy_beats_the_optimum_and_its_own_actions_attain_it():
    game = SolvencyGame(DEFAULT)
    best = game.solve()
    own = game.evaluate([best.action_at(w) for w in range(1, best.tail_start + 1)])
    assert own.ruin(WEALTH) == close(best.ruin(WEALTH))
    for action in game.actions:
        assert (game.evaluate(action).ruin(WEALTH) > best.ruin(WEALTH)).all()
    assert math.exp(best.log_ruin(60)) == close(best.ruin(60))


@pytest.mark.parametrize("rare", ["1e-6", "1e-15", "1e-25", "1e-60"])
def test_a_gain_is_not_safety_where_it_lands_on_a_far_riskier_parity(rare):
    actions, strategy = {"R": bet(2, rare, 3), "A": bet(2, "1/2", 1)}, ["R", "A", "R"]
    found = SolvencyGame(actions).evaluate(strategy)
    assert_same_ruin(found, oracle.evaluate(actions, strategy, 20), 20)
