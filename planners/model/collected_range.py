"""The range of the discounted reward so far, which differs from that of the whole return.

most(s) = max(0, max over actions and outcomes of reward + discount * most(next state))
"""

import math

import numpy as np

from planners.model.arrays import Floats
from planners.model.budget import SURVEY_WORK, survey_sweeps
from planners.model.indexed import IndexedMDP
from planners.model.lattice import snap
from planners.model.value_iteration import value_iteration


def collected_range(process: IndexedMDP) -> tuple[float, float]:
    """Bounds at every step of every episode: exact where that is cheap, and maybe infinite."""
    return -_most(process, -1.0) + 0.0, _most(process, 1.0)


def _most(process: IndexedMDP, sign: float) -> float:
    table, discount, horizon = process.table, process.discount, process.horizon
    sure, further = sign * table.pair_reward, sign * table.outcome_reward
    sweeps = max(10, survey_sweeps(SURVEY_WORK, table.size))
    if process.is_infinite_undiscounted:
        # A path that still gains after visiting every state has a cycle.
        sweeps = min(sweeps, table.state_count + 1)
    nothing = np.zeros(table.state_count)

    def backup(most: Floats) -> Floats:
        ahead = table.over_outcomes(np.maximum, further + discount * most[table.outcome_state])
        best = snap(table.over_pairs(np.maximum, sure + ahead, nothing), process.return_scale)
        return np.maximum(best, 0)

    last, has_converged = value_iteration(backup, nothing, min(sweeps, horizon or sweeps))
    if has_converged or last.number == horizon:
        return float(last.values[process.start > 0].max())
    span = min(horizon or math.inf, 1 / (1 - discount) if discount < 1 else math.inf)
    return span * float((sign * table.reward_range[int(sign > 0)]).max())
