"""Gaussian elimination without a subtraction (Grassmann, Taksar and Heyman), on sparse rows.

It solves, for every state s,

    (exits[s] + sum of links[s][t]) * x[s] = right[s] + sum of links[s][t] * x[t]

where t runs over the other states. A link from a state to itself would stand on both sides, so it
is left out. Nothing is then ever taken from 1, and the rarest exit keeps its relative accuracy.
The numbers may be of any type with arithmetic: floats, FLINT's rationals or its intervals.
"""

import heapq
from collections.abc import Mapping
from typing import Any

from planners.model.budget import PYTHON_OPERATION, Budget


class Elimination:
    """The factors of one system. Every state must lead to one whose exit is positive.

    `links` has a row for each state, and none of its targets lacks one. States go in the order
    that adds the fewest links (Markowitz), so a graph without cycles adds none.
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
        exits, sources = dict(exits), {state: set[int]() for state in rows}
        for state, row in rows.items():
            for target in row:
                sources[target].add(state)

        def fill(state: int) -> int:
            return len(rows[state]) * len(sources[state])

        # For each state in turn: its links and its total, and the weight of each link to it.
        self._steps: list[tuple[int, dict[int, Any], Any, dict[int, Any]]] = []
        waiting = [(fill(state), state) for state in rows]
        heapq.heapify(waiting)
        while waiting:
            listed, state = heapq.heappop(waiting)
            if state not in rows or listed != fill(state):
                continue
            row, users = rows.pop(state), sorted(sources.pop(state))
            if budget is not None:
                budget.spend(2 * (len(row) + 2) * (len(users) + 2) * operation_cost)
            total, shares = sum(row.values(), exits[state]), {}
            for target in row:
                sources[target].discard(state)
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
            for neighbour in (*users, *row):
                heapq.heappush(waiting, (fill(neighbour), neighbour))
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
