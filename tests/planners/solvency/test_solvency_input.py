"""What a game and its strategies accept, and what they refuse."""

import math
import pickle

import numpy as np
import pytest

from planners import SolvencyGame, SolvencyStrategy
from tests.planners.solvency.solvency_games import DEFAULT, TIED, WALK, close


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ({"A": {-1: 0.5, 1: 0.4}}, "'A'.*sum to 0.9"),
        ({"A": {-1: 0.5, 1.5: 0.5}}, "'A'.*1.5"),
        ({"A": {-1: 0.5, "up": 0.5}}, "'A'.*up"),
        ({"A": {-1: 0.5, math.inf: 0.5}}, "'A'.*inf"),
        ({"A": {-1: -0.5, 1: 1.5}}, "'A'"),
        ({"A": {-1: math.nan, 1: 0.5}}, "'A'"),
        ({"A": {}}, "'A'"),
        ({-1: 0.5, 1: 0.5}, "dict"),
        ({}, "dict"),
        (None, "dict"),
        ({"A": {-(10**12): 0.1, 10**12 + 1: 0.9}}, "memory|large"),
    ],
)
def test_a_bad_game_is_refused_by_name(actions, message):
    with pytest.raises(ValueError, match=message):
        SolvencyGame(actions).solve()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda game: SolvencyGame(WALK, allow_ruinous="no"), "allow_ruinous"),
        (lambda game: game.solve(method="simplex"), "linear_program"),
        (lambda game: game.evaluate("C"), "'C'"),
        (lambda game: game.evaluate(["bet", "C"]), "'C'"),
        (lambda game: game.evaluate([]), "action"),
        (lambda game: game.solve().ruin(1.5), "wealth"),
        (lambda game: game.solve().ruin(np.array([1, 2.5])), "wealth"),
        (lambda game: game.solve().log_ruin(math.nan), "wealth"),
        (lambda game: game.solve().ruin("much"), "wealth"),
        (lambda game: game.solve().action_at(1.5), "wealth"),
    ],
)
def test_a_bad_question_is_refused_by_name(ask, message):
    with pytest.raises(ValueError, match=message):
        ask(SolvencyGame(WALK))


@pytest.mark.parametrize(
    "gamble",
    [
        {-1: 0.3, 1: 0.7},
        {-1: "3/10", 1: "7/10"},
        {-1.0: 0.3, 1.0: 0.7, -50: 0},
        {np.int64(-1): np.float64(0.3), np.int64(1): np.float64(0.7)},
    ],
)
def test_numbers_may_be_written_in_any_form(gamble):
    assert SolvencyGame({"bet": gamble}).solve().ruin(40) == close((3 / 7) ** 40)


@pytest.mark.parametrize("label", [0, ("bet", 1), "two words"])
def test_any_label_names_an_action(label):
    game = SolvencyGame({label: WALK["bet"], "worse": {-1: 0.4, 1: 0.6}})
    assert game.solve().tail_action == label
    assert game.evaluate(label).ruin(2) == close(9 / 49)


@pytest.mark.parametrize("actions", [DEFAULT, TIED], ids=["a tail", "none"])
def test_an_array_of_wealths_gives_what_each_gives_alone(actions):
    best = SolvencyGame(actions).solve()
    wealth = np.array([[5000, -3, 7], [0, 7, 1]])
    assert isinstance(best, SolvencyStrategy)
    assert isinstance(best.ruin(7), float)
    assert best.log_ruin(wealth) == close([[best.log_ruin(w) for w in row] for row in wealth])
    assert best.ruin(wealth[:0]).shape == (0, 3)
    assert (best.ruin(0), best.ruin(-3), best.log_ruin(0)) == (1, 1, 0)


@pytest.mark.parametrize("actions", [DEFAULT, TIED], ids=["a tail", "none"])
def test_a_game_and_its_strategy_survive_pickling(actions):
    game = SolvencyGame(actions)
    best = game.solve()
    game_again, best_again = pickle.loads(pickle.dumps((game, best)))
    assert game_again.solve().ruin(30) == best_again.ruin(30) == best.ruin(30)
