"""Bad input gets a ValueError that names it."""

import math

import pytest

from planners import MDP, threshold_curves

ROWS = [("up", "run", "up", 0.5, 1), ("up", "run", "down", 0.5, 1)]
INFINITE, FINITE = MDP.from_rows(ROWS), MDP.from_rows(ROWS, horizon=3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((ROWS, 5), "MDP"),
        ((INFINITE, math.nan), "up_to"),
        ((INFINITE, "high"), "up_to"),
        ((INFINITE, 5, "no"), "strict"),
        ((INFINITE, 5, True, {"up": "fly"}), "fly"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        threshold_curves(*arguments)


@pytest.mark.parametrize("method", ["probability", "best_actions", "bounds"])
@pytest.mark.parametrize(
    ("model", "query", "cause"),
    [
        (INFINITE, ("sideways", 1), "sideways"),
        (INFINITE, ("up", math.nan), "level"),
        (INFINITE, ("up", "high"), "level"),
        (INFINITE, ("up", 5.5), "up_to"),
        (FINITE, ("up", 1, 4), "step"),
        (FINITE, ("up", 1, -1), "step"),
        (FINITE, ("up", 1, 0.5), "step"),
    ],
)
def test_bad_queries_are_named(method, model, query, cause):
    with pytest.raises(ValueError, match=cause):
        getattr(threshold_curves(model, 5), method)(*query)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [((6,), "up_to"), ((math.nan,), "up_to"), ((5, -0.1), "epsilon"), ((5, math.nan), "epsilon")],
)
def test_a_uniform_policy_is_not_promised_beyond_what_was_computed(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        threshold_curves(INFINITE, 5).uniform_policy(*arguments)
