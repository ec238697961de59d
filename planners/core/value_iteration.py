"""The fixed point of a discounted backup, with proved bounds.

For a monotone backup B with B(v + c) = B(v) + discount * c, and the change d = B(v) - v,

    B(v) + min(d) * discount / (1 - discount) <= fixed point <= B(v) + max(d) * ...

and the policy that is greedy for v achieves the lower bound (MacQueen). Each bound comes from a
backup that is rounded to its side. Further such backups keep it a bound, and tighten it.
"""

from dataclasses import replace

import numpy as np

from planners.core.bellman import Backup, OptimalValues, backward_induction
from planners.core.enclosure import EXACT, without_cancellation
from planners.model.arrays import EPSILON, Floats, Ints
from planners.model.budget import DEFAULT_WORK, sweeps_within
from planners.model.indexed import IndexedMDP


def iterate(
    process: IndexedMDP, backup: Backup, work: float = DEFAULT_WORK
) -> tuple[OptimalValues, Floats]:
    """Lower bounds with a policy that achieves them, and upper bounds, at step 0."""
    if process.horizon is not None:
        sweep = backward_induction(process, backup, process.final)
        return sweep, sweep.values[0]
    table = without_cancellation(process.table)
    sweeps = max(100, sweeps_within(work, table.size))
    values = np.where(table.terminal, process.final, 0.0)
    for count in range(sweeps):
        before = values
        values = table.over_pairs(np.maximum, backup(table, before, 0), process.final)
        change = values - before
        # Long after the start is forgotten, a value near 0 may still flicker with rounding.
        if (
            np.all(np.abs(change) <= 2 * EPSILON * np.abs(values))
            or process.discount**count < 1e-40
        ):
            break
        if np.ptp(change) <= min(4 * EPSILON * np.abs(values).max(), 1e-13 * np.abs(change).min()):
            break

    below, above = (_Bound(process, backup, values, side) for side in (-1, 1))
    for _ in range(min(sweeps // 2, 100 + 2 * count)):
        is_exact = above.values - below.values <= EXACT * np.abs(below.values)
        if is_exact.all():
            break
        below.tighten()
        above.tighten()
    # A value near 0 is measured by the rewards of its first step.
    paid = np.append(np.minimum(*np.abs(table.reward_range)), 0)[below.pairs]
    is_exact = above.values - below.values <= EXACT * (np.abs(below.values) + paid)
    values = np.clip(values + (below.leap + above.leap) / 2, below.values, above.values)
    lower, upper = (np.where(is_exact, values, bound.values) for bound in (below, above))
    return OptimalValues.stationary(table, lower, below.pairs), upper


class _Bound:
    """A bound on the fixed point: a lower one for `side` -1, and an upper one for 1."""

    def __init__(self, process: IndexedMDP, backup: Backup, guess: Floats, side: int) -> None:
        table = without_cancellation(process.table)
        self._backup, self._final = backup, process.final
        self._margin = side * EPSILON * (8 + int(np.diff(table.lottery_start).max(initial=0)))
        self._table = replace(
            table,
            pair_reward=self._rounded(table.pair_reward),
            outcome_reward=self._rounded(table.outcome_reward),
            scale=0,
        )
        after, self.pairs = self._step(guess)
        change = side * (side * self._rounded(after - guess)).max()
        reach = ~table.terminal * process.discount / float(1 - process.exact_discount)
        self.leap = reach * self._rounded(change)
        self.values: Floats = after + self.leap

    def tighten(self) -> None:
        self.values, self.pairs = self._step(self.values)

    def _step(self, values: Floats) -> tuple[Floats, Ints]:
        pair_values = self._backup(self._table, self._rounded(values), 0)
        best = self._table.over_pairs(np.maximum, pair_values, self._final)
        return best, self._table.first_pairs(pair_values == best[self._table.pair_state])

    def _rounded(self, amounts: Floats) -> Floats:
        return amounts + self._margin * np.abs(amounts)
