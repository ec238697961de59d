"""The games of Berger, Kapur, Schulman and Vazirani, and others whose answers are known."""

import math
from fractions import Fraction as F

import numpy as np
import pytest

from planners import SolvencyGame
from tests.oracles import solvency as oracle
from tests.planners.solvency.solvency_games import (
    DEFAULT,
    FIRST,
    METHODS,
    PARITY,
    TIED,
    WALK,
    assert_solved,
    close,
)

every_method = pytest.mark.parametrize("method", METHODS)


def tied_ruin(wealth):
    """Of B at odd wealth and A at even wealth."""
    k = (max(wealth, 0) + 1) // 2
    return F(1, 4**k) if wealth % 2 else (F(1, 4**k) + F(1, 7**k)) / 2


def parity_ruin(wealth):
    """Of A at odd wealth and B at even wealth."""
    if wealth <= 0:
        return F(1)
    return F(1, 4 ** ((wealth + 1) // 2)) * (1 if wealth % 2 else F(11, 20))


def optimal_actions(actions, ruin, wealth):
    """Also shows that `ruin` is locally optimal there, and so optimal (Proposition 3.5)."""
    risks = {
        action: sum(chance * ruin(wealth + payoff) for payoff, chance in gamble.items())
        for action, gamble in actions.items()
    }
    assert min(risks.values()) == ruin(wealth)
    return "".join(action for action in risks if risks[action] == ruin(wealth))


def log(fraction):
    return math.log(fraction.numerator) - math.log(fraction.denominator)


@every_method
def test_ruin_of_a_simple_walk_is_geometric(method):
    best, wealth = SolvencyGame(WALK).solve(method=method), np.arange(1, 800)
    assert best.ruin(wealth) == close((3 / 7) ** wealth)
    assert best.log_ruin(10**6) == pytest.approx(10**6 * math.log(3 / 7), rel=1e-14)
    assert (best.tail_action, best.tail_start) == ("bet", 1)


@every_method
def test_the_papers_first_game_is_b_once_and_then_a_for_ever(method):
    game = SolvencyGame({"A": {-1: 0.5, 15: 0.5}, "B": {-10: 0.5, 150: 0.5}})
    best = game.solve(method=method)
    assert game.actions == ("A", "B")
    assert game.perron_roots == pytest.approx({"A": 0.5000076313, "B": 0.9330344156}, abs=5e-11)
    assert [best.action_at(w) for w in range(1, 301)] == ["B"] + ["A"] * 299
    assert (best.tail_action, best.tail_start) == ("A", 2)
    expected = [0.5, 0.2500038156289, 9.766966513940e-4, 7.900537572766e-31]
    assert [best.ruin(w) for w in (1, 2, 10, 100)] == close(expected, 1e-11)
    assert game.evaluate("B").ruin(10) == close(0.5000076312578, 1e-11)


def test_the_logarithm_of_ruin_is_known_far_below_the_smallest_float():
    # A loses one at a time, so each further unit of wealth multiplies ruin by its root.
    best, slope = SolvencyGame(FIRST).solve(), float(oracle.mp.log(oracle.root(FIRST["A"])))
    for wealth in (10**6, 10**12):
        assert best.log_ruin(wealth) == close(math.log(0.5) + (wealth - 1) * slope, 1e-14)
        assert best.ruin(wealth) == 0


@every_method
def test_in_the_default_game_the_best_mean_is_not_the_safest(method):
    best = SolvencyGame(DEFAULT).solve(method=method)
    assert "".join(best.action_at(w)[0] for w in range(1, 41)) == "llssmsssms" + "m" * 30
    assert (best.tail_action, best.tail_start) == ("medium", 11)
    assert best.ruin(5) == close(0.06249902688264429, 1e-12)
    assert max(DEFAULT, key=lambda action: oracle.drift(DEFAULT[action])) == "large"


def test_the_truncated_walk_reproduces_the_known_values():
    assert float(oracle.solve(DEFAULT, 5).ruin(5)) == close(0.06249902688264429, 1e-13)
    assert float(oracle.solve(TIED, 50).ruin(50)) == close(tied_ruin(50), 1e-13)
    assert float(oracle.evaluate(WALK, ["bet"], 40).ruin(40)) == close(F(3, 7) ** 40, 1e-13)


def test_with_tied_roots_only_the_alternation_is_optimal():
    assert [optimal_actions(TIED, tied_ruin, w) for w in range(1, 1001)] == ["B", "A"] * 500


def test_where_the_best_action_keeps_parity_both_actions_tie_at_even_wealth_from_4():
    # From wealth 3 on, two more units divide every term by 4, so these few cover all wealths.
    found = [optimal_actions(PARITY, parity_ruin, w) for w in range(1, 21)]
    assert found == ["A", "B"] + ["A", "AB"] * 9
    wealth = np.arange(1, 201)
    pure_from_3 = SolvencyGame(PARITY).evaluate(["A", "B", "A"])
    assert pure_from_3.ruin(wealth) == close([parity_ruin(w) for w in range(1, 201)])


@every_method
@pytest.mark.parametrize(
    ("actions", "roots", "pair", "ruin", "values"),
    [
        (
            TIED,
            [1 / 2, 1 / 2],
            "BA",
            tied_ruin,
            {1: 0.25, 2: 0.1964285714286, 10: 5.180307591331e-4, 50: 4.440895826871e-16},
        ),
        (PARITY, [1 / 2, 2 / 3], "AB", parity_ruin, {1: 0.25, 2: 0.1375, 10: 5.37109375e-4}),
    ],
    ids=["tied roots", "parity"],
)
def test_some_strategies_alternate_for_ever(actions, roots, pair, ruin, values, method):
    game = SolvencyGame(actions)
    best = game.solve(method=method)
    assert list(game.perron_roots.values()) == close(roots, 1e-15)
    assert (best.tail_action, best.tail_start) == (None, None)
    assert "".join(best.action_at(w) for w in range(1, 1001)) == pair * 500
    assert [best.ruin(w) for w in values] == close(list(values.values()), 1e-11)
    assert best.ruin(np.arange(1, 1001)) == close([ruin(w) for w in range(1, 1001)])
    for wealth in (1001, 1002, 1500, 5001, 20_000, 10**5 + 1):
        assert best.log_ruin(wealth) == pytest.approx(log(ruin(wealth)), rel=0, abs=1e-9)
        gamble = actions[best.action_at(wealth)]
        after = sum(chance * ruin(wealth + payoff) for payoff, chance in gamble.items())
        assert after / ruin(wealth) < 1 + 1e-9
    assert best.log_ruin(10**6 + 1) == close(-(10**6 + 2) * math.log(2), 1e-14)


@pytest.mark.parametrize("actions", [DEFAULT, TIED, PARITY], ids=["default", "tied", "parity"])
def test_banning_ruinous_actions_matches_the_truncated_walk(actions):
    assert_solved(actions, allow_ruinous=False)
