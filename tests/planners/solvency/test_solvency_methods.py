"""Each method alone. `solve` confirms its answer by policy iteration, which would hide a fault."""

from itertools import islice, pairwise

import numpy as np
import pytest

from planners.solvency import methods
from planners.solvency.walk import Walk
from tests.oracles import solvency as oracle
from tests.planners.solvency.solvency_games import DEFAULT, bet, close

SIZE = 40
# In each, the best root is the second action's, and its tail starts well within SIZE.
GAMES = [DEFAULT, {"A": bet(6, "1/10", 20), "B": bet(1, "1/3", 2)}]


def window_of(actions):
    walk = Walk([dict(sorted(g.items())) for g in actions.values()], [0] * len(actions), tail=1)
    return walk.window(0, np.zeros(walk.depth), SIZE)


def ruin_of(window, tilted):
    """At wealth 1, 2, ..., up to the end of the tail's cells."""
    values = tilted[window.walk.depth :]
    return values * np.exp(-float(window.walk.decay) * np.arange(1, len(values) + 1))


def least_ruin(actions, count):
    return np.array(oracle.solve(actions, count).values[:count], dtype=float)


@pytest.mark.parametrize("actions", GAMES)
@pytest.mark.parametrize("method", [methods.value_iteration, methods.linear_program])
def test_a_method_finds_the_optimum_unaided(actions, method):
    window = window_of(actions)
    found = ruin_of(window, method(window, window.tail_or_allowed()))
    assert found == close(least_ruin(actions, len(found)))


@pytest.mark.parametrize("actions", GAMES)
def test_value_iteration_converges_at_the_rate_of_theorem_4_3(actions):
    """The norm is the largest error at wealth w over x**w, for an x above every Perron root."""
    gambles = list(actions.values())
    x = (1 + float(max(map(oracle.root, gambles)))) / 2
    tail = gambles[1]
    roots = np.roots(
        [float(tail.get(k, 0) - (k == 0)) for k in range(max(tail), min(tail) - 1, -1)]
    )
    tail_rate = 1 - np.prod(1 - roots[np.abs(roots) < 0.999] / x).real
    rate = max(tail_rate, *(sum(p * x**payoff for payoff, p in g.items()) for g in gambles))
    assert rate < 1

    window = window_of(actions)
    start = np.zeros(window.walk.depth + SIZE + window.walk.rise)
    exact = least_ruin(actions, SIZE + window.walk.rise)
    scale = x ** np.arange(1, len(exact) + 1)
    sweeps = islice(methods.iterates(window, start), 200)
    errors = [np.abs((exact - ruin_of(window, values)) / scale).max() for values in sweeps]
    assert errors[2] > 1e-6 > 1e-12 > errors[-1]
    assert all(later <= rate * earlier + 1e-14 for earlier, later in pairwise(errors))
