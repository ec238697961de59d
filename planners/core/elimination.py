"""Gaussian elimination without a subtraction (Grassmann, Taksar and Heyman), on sparse rows.

It evaluates a Markov chain. For every state s,

    (exits[s] + sum of links[s][t]) * x[s] = right[s] + sum of links[s][t] * x[t]

where t runs over the other states. A link from a state to itself would stand on both sides, so it
is left out. Nothing is then ever taken from 1, and the rarest exit keeps its relative accuracy.
The numbers may be of any type with arithmetic: floats, FLINT's rationals or its intervals.
"""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from planners.model.budget import PYTHON_OPERATION, Budget

Row = dict[int, Any]  # The weight of each next state.


class Elimination:
    """The factors of one system. Every state must lead to one whose exit is positive.

    `links` has a row for each state, and none of its targets lacks one.
    """

    def __init__(
        self,
        links: Mapping[int, Mapping[int, Any]],
        exits: Mapping[int, Any],
        budget: Budget | None = None,
        operation_cost: float = PYTHON_OPERATION,
    ) -> None:
        rows = {
            state: {target: weight for target, weight in row.items() if target != state}
            for state, row in links.items()
        }
        exits, sources = dict(exits), sources_of(rows)
        # For each state in turn: its links and its total, and the weight of each link to it.
        self._steps: list[tuple[int, Row, Any, Row]] = []
        for state, row, users in markowitz_order(rows, sources):
            if budget is not None:
                budget.spend(2 * (len(row) + 2) * (len(users) + 2) * operation_cost)
            total, shares = sum(row.values(), exits[state]), {}
            for user in users:
                own = rows[user]
                share = shares[user] = own.pop(state) / total
                exits[user] = exits[user] + share * exits[state]
                for target, weight in row.items():
                    if target in own:
                        own[target] = own[target] + share * weight
                    elif target != user:
                        own[target] = share * weight
                        sources[target].add(user)
            self._steps.append((state, row, total, shares))

    def solve(self, right: Mapping[int, Any]) -> dict[int, Any]:
        """x, by state."""
        solution = dict(right)
        for state, _, _, shares in self._steps:
            for user, share in shares.items():
                solution[user] = solution[user] + share * solution[state]
        for state, row, total, _ in reversed(self._steps):
            ahead = (weight * solution[target] for target, weight in row.items())
            solution[state] = sum(ahead, solution[state]) / total
        return solution


class AbsorbingChain:
    """Solves x[s] = reward[s] + sum of rows[s][t] * x[t]. A state without a row is absorbing.

    Each row sums to 1 - leak, where the leak is 1 - discount.
    """

    def __init__(self, rows: Mapping[int, Row], leak: Any, budget: Budget, cost: float) -> None:
        links = {s: {t: p for t, p in row.items() if t in rows} for s, row in rows.items()}
        self._ends = {s: {t: p for t, p in row.items() if t not in rows} for s, row in rows.items()}
        exits = {state: sum(ends.values(), leak) for state, ends in self._ends.items()}
        self.factors = Elimination(links, exits, budget, cost)

    def totals(self, reward: Mapping[int, Any], at_end: Sequence[Any]) -> list[Any]:
        """x for every state. That of an absorbing state is its entry of `at_end`."""
        right = {
            state: sum((p * at_end[target] for target, p in ends.items()), reward[state])
            for state, ends in self._ends.items()
        }
        solution = self.factors.solve(right)
        return [solution.get(state, end) for state, end in enumerate(at_end)]


def sources_of(rows: Mapping[int, Row]) -> dict[int, set[int]]:
    """For each state, the states that link to it."""
    sources = {state: set[int]() for state in rows}
    for state, row in rows.items():
        for target in row:
            sources[target].add(state)
    return sources


def markowitz_order(
    rows: dict[int, Row], sources: dict[int, set[int]]
) -> Iterator[tuple[int, Row, list[int]]]:
    """Remove each state in turn, and yield it with its row and the other states that link to it.

    The next state is the one whose elimination can add the fewest links, so a graph without cycles
    adds none. The caller substitutes the row, and enters each new link in `rows` and `sources`.
    """

    def fill(state: int) -> int:
        return len(rows[state]) * len(sources[state])

    waiting = sorted((fill(state), state) for state in rows)
    while waiting:
        listed, state = heapq.heappop(waiting)
        if state not in rows or listed != fill(state):
            continue
        for target in rows[state]:
            sources[target].discard(state)
        row, users = rows.pop(state), sorted(sources.pop(state))
        yield state, row, users
        for neighbour in {*users, *row} - {state}:
            heapq.heappush(waiting, (fill(neighbour), neighbour))
