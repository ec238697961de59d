"""The remaining targets that need a table of values, at each step and state.

Only targets that can follow from those at step 0 are kept. A utility with linear tails allows two
more cuts. A target at or below `assured`, the best return that a policy can guarantee, will be met,
so V is constant there. A target above `possible` will be missed, so V is linear there.

For a shortfall, V is linear as soon as the mean-optimal policy is sure to miss, since no policy
does better than its mean. Likewise with a bonus, the target counts as met once the policy that is
best for the bonus is sure to meet it.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from planners.augmented.boundary import Boundary
from planners.augmented.program import TargetGrid
from planners.augmented.units import COARSE_CELLS, grid_extent
from planners.core.bellman import OptimalValues, expected_next
from planners.criteria.utilities import FLOOR, SHORTFALL, Utility
from planners.model.arrays import Floats, Ints
from planners.model.budget import GRID_STEP_WORK, LONG_WORK, require_memory
from planners.model.errors import TooLargeError
from planners.model.grid import FAR, Tick, ticks_by_step
from planners.model.indexed import IndexedMDP
from planners.model.return_range import remaining_range
from planners.model.table import Table

_CELL_COST = 10  # Writing a cell and its choice, in multiplications.


@dataclass(frozen=True, kw_only=True, eq=False)
class Shifts:
    """One step's rewards in ticks: each pair's sure part and each outcome's further part."""

    sure: Ints
    further: Ints


def steps_that_matter(process: IndexedMDP, unit: Fraction) -> int:
    """The horizon, or the earlier step from which all that remains is worth under one tick."""
    discount = process.discount
    if process.exact_discount == 1:
        assert process.horizon is not None
        return _within_limit(process, process.horizon)
    if discount == 1:
        return _within_limit(process, process.horizon or 2**53)
    remaining = process.largest_reward / (1 - discount) + float(np.abs(process.final).max())
    steps = 1
    if discount > 0 and remaining > unit:
        steps = math.ceil(math.log(unit / remaining) / math.log(discount))
    return _within_limit(process, min(steps, process.horizon or steps))


def require_grid(process: IndexedMDP) -> int:
    """Refuse, before any sweep, what no grid can follow. Gives the steps of a coarse one."""
    process.require_ordinary_size()
    if process.is_infinite_undiscounted:
        return 0
    return steps_that_matter(process, Fraction(grid_extent(process)) / COARSE_CELLS)


def require_table(process: IndexedMDP, steps: int) -> None:
    """Refuse where even the windows, the best means and the shortest rules would not fit."""
    count = process.table.state_count
    work = f"A grid of returns over {steps:,} steps and {count:,} states"
    require_memory(56 * (steps + 1) * count, work, f"Use fewer states or {fewer_steps(process)}.")


def fewer_steps(process: IndexedMDP) -> str:
    """The ways to shorten this process's plan. Its horizon may be its model's longest path."""
    if process.horizon is None:
        return "a smaller discount" if process.exact_discount < 1 else "a horizon"
    return "shorter episodes" + " or a smaller discount" * (process.exact_discount < 1)


def _within_limit(process: IndexedMDP, steps: int) -> int:
    if steps > (most := int(LONG_WORK / GRID_STEP_WORK)):
        raise TooLargeError(
            f"The return depends on {steps:,} steps, and a grid of returns can follow "
            f"{most:,}. Use {fewer_steps(process)}."
        )
    return steps


class Windows:
    """All arrays are by step and state. After step `steps` the target is ignored."""

    def __init__(
        self, process: IndexedMDP, grid: TargetGrid, steps: int, boundary: Boundary
    ) -> None:
        count = process.table.state_count
        require_table(process, steps)
        self.process, self.steps, self.boundary = process, steps, boundary
        self.ticks = ticks_by_step(grid.unit, process.exact_discount, steps)
        self.shifts = lru_cache(maxsize=1)(_round_rewards)
        self.assured, self.first, self.widths = np.empty((3, steps + 1, count), dtype=np.int64)
        self.worst_left, self.best_left = self._range_left()
        possible = self.widths  # Each row is read once more, and then makes way for the widths.
        self._sweep_back(grid.utility, possible)
        if not grid.utility.has_linear_tails:
            self.assured[:], possible[:] = -FAR, FAR
        self.possible_at_end = possible[-1].copy()
        self._sweep_forward(grid, possible)

    def safe_play(self, table: Table, step: int) -> tuple[Ints, Ints]:
        """Pairs in order of state and then of preference, and the highest target that each assures.

        Of the pairs that keep the level safe, the one with the best mean is played.
        """
        down = self.shifts(table, self.ticks[step])[0]
        assures = _extreme(table, np.minimum, down, self.assured[step + 1])
        if self.boundary.bonus is not None:
            pairs = self.boundary.met.pairs_at(table, step)[table.acting]
        else:
            ahead = expected_next(table, self.boundary.missed.values_at(step + 1))
            means = table.mean_reward + self.process.discount * ahead
            pairs = np.lexsort((-means, table.pair_state))
        return pairs, assures[pairs]

    def _range_left(self) -> tuple[Floats, Floats]:
        process = self.process
        if process.discount == 0:
            return np.zeros(len(process.final)), np.zeros(len(process.final))
        left = None if process.horizon is None else process.horizon - self.steps
        return (process.final,) * 2 if left == 0 else remaining_range(process, left)

    def _sweep_back(self, utility: Utility, possible: Ints) -> None:
        final, tick, boundary = self.process.final, self.ticks[-1], self.boundary
        self.assured[-1], possible[-1] = tick.floor(self.worst_left), tick.ceil(self.best_left)
        self.is_exact = np.array_equal(self.assured[-1], possible[-1])
        for step in reversed(range(self.steps)):
            table, tick = self.process.table_at(step), self.ticks[step]
            down, up, is_exact = self.shifts(table, tick)
            least, most, ends = tick.floor(final), tick.ceil(final), table.terminal
            self.is_exact &= is_exact and np.array_equal(least[ends], most[ends])

            worst = _extreme(table, np.minimum, down, self.assured[step + 1])
            bound_to = None if boundary.bonus is None else boundary.met
            self.assured[step] = _chosen(table, worst, least, bound_to, step)

            luck = np.minimum if utility == FLOOR else np.maximum
            best = _extreme(table, luck, up, possible[step + 1])
            bound_to = boundary.missed if utility == SHORTFALL else None
            possible[step] = _chosen(table, best, most, bound_to, step)

    def _sweep_forward(self, grid: TargetGrid, possible: Ints) -> None:
        count = self.process.table.state_count
        low, high = np.full(count, grid.first), np.full(count, grid.last)
        has_tails = grid.utility.has_linear_tails  # Then an ending needs no table.
        self.work, self.most_shared = 0.0, 0
        for step in range(self.steps):
            table = self.process.table_at(step)
            down, up, _ = self.shifts(table, self.ticks[step])
            first = self.first[step] = np.maximum(self.assured[step] + 1, low)
            last = np.minimum(possible[step], high)
            self.widths[step] = np.maximum(last - first + 1, 0) * ~(table.terminal & has_tails)
            low, high, shared = lottery_windows(table, first, self.widths[step], up.sure, down.sure)

            sizes, pair_widths = np.diff(table.lottery_start), self.widths[step][table.pair_state]
            pair_costs = np.where(shared > 0, 1.0, 1.0 + sizes)[table.pair_lottery]
            self.work += pair_widths @ pair_costs + shared @ sizes.astype(float)
            self.work += _CELL_COST * self.widths[step].sum(dtype=float)
            self.most_shared = max(self.most_shared, int(shared.sum(dtype=float)))

            lottery = table.outcome_lottery
            is_used = (low <= high)[lottery]
            ahead = table.outcome_state[is_used]
            low, high = hull(
                ahead,
                (low[lottery] - up.further)[is_used],
                (high[lottery] - down.further)[is_used],
                count,
            )
        self.first[-1], self.widths[-1] = low, 0 if has_tails else np.maximum(high - low + 1, 0)


def _chosen(
    table: Table, per_pair: Ints, at_end: Ints, sweep: OptimalValues | None, step: int
) -> Ints:
    """Each state's entry for the sweep's pair, or without a sweep its largest."""
    if sweep is None:
        return table.over_pairs(np.maximum, per_pair, at_end)
    return np.where(table.terminal, at_end, np.append(per_pair, 0)[sweep.pairs_at(table, step)])


def lottery_windows(
    table: Table, first: Ints, widths: Ints, most_sure: Ints, least_sure: Ints
) -> tuple[Ints, Ints, Ints]:
    """The targets at which each lottery is drawn, and how many of them are worth a shared table."""
    pairs = np.flatnonzero(widths[table.pair_state])
    states, lotteries = table.pair_state[pairs], table.pair_lottery[pairs]
    low, high = hull(
        lotteries,
        first[states] - most_sure[pairs],
        first[states] + widths[states] - 1 - least_sure[pairs],
        table.lottery_count,
    )
    separately = np.bincount(lotteries, widths[states], table.lottery_count)
    together = np.maximum(high - low + 1, 0)
    return low, high, np.where(1.5 * together < separately, together, 0)


def hull(groups: Ints, lows: Ints, highs: Ints, count: int) -> tuple[Ints, Ints]:
    low, high = np.full(count, FAR), np.full(count, -FAR)
    np.minimum.at(low, groups, lows)
    np.maximum.at(high, groups, highs)
    return low, high


def _extreme(table: Table, reduce: np.ufunc, shifts: Shifts, later: Ints) -> Ints:
    return shifts.sure + table.over_outcomes(reduce, shifts.further + later[table.outcome_state])


def _round_rewards(table: Table, tick: Tick) -> tuple[Shifts, Shifts, bool]:
    down = Shifts(sure=tick.floor(table.pair_reward), further=tick.floor(table.outcome_reward))
    up = Shifts(sure=tick.ceil(table.pair_reward), further=tick.ceil(table.outcome_reward))
    return down, up, np.array_equal(down.sure, up.sure) and np.array_equal(down.further, up.further)
