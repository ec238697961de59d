"""Filling the rows of V where moves that pay nothing form cycles.

Each row is then a stopping problem on the free moves. A paid move leads to a row that is already
known, and so ends it. Staying for ever keeps what has been collected.
"""

from functools import partial

import numpy as np

from planners.augmented.infinite_horizon_kernels import RowMoves, fill_pairs
from planners.core.bellman import EXACT
from planners.core.certified import NEGLIGIBLE, CertifiedSolver
from planners.core.graph import all_pairs, approach, end_components, reach_surely
from planners.core.policy_iteration import stay_where_stopped
from planners.core.stopping import StoppingProblem
from planners.model.arrays import Bools, Floats, items_of
from planners.model.exact import exact_entries
from planners.model.numbers import TINY
from planners.model.table import Table

RARE = 1e-40  # Times a small value, a smaller probability could underflow.
_ROW_ACCURACY = 1e-12  # Floats can usually prove this much.


def fill_with_cycles(
    table: Table, walk: RowMoves, if_resting: Floats, values: Floats, choices: np.ndarray
) -> float:
    """Fill in `values` and `choices`. Returns their relative error, or 0 where they are exact."""
    count, is_paid = table.state_count, walk.move_distance > 0
    is_rare = is_paid & (walk.move_probability < RARE)
    free = _free_moves(table, walk, is_rare)
    usual, rare = walk.keeping(is_paid & ~is_rare, np.ones(table.pair_count)), _sure(walk, is_rare)
    paid, after_rare = np.empty(table.pair_count), np.empty(np.count_nonzero(is_rare))
    rests, known = end_components(free, walk.pair_bonus == 0), np.zeros(0, dtype=bool)
    can_cycle = bool(end_components(free, all_pairs(free)).inside.any())
    # Each row passes its error on to the later ones.
    solver, error = CertifiedSolver(free), 0.0
    accuracy = max(EXACT / max(len(values), 1), _ROW_ACCURACY)
    for row in range(len(values)):
        fill_pairs(usual, values, row, paid)
        fill_pairs(rare, values, row, after_rare)
        stops = np.where(rests.members, if_resting[row], np.hstack([values[row], 0, after_rare]))
        can_stop = (free.terminal | rests.members) & (stops > -np.inf)
        # Whatever risks minus infinity is ruled out on the graph, anew only when that changes.
        if not np.array_equal(known, known := np.append(can_stop, paid > -np.inf)):
            is_able, allowed, pairs = reach_surely(free, can_stop, paid > -np.inf)
        # A bonus is infinite in a state that gains for ever, and in all that can reach one.
        gains = (free.first_pairs(allowed & (paid == np.inf)) >= 0) | (stops == np.inf)
        if gains.any():
            gains = approach(free, gains, allowed)[0]
        is_open = allowed & ~gains[free.pair_state]
        problem = StoppingProblem(
            table=free,
            reward=np.where(is_open, paid, 0),
            stop=np.where(can_stop & ~gains, stops, 0),
            allowed=is_open,
            first_policy=np.where(can_stop | gains, -1, pairs),
            can_cycle=can_cycle,
            free=rests,
        )
        found = solver.solve(problem, accuracy)
        best, pairs = np.where(gains, np.inf, found.values), np.where(gains, pairs, found.pairs)
        with np.errstate(over="ignore"):
            share = float((found.error / (np.abs(best) + NEGLIGIBLE)).max())
        error += min(share, accuracy) if found.is_exact else share
        best = np.where((best < 0) & (best > -TINY), -TINY, best)
        values[row] = np.where(is_able, best, -np.inf)[:count]
        chosen = stay_where_stopped(free, pairs, rests)
        choices[row] = np.where(is_able | free.terminal, chosen, free.pair_start[:-1])[:count]
    return 0.0 if error <= 5 * EXACT else error


def _free_moves(table: Table, walk: RowMoves, is_rare: Bools) -> Table:
    """The table's pairs, with paid moves sent to new states, which are terminal.

    Most share the first. A rare one has its own, so that its probability multiplies nothing yet.
    """
    ends = table.state_count + np.cumsum(is_rare) * is_rare
    outcomes = items_of(table.lottery_start, table.pair_lottery)[1]
    return Table(
        pair_start=np.pad(table.pair_start, (0, 1 + int(is_rare.sum())), mode="edge"),
        pair_action=table.pair_action,
        pair_reward=np.zeros(table.pair_count),
        pair_lottery=np.arange(table.pair_count),
        lottery_start=walk.move_start,
        outcome_state=np.where(walk.move_distance == 0, walk.move_state, ends),
        outcome_probability=walk.move_probability,
        outcome_reward=np.zeros(len(walk.move_state)),
        source=partial(exact_entries, table, outcomes[:0], outcomes),  # For its probabilities.
    )


def _sure(walk: RowMoves, moves: Bools) -> RowMoves:
    """A pair for each of these moves, which makes it for sure."""
    count = np.count_nonzero(moves)
    return walk._replace(
        pair_bonus=np.zeros(count),
        move_start=np.arange(count + 1),
        move_state=walk.move_state[moves],
        move_probability=np.ones(count),
        move_distance=walk.move_distance[moves],
    )
