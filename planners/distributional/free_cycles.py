"""A chain without its cycles of moves that pay nothing.

Without a horizon or a discount, the time spent in such a cycle does not change the return. So each
of its states goes straight to the move by which the cycle is left, however rare that is.
"""

import decimal
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from planners.core.elimination import Elimination
from planners.model.arrays import starts_of
from planners.model.budget import (
    DEFAULT_WORK,
    PYTHON_OPERATION,
    QUICK_WORK,
    Budget,
    memory_limit,
    require_memory,
)
from planners.model.cycles import on_cycles
from planners.model.numbers import TINY
from planners.model.table import Table

_RARE = 1e-4  # Stepping through a cycle with so rare a move would take long.
# Decimals, unlike floats, hold the product of any number of rare moves.
_ARITHMETIC = decimal.Context(prec=24, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)


class _Exits:
    """A sparse vector: the probability of each (next state, reward) by which a cycle is left."""

    def __init__(self, chances: dict[tuple[int, float], Decimal], budget: Budget) -> None:
        budget.spend(PYTHON_OPERATION * len(chances))
        self.chances, self._budget = chances, budget

    def __add__(self, other: "_Exits") -> "_Exits":
        total = self.chances.copy()
        for move, chance in other.chances.items():
            total[move] = total.get(move, 0) + chance
        return _Exits(total, self._budget)

    def __rmul__(self, factor: Decimal) -> "_Exits":
        return _Exits({move: factor * own for move, own in self.chances.items()}, self._budget)

    def __truediv__(self, divisor: Decimal) -> "_Exits":
        return (1 / divisor) * self


def without_free_cycles(table: Table) -> tuple[Table, bool]:
    """The table, and whether it leaves out moves too rare for floats. May raise TooLargeError.

    It has one pair for each acting state, and every cycle can be left.
    """
    pairs = np.arange(table.pair_count)
    require_memory(150 * table.move_count(pairs), "Removing cycles", "Add a horizon.")
    moves = table.moves(pairs)
    source = table.pair_state[moves.owner]
    is_link = on_cycles(table.state_count, source, moves.state, moves.reward == 0)
    if not is_link.any():
        return table, False
    is_replaced = np.isin(source, source[is_link])
    work = DEFAULT_WORK if moves.probability[is_replaced].min() < _RARE else QUICK_WORK
    columns = (source, moves.state, moves.reward, moves.probability)
    # An operation adds at most one entry, which takes fewer bytes than the operation takes work.
    budget = Budget(min(work, memory_limit()))
    found = _ways_out(*(own[is_replaced].tolist() for own in (*columns, is_link)), budget=budget)
    is_held = found[:, 3] >= TINY
    source, target, reward, probability = (
        np.append(old[~is_replaced], new.astype(old.dtype))
        for old, new in zip(columns, found[is_held].T, strict=True)
    )
    order = np.argsort(source, kind="stable")
    result = replace(
        table,
        pair_reward=np.zeros(table.pair_count),
        pair_lottery=np.arange(table.pair_count),
        lottery_start=starts_of(np.bincount(source)[table.acting]),
        outcome_state=target[order],
        outcome_probability=probability[order],
        outcome_reward=reward[order],
        outcome_signals={},
        source=None,
    )
    return result, not is_held.all()


def _ways_out(*columns: list[Any], budget: Budget) -> np.ndarray:
    """Rows (state, next state, reward, probability), from moves that say if they are links."""
    links: dict[int, dict[Any, Decimal]] = {state: {} for state in columns[0]}
    exits: dict[int, dict[Any, Decimal]] = {state: {} for state in links}
    with decimal.localcontext(_ARITHMETIC):
        for state, target, reward, probability, is_link in zip(*columns, strict=True):
            row, key = (links[state], target) if is_link else (exits[state], (target, reward))
            row[key] = row.get(key, 0) + Decimal(probability)
        totals = {state: sum(row.values(), Decimal(0)) for state, row in exits.items()}
        solution = Elimination(links, totals, budget).solve(
            {state: _Exits(row, budget) for state, row in exits.items()}
        )
    return np.array(
        [
            (state, *move, float(chance))
            for state, own in solution.items()
            for move, chance in own.chances.items()
        ]
    )
