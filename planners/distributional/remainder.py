"""Bounds on the return still to come, for episodes that were not followed to their end."""

import math
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

import numpy as np

from planners.core.graph import all_pairs, approach
from planners.model.arrays import EPSILON, Bools, Ints
from planners.model.indexed import IndexedMDP
from planners.model.return_range import remaining_range


class Remainder:
    """From each of these states, at this step, the return is from `worst` to `best`.

    Those are floats, worked out from amounts no larger than `size`.
    """

    def __init__(self, process: IndexedMDP, states: Ints, step: int) -> None:
        self._process, self._states, self._step = process, states, step
        self._left = process.horizon and process.horizon - step
        worst, best = remaining_range(process, self._left)
        self._can_lose, self._can_gain = can_lose, can_gain = _signs(process)
        self.is_nothing = ~(can_lose | can_gain)[states]
        self.worst, self.best = (np.where(self.is_nothing, 0, own[states]) for own in (worst, best))
        steps = self._left or process.table.state_count
        if process.discount < 1:
            fading = math.ceil(1 / (1 - process.discount))
            steps = min(self._left or fading, fading)
        self.size = process.largest_size * (steps + 1) ** 2
        self._exact = cache(self._exact_ends)

    def added_to(self, collected: Fraction, position: int) -> tuple[Any, ...]:
        """Exact bounds on the return of an episode in the state at this position."""
        state = int(self._states[position])
        ends = self._exact(state, float(self.worst[position]), float(self.best[position]))
        return tuple(end if isinstance(end, float) else collected + end for end in ends)

    def _exact_ends(self, state: int, worst: float, best: float) -> tuple[Any, ...]:
        """Each is a fraction, or an infinite float."""
        rounding = Fraction(4 * EPSILON * self.size)
        low = Fraction(worst) - rounding if math.isfinite(worst) else worst
        high = Fraction(best) + rounding if math.isfinite(best) else best
        ends = (
            low if self._can_lose[state] else max(low, Fraction(0)),
            high if self._can_gain[state] else min(high, Fraction(0)),
        )
        process = self._process
        if process.table.scale and self._left is None and process.discount < 1:
            least, most = self._paid_for_ever
            ends = max(ends[0], least), min(ends[1], most)
        weight = process.exact_discount**self._step
        return tuple(end if isinstance(end, float) else weight * end for end in ends)

    @cached_property
    def _paid_for_ever(self) -> tuple[Fraction, Fraction]:
        """The discounted totals of the least and of the greatest reward, or any final reward."""
        process, table = self._process, self._process.table
        least, greatest = table.reward_range
        totals = [
            Fraction(round(reward * table.scale), table.scale) / (1 - process.exact_discount)
            for reward in (least.min(), greatest.max())
        ]
        for final in np.unique(process.final[table.terminal]).tolist():
            totals += [Fraction(final) + side * Fraction(EPSILON * final) for side in (-1, 1)]
        return min(totals), max(totals)


def _signs(process: IndexedMDP) -> list[Bools]:
    """The states from which anything negative can be paid, and anything positive."""
    table, final = process.table, process.final
    least, greatest = table.reward_range
    pays = (
        table.over_pairs(np.logical_or, rewards, np.zeros_like(finals)) | finals
        for rewards, finals in ((least < 0, final < 0), (greatest > 0, final > 0))
    )
    return [approach(table, targets, all_pairs(table))[0] for targets in pays]
