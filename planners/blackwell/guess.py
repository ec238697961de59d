"""A first policy from floats. It saves exact steps, and no result depends on it."""

import numpy as np

from planners.model.indexed import IndexedMDP

_DISCOUNT = 1 - 1e-7


def farsighted_pairs(process: IndexedMDP) -> list[int]:
    """The pair of each acting state after policy iteration at a discount near 1."""
    table, acting = process.table, process.table.acting
    ending = np.where(table.terminal, process.final, 0)
    size = max(np.abs(table.mean_reward).max(), np.abs(ending).max()) or 1
    rewards, ending = table.mean_reward / size, ending / size
    position = np.cumsum(~table.terminal) - 1
    values, pairs = ending.copy(), table.pair_start[acting]
    rewards_and_endings = rewards + _DISCOUNT * table.expect(ending[table.outcome_state])
    for _ in range(2 * len(acting)):
        moves, system = table.moves(pairs), np.eye(len(acting))
        stays = ~table.terminal[moves.state]
        entries = moves.owner[stays], position[moves.state[stays]]
        np.subtract.at(system, entries, _DISCOUNT * moves.probability[stays])
        values[acting] = np.linalg.solve(system, rewards_and_endings[pairs])
        worth = rewards + _DISCOUNT * table.expect(values[table.outcome_state])
        best = table.over_pairs(np.maximum, worth, ending)
        gains = best[acting] - worth[pairs] > 1e-13 * np.abs(values).max()
        if not gains.any():
            break
        pairs = np.where(gains, table.first_pairs(worth == best[table.pair_state])[acting], pairs)
    return list(pairs.tolist())
