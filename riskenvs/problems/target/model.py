"""Reward before a system fails: Examples 1 and 2 of Yu, Lin and Yan (1998)."""

from fractions import Fraction
from typing import Any

from planners import MDP
from riskenvs.envs.arguments import one_of

EXIT_REWARDS: dict[int, dict[int, float]] = {1: {0: 0}, 2: {0: 0, 1: 4.5, 2: 3}}
# (state, action, reward, the percentages of moving to states 0, 1, ...)
MOVES: dict[int, list[tuple[int, str, float, tuple[int, ...]]]] = {
    1: [(1, "a", 1, (20, 80)), (1, "b", 2, (10, 90))],
    2: [
        (3, "a", 5, (15, 0, 5, 15, 15, 50)),
        (3, "b", 5, (10, 5, 5, 15, 5, 60)),
        (3, "c", 3, (5, 10, 5, 40, 30, 10)),
        (3, "d", 4.5, (0, 15, 5, 20, 50, 10)),
        (4, "a", 2.5, (0, 10, 10, 20, 20, 40)),
        (4, "b", 6, (5, 10, 5, 30, 30, 20)),
        (4, "c", 5, (10, 10, 10, 40, 10, 20)),
        (4, "d", 4, (10, 10, 10, 20, 30, 20)),
        (5, "a", 4, (10, 10, 10, 10, 20, 40)),
        (5, "b", 2.5, (10, 10, 10, 0, 40, 30)),
        (5, "c", 4, (10, 10, 10, 50, 10, 10)),
        (5, "d", 2, (10, 10, 10, 20, 40, 10)),
    ],
}


def target(*, example: int = 2, initial: Any = None) -> MDP:
    """Run a system until it first fails, and then collect that failure's exit reward."""
    example = one_of("example", example, (1, 2))
    rows = [
        (state, action, next_state, Fraction(percent, 100), reward)
        for state, action, reward, percentages in MOVES[example]
        for next_state, percent in enumerate(percentages)
    ]
    exits = EXIT_REWARDS[example]
    return MDP.from_rows(rows, initial=initial, final=exits, failure=list(exits))
