"""Improving a policy by passing each gain back to the states that lead to it.

A round of policy iteration may carry good news only one state along a chain. This carries it all
the way, for the cost of a few sweeps.
"""

import numpy as np

from planners.core.compiled import kernel
from planners.core.graph import ways_back
from planners.model.arrays import Bools, Floats, Ints
from planners.model.table import Table

_SWEEPS = 30


def prioritized_sweeping(
    table: Table,
    reward: Floats,
    discount: float,
    allowed: Bools,
    least_gain: float,
    values: Floats,
    pairs: Ints,
) -> Ints:
    """Improve `pairs`, which achieve at least `values`. `least_gain` is relative."""
    values, pairs = values.copy(), pairs.copy()
    outcomes = (table.lottery_start, table.outcome_state, discount * table.outcome_probability)
    choices = (table.pair_state, reward, allowed)
    _propagate_gains(
        outcomes, choices, ways_back(table), least_gain, _SWEEPS * table.size, values, pairs
    )
    return pairs


@kernel
def _propagate_gains(
    outcomes: tuple[Ints, Ints, Floats],
    choices: tuple[Ints, Floats, Bools],
    back: tuple[Ints, Ints, Ints, Ints],
    least_gain: float,
    budget: int,
    values: Floats,
    pairs: Ints,
) -> None:
    lottery_start, outcome_state, weight = outcomes
    pair_state, reward, allowed = choices
    source_start, source_lottery, user_start, user_pair = back
    count = len(lottery_start) - 1
    queue, is_queued, head, tail = np.arange(count), np.ones(count, dtype=np.bool_), 0, count
    while head < tail and budget > 0:
        lottery = queue[head % count]
        head, is_queued[lottery] = head + 1, False
        ahead, size = 0.0, 0.0
        for outcome in range(lottery_start[lottery], lottery_start[lottery + 1]):
            share = weight[outcome] * values[outcome_state[outcome]]
            ahead, size, budget = ahead + share, size + abs(share), budget - 1
        for pair in user_pair[user_start[lottery] : user_start[lottery + 1]]:
            state, value, budget = pair_state[pair], reward[pair] + ahead, budget - 1
            noise = least_gain * (size + abs(reward[pair])) + 1e-300
            if allowed[pair] and value - values[state] > noise:
                values[state], pairs[state] = value, pair
                for source in source_lottery[source_start[state] : source_start[state + 1]]:
                    budget -= 1
                    if not is_queued[source]:
                        queue[tail % count], is_queued[source] = source, True
                        tail += 1
