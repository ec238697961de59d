"""Bounds from Bellman inequalities that hold with a margin for rounding.

Let B be a backup that rises with the values, and that a constant passes through. If B(u) <= u, no
number of backups takes values below u above it, and with a discount the fixed point is below u.
Likewise a policy whose backup does not lower l is worth at least l. The inequalities are checked in
differences, v[next] - v[state], so a long episode does not multiply the rounding of v.

B may apply any such risk measure. For a plain expectation, `bellman_check.py` is sharper.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from planners.core.bellman import outcome_values
from planners.core.graph import only_pairs
from planners.core.plan import DEFAULT_GAP
from planners.core.policy_iteration import policy_iteration
from planners.model.arrays import EPSILON, Bools, Floats, Ints, starts_of
from planners.model.budget import DEFAULT_WORK, EASY_WORK, QUICK_WORK, Budget
from planners.model.errors import ModelError
from planners.model.lattice import snap
from planners.model.table import Table

EXACT_ERROR = 4e-10  # Bounds this near to a value, relatively, are reported as that value.

_ROUNDS = 12
_SIZE_SWEEPS = 30
_HUGE = 1e120  # Stands for infinity where values are subtracted.
# Relative differences under these are taken out of values and of their corrections.
_VALUE_NOISE = 1e-12
_CORRECTION_NOISE = 2e-14


@dataclass(frozen=True, kw_only=True, eq=False)
class Linearization:
    """A risk measure of every lottery, and its derivative by each outcome's amount.

    Besides the rounding of a weighted sum, a value may be off by that of a number of size `doubt`.
    """

    values: Floats
    weights: Floats
    doubt: Floats | float = 0.0


Measure = Callable[[Floats], Linearization]  # Takes what each outcome is worth.


@dataclass(frozen=True, kw_only=True, eq=False)
class Enclosure:
    """Each state's value lies from `lower` to `upper`, and `pairs` is a policy."""

    values: Floats
    lower: Floats
    upper: Floats
    pairs: Ints

    @classmethod
    def exact(cls, values: Floats, pairs: Ints) -> "Enclosure":
        return cls(values=values, lower=values, upper=values, pairs=pairs)

    @classmethod
    def around(
        cls, values: Floats, pairs: Ints, below: Floats, above: Floats, sizes: Floats
    ) -> "Enclosure":
        """Errors that are negligible beside `sizes` are dropped."""
        is_exact = np.maximum(below, above) <= EXACT_ERROR * sizes
        lower = np.where(is_exact | (below == 0), values, np.nextafter(values - below, -np.inf))
        upper = np.where(is_exact | (above == 0), values, np.nextafter(values + above, np.inf))
        return cls(values=values, lower=lower, upper=upper, pairs=pairs)

    def is_exact(self, states: Bools) -> bool:
        return bool(np.all(self.lower[states] == self.upper[states]))

    def budget_to_close(self, starts: Bools) -> Budget:
        """The work that exact arithmetic deserves: more, the less is known of the start."""
        if self.is_exact(starts):
            return Budget(QUICK_WORK)
        gap, size = self.upper[starts] - self.lower[starts], np.abs(self.values[starts])
        return Budget(EASY_WORK if np.all(gap <= DEFAULT_GAP * size) else DEFAULT_WORK)


@dataclass(frozen=True, eq=False)
class BellmanOperator:
    """The Bellman backup with a risk measure: Q = sure reward + `measure` of the outcomes."""

    table: Table
    measure: Measure
    discount: Fraction

    def linearize(self, values: Floats) -> Linearization:
        return self.measure(outcome_values(self.table, values, float(self.discount)))

    def pair_values(self, values: Floats) -> Floats:
        return self.table.pair_reward + self.linearize(values).values[self.table.pair_lottery]

    def enclose(self, values: Floats, pairs: Ints, states: Bools) -> Enclosure:
        """Bounds around a guess, on a set of states that no pair leaves.

        They hold for the best value and for that of `pairs`. Without a discount they hold for
        all further backups of `values`.
        """
        every, played = states[self.table.pair_state], only_pairs(self.table, pairs[states])
        sizes = self.reward_sizes(values, pairs)
        if self.discount < 1:
            rise = self.advantages(values, 1)[0][every].max(initial=0)
            fall = -self.advantages(values, -1)[0][played].min(initial=0)
            error = ~self.table.terminal * max(rise, fall) / float(1 - self.discount)
            if np.all(error[states] <= EXACT_ERROR * sizes[states]):
                return Enclosure.exact(values, pairs)
        below, above = self.error(values, -1, played), self.error(values, 1, every)
        return Enclosure.around(values, pairs, below, above, sizes)

    def reward_sizes(self, values: Floats, pairs: Ints) -> Floats:
        """A low estimate of the policy's total of rewards, taken without their signs."""
        table = reweighted(self.table, self.linearize(values).weights)
        paid = np.abs(table.pair_reward) + table.expect(np.abs(table.outcome_reward))
        states = np.flatnonzero(pairs >= 0)
        rows = table.lottery_matrix[table.pair_lottery[pairs[states]]] * float(self.discount)
        sizes, paid = np.abs(values), paid[pairs[states]]
        for _ in range(_SIZE_SWEEPS):
            sizes[states] = paid + rows @ sizes
        return np.maximum(sizes, np.abs(values))

    def advantages(
        self, values: Floats, side: int, correction: Floats | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Each pair's backup of values + correction, less its state's entry.

        It is rounded up for `side` 1 and down for -1. With it come its margin and the weights.
        """
        table, leak = self.table, float(1 - self.discount)
        parts = [values] if correction is None else [values, correction]
        # Pairs share lotteries, so differences go by way of each one's weightiest next state.
        weights = self.linearize(np.sum(parts, axis=0)).weights
        firsts, lottery = table.lottery_start[:-1], table.outcome_lottery
        heaviest = np.flatnonzero(weights == np.maximum.reduceat(weights, firsts)[lottery])
        via = np.zeros(table.lottery_count, dtype=np.int64)
        via[lottery[heaviest]] = table.outcome_state[heaviest]

        further, further_size = table.outcome_reward, np.abs(table.outcome_reward)
        sure, size = table.pair_reward, np.abs(table.pair_reward)
        for part in parts:
            rise = float(self.discount) * (part[table.outcome_state] - part[via][lottery])
            further, further_size = further + rise, further_size + np.abs(rise)
            ahead = part[via][table.pair_lottery]
            rise = ahead - part[table.pair_state]
            sure, size = sure + rise - leak * ahead, size + np.abs(rise) + leak * np.abs(ahead)
        linearized = self.measure(further + side * 4 * EPSILON * further_size)
        weighted = np.add.reduceat(np.abs(linearized.weights) * further_size, firsts)
        margin = rounding(table) * (size + (weighted + linearized.doubt)[table.pair_lottery])
        advantage = sure + linearized.values[table.pair_lottery] + side * margin
        return advantage, margin, linearized.weights

    def error(self, values: Floats, side: int, allowed: Bools) -> Floats:
        """How far to move the values to this side for every allowed pair's inequality to hold.

        Policy iteration proposes the distance, as the most that the violations can add up to.
        Only the check that follows is trusted. The distance is infinite where that fails.
        """
        table, can_cycle = self.table, self.discount == 1
        moved = side * _merge_near_equal(side * values, _VALUE_NOISE) if can_cycle else values
        error, stops = np.zeros(len(values)), np.full(len(values), -1)
        for _ in range(_ROUNDS):
            advantage, margin, weights = self.advantages(moved, side, side * error)
            allowed = allowed & (error < _HUGE)[table.pair_state]
            if np.all(side * advantage[allowed] <= 0):
                return np.where(error < _HUGE, error + np.abs(moved - values), np.inf)
            room = margin + (margin > 0) * 5 * _CORRECTION_NOISE * error[table.pair_state]
            linear, reward = reweighted(table, weights), side * advantage + room
            try:
                more, _ = policy_iteration(
                    linear, reward, 0 * error, stops, allowed, self.discount, can_cycle
                )
            except ModelError:
                break
            error = _merge_near_equal(
                np.minimum(error + np.maximum(more, 0), _HUGE), _CORRECTION_NOISE
            )
        return np.where(table.terminal, 0.0, np.inf)


def rounding(table: Table) -> Floats:
    """A bound on the relative rounding in each pair's backup, that of its own numbers included."""
    return EPSILON * (8 + np.diff(table.lottery_start))[table.pair_lottery]


def reweighted(table: Table, weights: Floats) -> Table:
    """The table with these probabilities, and without the outcomes that then have none."""
    kept = weights > 0
    return replace(
        table,
        lottery_start=starts_of(np.bincount(table.outcome_lottery[kept])),
        outcome_state=table.outcome_state[kept],
        outcome_probability=weights[kept],
        outcome_reward=table.outcome_reward[kept],
        outcome_signals={},
        source=None,
    )


def without_cancellation(table: Table) -> Table:
    """The same rewards, split so that a huge sure part does not cancel against a further one."""
    if not table.scale or not table.outcome_reward.any():
        return table
    order = np.argsort(-np.abs(table.pair_reward))
    least = np.zeros(table.lottery_count)
    least[table.pair_lottery[order]] = table.pair_reward[order]
    return replace(
        table,
        pair_reward=snap(table.pair_reward - least[table.pair_lottery], table.scale),
        outcome_reward=snap(table.outcome_reward + least[table.outcome_lottery], table.scale),
    )


def _merge_near_equal(values: Floats, noise: float) -> Floats:
    """Raise nearly equal values to one number. A cycle that pays nothing then needs no margin."""
    distinct, index = np.unique(values, return_inverse=True)
    is_top = np.append(np.diff(distinct) > noise * np.abs(distinct[1:]), True)
    return distinct[is_top][np.cumsum(is_top) - is_top][index]
