"""Filling a table of V by target and state, where rewards move the target only one way.

V at one target depends on rows that are already known, and on itself only through *free* moves,
which pay nothing. Where those form cycles, each row is a small problem of total reward, in which
staying for ever keeps what has been collected.
"""

from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from planners.augmented.cyclic_rows import RARE, fill_with_cycles
from planners.augmented.infinite_horizon_kernels import RowMoves, fill_padded_rows, fill_rows
from planners.core.bellman import tie_over
from planners.model.arrays import Bools, Floats, Ints, owners_of
from planners.model.budget import GRID_STEP_WORK, QUICK_WORK
from planners.model.table import Moves, Table

_GATHER = 4  # Moves here are gathered one by one, and cost more than a vectorised product.


def row_work(table: Table, moves: Moves, is_free: Bools) -> float:
    """About the multiplications that one row costs."""
    work = _GATHER * (len(moves.state) + table.size)
    has_cycles = _order(table, moves.owner, moves.state, is_free) is None
    return 30 * work + 3 * GRID_STEP_WORK if has_cycles else work


def fill(
    table: Table, walk: RowMoves, if_resting: Floats, favourite: Ints, values: Floats
) -> tuple[np.ndarray, float]:
    """Fill in the acting states' columns of `values`.

    Returns the pairs chosen, and the values' relative error, which is 0 where they are exact.
    """
    choices, owner = np.full(values.shape, -1, dtype=np.int32), owners_of(walk.move_start)
    is_free = walk.move_distance == 0
    order = _order(table, owner, walk.move_state, is_free)
    # A free move back to the same state only repeats the draw.
    leaves = ~is_free | (walk.move_state != table.pair_state[owner])
    leaving = np.bincount(owner, walk.move_probability * leaves)
    stays = np.bincount(owner, ~leaves) > 0
    if order is None or np.any(stays & (leaving > 0) & (leaving < RARE)):
        return choices, fill_with_cycles(table, walk, if_resting, values, choices)
    walk = walk.keeping(leaves, 1 / np.where(stays & (leaving > 0), leaving, 1))
    farthest, tie = int(walk.move_distance.max(initial=0)), tie_over(len(values))
    is_long = not is_free.any() and len(walk.earlier) == 0 and len(values) > 4 * farthest + 50
    padded = _padded(table, walk, favourite, farthest) if is_long else None
    stride = max(1, int(QUICK_WORK / _GATHER / (len(owner) + table.size)))
    plain_rows, ways = (
        farthest if padded else len(values),
        (order, table.pair_start, if_resting, favourite, tie),
    )
    for row in range(0, plain_rows, stride):
        fill_rows(walk, row, min(row + stride, plain_rows), *ways, values, choices)
    for row in range(plain_rows, len(values), stride):
        assert padded is not None
        end = min(row + stride, len(values))
        fill_padded_rows(row, end, farthest, tie, values.reshape(-1), choices, *padded)
    return choices, 0.0


def _padded(table: Table, walk: RowMoves, favourite: Ints, farthest: int) -> tuple[Any, ...] | None:
    """The arrays of `fill_padded_rows`, unless padding would more than double the work."""
    states, sizes, count = table.acting, np.diff(walk.move_start), table.state_count
    first, counts = table.pair_start[states], np.diff(table.pair_start)[states]
    turns, slots = int(counts.max(initial=0)), int(sizes.max(initial=0))
    is_wasteful = turns * slots * len(states) > 2 * sizes.sum()
    if is_wasteful or len(states) < 16 or (farthest + 1) * count >= 2**32:
        return None
    pairs = first + (favourite[states] - first + np.arange(turns)[:, None]) % counts
    # A lottery is padded by splitting its last move into equal shares.
    own, slot = sizes[pairs][:, None], np.arange(slots)[:, None]
    moves = walk.move_start[pairs][:, None] + np.minimum(slot, own - 1)
    chance = walk.move_probability[moves] / np.where(slot < own - 1, 1, slots - own + 1)
    back = (farthest - walk.move_distance[moves]) * count + walk.move_state[moves]
    scratch = np.empty((2, len(states))), np.empty(len(states), dtype=np.int32)
    return (
        states,
        pairs.astype(np.int32),
        walk.pair_bonus[pairs],
        chance,
        back.astype(np.uint32),
        *scratch,
    )


def _order(table: Table, pairs: Ints, targets: Ints, is_free: Bools) -> Ints | None:
    """The acting states, each after the others that it reaches by free moves, if possible."""
    sources = table.pair_state[pairs]
    is_link = is_free & (sources != targets) & ~table.terminal[targets]
    sorter: TopologicalSorter[int] = TopologicalSorter()
    for state, ahead in zip(sources[is_link].tolist(), targets[is_link].tolist(), strict=True):
        sorter.add(state, ahead)
    try:
        linked = np.fromiter(sorter.static_order(), np.int64)
    except CycleError:
        return None
    return np.append(linked, np.setdiff1d(table.acting, linked))
