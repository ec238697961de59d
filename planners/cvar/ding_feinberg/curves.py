"""The Bellman backup, on exact piecewise-linear functions of the risk level y.

    Q(s, y, a) = min over z of E[side reward + z * reward + discount * V(next state, z)]    (4.2)
    V(s, y) = max over a of Q(s, y, a)                                                      (4.3)

Nature gives each outcome a risk level z from 0 to 1, with E z = y. The paper minimises costs, so
its functions are concave where ours are convex. Outcomes that share a next state each have their
own z, as in its Appendix C.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from planners.core.bellman import expected_next
from planners.core.compiled import Spread
from planners.cvar.ding_feinberg.kernels import END, SLOPE, TAG, transfer_mass, upper_envelopes
from planners.model.arrays import Bools, Floats, Ints, owners_of, starts_of
from planners.model.budget import ARRAY_OPERATION, BATCH_WORK
from planners.model.indexed import IndexedMDP

_MOST_BATCHES = 16
_NO_LIMIT = 2**62


@dataclass(frozen=True, kw_only=True)
class Pruning:
    """Over `most_exact` pieces are pruned within `error`, or further until `most` are left."""

    most_exact: int = _NO_LIMIT
    most: int = _NO_LIMIT
    error: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Curves:
    """A convex function for each state: `base` at 0, then a run of `pieces` (see kernels.py)."""

    base: Floats
    start: Ints
    pieces: Floats
    is_pruned: bool = False

    @classmethod
    def lines(cls, base: Floats, slopes: Floats) -> Self:
        pieces = np.column_stack([slopes, np.ones(len(base)), np.full(len(base), -1.0)])
        return cls(base=base, start=np.arange(len(base) + 1), pieces=pieces)

    @property
    def slopes(self) -> Floats:
        return self.pieces[:, SLOPE]

    @property
    def ends(self) -> Floats:
        return self.pieces[:, END]

    @property
    def pairs(self) -> Ints:
        """The pair that is best on each piece, or -1 in a terminal state."""
        return self.pieces[:, TAG].astype(np.int64)

    def at(self, risk_level: float) -> Floats:
        """Each function's value at this risk level."""
        ends = np.minimum(self.ends, risk_level)
        lengths = np.diff(ends, prepend=0)
        lengths[self.start[:-1]] = ends[self.start[:-1]]
        return self.base + np.bincount(owners_of(self.start), lengths * self.slopes)

    def equals(self, other: "Curves", states: Bools) -> bool:
        mine, theirs = (curves.pieces[states[owners_of(curves.start)]] for curves in (self, other))
        return np.array_equal(mine, theirs)

    def mixed(self, start: Floats) -> "Curves":
        """The one function of a random start, which is a lottery that pays nothing."""
        states = np.flatnonzero(start)
        outcomes = (np.array([0, len(states)]), states, start[states], np.zeros(len(states)))
        counts, pieces, _ = transfer_mass(
            np.arange(1), outcomes, 1.0, self.start, self.pieces, _NO_LIMIT, _NO_LIMIT, 0.0
        )
        base = np.array([start[states] @ self.base[states]])
        return Curves(base=base, start=starts_of(counts), pieces=pieces)


class CurveBackup:
    """`side` is the same process paying the side rewards, already weighted."""

    def __init__(self, process: IndexedMDP, side: IndexedMDP, spread: Spread) -> None:
        self.process, self.side, self._spread = process, side, spread
        table = process.table
        # Copies give every model the same array types, and so one compiled kernel.
        self._outcomes = (
            np.array(table.lottery_start, dtype=np.int64),
            np.array(table.outcome_state, dtype=np.int64),
            np.array(table.outcome_probability),
            np.array(table.outcome_reward),
        )
        self._pairs = (
            np.array(table.pair_start, dtype=np.int64),
            np.array(table.pair_lottery, dtype=np.int64),
            np.array(table.pair_reward),
        )
        self._final = np.array(process.final)

    def __call__(self, later: Curves, pruning: Pruning) -> Curves:
        table, discount = self.process.table, self.process.discount
        limits = (pruning.most_exact, pruning.most, float(pruning.error))
        work = ARRAY_OPERATION * table.size * len(later.pieces) / table.state_count

        def transfer(lotteries: Ints) -> tuple[Ints, Floats, bool]:
            return transfer_mass(
                lotteries, self._outcomes, discount, later.start, later.pieces, *limits
            )

        shared = self._spread(transfer, _batches(table.lottery_count, work))
        shared_start, shared_pieces = _joined(shared)
        pair_base = self.side.table.mean_reward + discount * expected_next(table, later.base)

        def maximise(states: Ints) -> tuple[Ints, Floats]:
            pairs = (*self._pairs, pair_base)
            return upper_envelopes(states, pairs, self._final, shared_start, shared_pieces)

        start, pieces = _joined(self._spread(maximise, _batches(table.state_count, work)))
        return Curves(
            base=table.over_pairs(np.maximum, pair_base, self.side.final),
            start=start,
            pieces=pieces,
            is_pruned=later.is_pruned or any(part[2] for part in shared),
        )


def _batches(count: int, work: float) -> list[Ints]:
    return np.array_split(np.arange(count), int(np.clip(work / BATCH_WORK, 1, _MOST_BATCHES)))


def _joined(parts: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
    counts = np.concatenate([part[0] for part in parts])
    return starts_of(counts), np.concatenate([part[1] for part in parts])
