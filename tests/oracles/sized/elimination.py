"""Linear systems on Markov chains, solved by eliminating one state after another."""

from collections import defaultdict
from typing import NamedTuple


class Closed(NamedTuple):
    """The closed class that holds this state."""

    state: object


def eliminate(terms):
    """Solve {state: [(target, weight)]} for each state's weights on the targets that are no state.

    A target may be an exit, or a running total such as "reward". A state that returns to itself
    with weight 1 or more becomes the exit `Closed(state)`. The second result holds, for each of
    these, the totals of one such round trip.
    """
    rows, trips = {state: defaultdict(int) for state in terms}, {}
    for state, row in rows.items():
        for target, weight in terms[state]:
            row[target] += weight
    for state, row in rows.items():
        loop = row.pop(state, 0)
        if loop >= 1:
            trips[Closed(state)] = row.copy()
            row.clear()
            row[Closed(state)] = 1
        elif loop:
            for target in row:
                row[target] /= 1 - loop
        for other in rows.values():
            if share := other.pop(state, 0):
                for target, weight in row.items():
                    other[target] += share * weight
    return rows, trips


def successors(problem, state):
    return [after for outcomes in problem.moves[state].values() for after, _, _ in outcomes]


def cycle_through(problem, state):
    """The states that this one leads to and that lead back to it. Empty if it is on no cycle."""
    later = problem.reachable(dict.fromkeys(successors(problem, state)))
    if state not in later:
        return []
    return [other for other in later if state in problem.reachable([other])]


def has_cycle(problem):
    """Whether the start leads to a cycle."""
    left = set(problem.reachable(problem.start))
    while last := {state for state in left if left.isdisjoint(successors(problem, state))}:
        left -= last
    return bool(left)
