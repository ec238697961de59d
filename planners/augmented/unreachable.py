"""Setting to 0 the rewards that no episode can collect, so that they do not affect the grid."""

from dataclasses import replace

import numpy as np

from planners.core.graph import all_pairs, reachable
from planners.model.arrays import Bools
from planners.model.indexed import IndexedMDP
from planners.model.table import Table


def has_both_signs(process: IndexedMDP) -> bool:
    least, greatest = process.table.reward_range
    return bool(np.any(least < 0) and np.any(greatest > 0))


def without_unreachable_rewards(process: IndexedMDP) -> IndexedMDP:
    """The process with unreachable states paying nothing, where that helps. Else the same one."""
    is_mixed = process.is_infinite_undiscounted and has_both_signs(process)
    if process.stages or not (is_mixed or process.usual_size < process.largest_size):
        return process
    is_reached = reachable(process.table, process.start > 0, all_pairs(process.table))
    quiet = replace(
        process,
        table=_paying_only(process.table, is_reached),
        final=np.where(is_reached, process.final, 0.0),
    )
    helps = quiet.largest_size < process.largest_size or (is_mixed and not has_both_signs(quiet))
    return quiet if helps else process


def _paying_only(table: Table, states: Bools) -> Table:
    """Other states keep their actions, which all stay in place and pay 0."""
    is_kept = states[table.pair_state]
    idle = np.unique(table.pair_state[~is_kept])
    is_used = np.zeros(table.lottery_count, dtype=bool)
    is_used[table.pair_lottery[is_kept]] = True
    own_lottery = table.lottery_count + np.searchsorted(idle, table.pair_state)
    zeros, signals = np.zeros(len(idle)), table.outcome_signals
    return replace(
        table,
        pair_reward=np.where(is_kept, table.pair_reward, 0.0),
        pair_lottery=np.where(is_kept, table.pair_lottery, own_lottery),
        lottery_start=np.append(
            table.lottery_start, table.lottery_start[-1] + 1 + np.arange(len(idle))
        ),
        outcome_state=np.append(table.outcome_state, idle),
        outcome_probability=np.append(table.outcome_probability, zeros + 1),
        outcome_reward=np.append(table.outcome_reward * is_used[table.outcome_lottery], zeros),
        outcome_signals={name: np.append(column, zeros) for name, column in signals.items()},
    )
