"""Filling a table of V by need and state, where rewards move the need only one way.

V at one need depends on rows that are already known, and on itself only through *free* moves,
which pay nothing. Where those form cycles, each row is a small problem of total reward, in which
staying for ever keeps what has been collected.
"""

from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from planners.core.backups import EXACT, tie_over
from planners.core.certified import NEGLIGIBLE, CertifiedSolver
from planners.core.graph import all_pairs, end_components, reach_surely
from planners.core.policy_iteration import stay_where_stopped
from planners.core.stopping import StoppingProblem
from planners.lattice.endless_kernels import Walk, fill_padded_rows, fill_pairs, fill_rows
from planners.model.arrays import Bools, Floats, Ints, owners_of, starts_of
from planners.model.budget import QUICK_WORK
from planners.model.numbers import TINY
from planners.model.table import Moves, Table

_MOVE_WORK = 4  # Moves here are gathered one by one, and cost more than a vectorised product.
_SOLVE_WORK = 3e6  # The fixed cost of policy iteration at one need.
_ROW_ACCURACY = 1e-12  # Floats can usually prove this much.


def row_work(table: Table, moves: Moves, is_free: Bools) -> float:
    """About the multiplications that one row costs."""
    work = _MOVE_WORK * (len(moves.state) + table.size)
    has_cycles = _order(table, moves.owner, moves.state, is_free) is None
    return 30 * work + _SOLVE_WORK if has_cycles else work


def fill(
    table: Table, walk: Walk, if_resting: Floats, favourite: Ints, values: Floats
) -> tuple[np.ndarray, float]:
    """Fill in the acting states' columns of `values`.

    Returns the pairs chosen, and a bound on the values' error, which is 0 where they are exact.
    """
    choices, owner = np.full(values.shape, -1, dtype=np.int32), owners_of(walk.move_start)
    is_free = walk.move_distance == 0
    order = _order(table, owner, walk.move_state, is_free)
    if order is None:
        return choices, _fill_with_cycles(table, walk, if_resting, values, choices)
    # A free move back to the same state only repeats the draw.
    leaves = ~is_free | (walk.move_state != table.pair_state[owner])
    leaving = np.bincount(owner, walk.move_probability * leaves)
    stays = np.bincount(owner, ~leaves) > 0
    walk = _keeping(walk, leaves, 1 / np.where(stays & (leaving > 0), leaving, 1))
    farthest, tie = int(walk.move_distance.max(initial=0)), tie_over(len(values))
    is_long = not is_free.any() and len(walk.earlier) == 0 and len(values) > 4 * farthest + 50
    padded = _padded(table, walk, favourite, farthest) if is_long else None
    stride = max(1, int(QUICK_WORK / _MOVE_WORK / (len(owner) + table.size)))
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


def _padded(table: Table, walk: Walk, favourite: Ints, farthest: int) -> tuple[Any, ...] | None:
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


def _keeping(walk: Walk, kept: Bools, repeats: Floats) -> Walk:
    """The kept moves, where each pair is drawn `repeats` times on average."""
    owner = owners_of(walk.move_start)
    return walk._replace(
        pair_bonus=walk.pair_bonus * repeats,
        move_start=starts_of(np.bincount(owner[kept], minlength=len(repeats))),
        move_state=walk.move_state[kept],
        move_probability=(walk.move_probability * repeats[owner])[kept],
        move_distance=walk.move_distance[kept],
    )


def _fill_with_cycles(
    table: Table, walk: Walk, if_resting: Floats, values: Floats, choices: np.ndarray
) -> float:
    free, paid = _free_moves(table, walk), np.empty(table.pair_count)
    walk = _keeping(walk, walk.move_distance > 0, np.ones(table.pair_count))
    rests, known = end_components(free, walk.pair_bonus == 0), np.zeros(0, dtype=bool)
    can_cycle = bool(end_components(free, all_pairs(free)).inside.any())
    # Each row passes its error on to the later ones.
    solver, error, relative_error = CertifiedSolver(free), 0.0, 0.0
    accuracy = max(EXACT / max(len(values), 1), _ROW_ACCURACY)
    for row in range(len(values)):
        fill_pairs(walk, values, row, paid)
        stops = np.where(rests.members, if_resting[row], np.append(values[row], 0))
        can_stop = (free.terminal | rests.members) & (stops > -np.inf)
        # Whatever risks minus infinity is ruled out on the graph, anew only when that changes.
        if not np.array_equal(known, known := np.append(can_stop, paid > -np.inf)):
            is_able, allowed, pairs = reach_surely(free, can_stop, paid > -np.inf)
        problem = StoppingProblem(
            table=free,
            reward=np.where(allowed, paid, 0),
            stop=np.where(can_stop, stops, 0),
            allowed=allowed,
            first_policy=np.where(can_stop, -1, pairs),
            can_cycle=can_cycle,
            free=rests,
        )
        found = solver.solve(problem, accuracy)
        best, pairs = found.values, found.pairs
        error += float(found.error.max())
        share = float((found.error / (np.abs(best) + NEGLIGIBLE)).max())
        relative_error += min(share, accuracy) if found.is_exact else np.inf
        best = np.where((best < 0) & (best > -TINY), -TINY, best)
        values[row] = np.where(is_able, best, -np.inf)[:-1]
        chosen = stay_where_stopped(free, pairs, rests)
        choices[row] = np.where(is_able | free.terminal, chosen, free.pair_start[:-1])[:-1]
    return 0.0 if relative_error <= 5 * EXACT else error


def _free_moves(table: Table, walk: Walk) -> Table:
    """The table's pairs, with every paid move sent to one more state, which is terminal."""
    return Table(
        pair_start=np.append(table.pair_start, table.pair_count),
        pair_action=table.pair_action,
        pair_reward=np.zeros(table.pair_count),
        pair_lottery=np.arange(table.pair_count),
        lottery_start=walk.move_start,
        outcome_state=np.where(walk.move_distance == 0, walk.move_state, table.state_count),
        outcome_probability=walk.move_probability,
        outcome_reward=np.zeros(len(walk.move_state)),
    )
