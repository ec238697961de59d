"""Games and comparisons that the tests of solvency share."""

import random
from fractions import Fraction as F

import numpy as np
import pytest

from planners import SolvencyGame
from tests.oracles import solvency as oracle

METHODS = ["policy_iteration", "value_iteration", "linear_program"]


def bet(loss, chance, gain):
    return {-loss: F(chance), gain: 1 - F(chance)}


WALK = {"bet": bet(1, "3/10", 1)}
FIRST = {"A": bet(1, "1/2", 15), "B": bet(10, "1/2", 150)}
TIED = {"A": bet(2, "1/7", 1), "B": bet(2, "1/5", 2)}
PARITY = {"A": bet(2, "1/5", 2), "B": bet(1, "2/5", 1)}
DEFAULT = {"small": bet(2, "3/10", 1), "medium": bet(4, "7/20", 9), "large": bet(9, "3/20", 10)}


def close(expected, rel=1e-9):
    return pytest.approx(np.array(expected, dtype=float), rel=rel, abs=0)


def random_game(seed, reach=4, largest_root=0.75):
    """Two to four gambles that can lose. The first has a small root, and the rest any drift."""
    draw = random.Random(seed)

    def gamble():
        payoffs = {-draw.randint(1, reach), draw.randint(1, reach)}
        payoffs |= {draw.randint(-reach, reach) for _ in range(draw.randint(0, 2))}
        weights = {payoff: draw.randint(1, 12 if payoff > 0 else 4) for payoff in sorted(payoffs)}
        return {payoff: F(weight, sum(weights.values())) for payoff, weight in weights.items()}

    while oracle.drift(first := gamble()) <= 0 or oracle.root(first) > largest_root:
        pass
    return dict(zip("ABCD", [first, *(gamble() for _ in range(draw.randint(1, 3)))], strict=False))


def assert_same_ruin(strategy, walk, up_to):
    wealth = np.arange(1, up_to + 1)
    expected = [walk.ruin(w) for w in range(1, up_to + 1)]
    logs = [float(oracle.mp.log(value)) for value in expected]
    assert strategy.log_ruin(wealth) == pytest.approx(logs, rel=0, abs=1e-9)
    assert strategy.ruin(wealth) == pytest.approx(list(map(float, expected)), rel=1e-9, abs=1e-300)


def assert_solved(actions, up_to=30, *, allow_ruinous=True, methods=METHODS, digits=30):
    """Each method's values, actions and start of the tail are those of the truncated walk."""
    game = SolvencyGame(actions, allow_ruinous=allow_ruinous)
    answers = [game.solve(method=method) for method in methods]
    assert len({(best.tail_action, best.tail_start) for best in answers}) == 1
    tail, start = answers[0].tail_action, answers[0].tail_start
    assert (tail is None) == (start is None)
    up_to = max(up_to, (start or 0) + 10)
    walk = oracle.solve(actions, up_to, allow_ruinous=allow_ruinous, digits=digits)
    optimal = {w: walk.best_actions(w, 10.0 ** (3 - digits)) for w in range(1, up_to + 1)}
    for best in answers:
        assert_same_ruin(best, walk, up_to)
        assert [w for w in optimal if best.action_at(w) not in (optimal[w] or [None])] == []
        if tail is not None:
            assert {best.action_at(w) for w in [*range(start, up_to), 10**9]} == {tail}
    if tail is not None:
        assert start == 1 + max((w for w in optimal if tail not in optimal[w]), default=0)
    return answers[0]
