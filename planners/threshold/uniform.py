"""One stationary policy that is best at every level so far (Theorem 10 of Yu, Lin and Yan).

It must play, in each state, an action that is best at all those levels. With positive rewards that
is also enough. A loop that pays nothing ties with the best action and achieves nothing, so the
choice heads for a reward or an end, and is then confirmed by evaluating it.
"""

from bisect import bisect_left
from functools import cached_property

import numpy as np

from planners.core.graph import approach, only_pairs
from planners.model.arrays import Bools, Floats, Ints
from planners.model.errors import TooLargeError
from planners.threshold.curves import CURVE_TIE
from planners.threshold.listing import Listing

_MOST_TRIALS = 2000


class Uniformity:
    """Levels are columns of the jumps, and `end` is one past the last that counts."""

    def __init__(self, listing: Listing) -> None:
        self.listing, self.table, self.jumps = listing, listing.model.table, listing.at(0)

    def best_pairs(self, end: int, epsilon: float = 0.0) -> Ints | None:
        """A policy within `epsilon` of the best in every state and column, if there is one."""
        losses = self._losses(end)
        trials, waiting = 0, [losses <= epsilon]
        while waiting:
            allowed = waiting.pop()
            if np.any(self.table.first_pairs(allowed)[self.table.acting] < 0):
                continue
            pairs = self._progressing(allowed, losses)
            if self._shortfalls(only_pairs(self.table, pairs), end).max() <= epsilon:
                return pairs
            counts = np.bincount(self.table.pair_state[allowed])
            if counts.max() == 1 or self._shortfalls(allowed, end).max() > epsilon:
                continue
            if (trials := trials + 1) > _MOST_TRIALS:
                raise TooLargeError(
                    "Too many policies come close to search them all. Change epsilon."
                )
            # Losses too small to see in one step add up along an episode, as in a cycle with a
            # rare exit. So the choices are tried state by state.
            is_here = self.table.pair_state == np.flatnonzero(counts > 1)[0]
            for pair in sorted(np.flatnonzero(allowed & is_here), key=lambda pair: -losses[pair]):
                waiting.append((allowed & ~is_here) | only_pairs(self.table, np.array([pair])))
        return None

    def first_conflict(self, end: int) -> tuple[int, int] | None:
        """The first column, and a state, at which no one policy has been best all along."""
        table = self.table
        lasts = table.over_pairs(np.maximum, self._first_losses, np.full(table.state_count, end))
        column = min(int(lasts.min()), end)
        if column == 0 or self.best_pairs(column) is not None:
            return None if column == end else (column, int(lasts.argmin()))
        column = bisect_left(
            range(column), True, key=lambda last: self.best_pairs(last + 1) is None
        )
        losses = self._losses(column + 1)
        pairs = self._progressing(losses <= 0, losses)
        return column, int(self._shortfalls(only_pairs(self.table, pairs), column + 1).argmax())

    @cached_property
    def _first_losses(self) -> Ints:
        """Each pair's first column in which it is not among the best."""
        count = self.jumps.values.shape[1]
        behind = (self._behind(state, count) > 0 for state in self.table.acting)
        return np.concatenate(
            [np.where(own.any(axis=1), own.argmax(axis=1), count) for own in behind]
        )

    def _losses(self, end: int) -> Floats:
        """The most that playing each pair once loses in any column."""
        return np.concatenate([self._behind(state, end).max(axis=1) for state in self.table.acting])

    def _behind(self, state: int, end: int) -> Floats:
        pairs = np.arange(self.table.pair_start[state], self.table.pair_start[state + 1])
        own = self.jumps.pair_values(self.table, pairs, np.arange(end), repeats=True)
        return self.jumps.values[state, :end] * (1 - CURVE_TIE) - own

    def _shortfalls(self, allowed: Bools, end: int) -> Floats:
        """By state: the most that the best use of the allowed pairs loses in any column."""
        values = self.listing.restricted_to(self.table.keeping(allowed)).values[:, :end]
        # Each step may tie within CURVE_TIE, and an episode has many.
        return (self.jumps.values[:, :end] * (1 - 1000 * CURVE_TIE) - values).max(axis=1)

    def _progressing(self, allowed: Bools, losses: Floats) -> Ints:
        table = self.table
        pays = allowed & (table.reward_range[1] > 0)
        least = table.over_pairs(
            np.minimum, np.where(pays, losses, np.inf), np.zeros(table.state_count)
        )
        paying = table.first_pairs(pays & (losses <= np.maximum(least, 0)[table.pair_state]))
        can_move_on, toward = approach(table, table.terminal | (paying >= 0), allowed)
        return np.where(can_move_on, np.maximum(paying, toward), table.first_pairs(allowed))
