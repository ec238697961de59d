"""Probability on a grid of returns, and moving it along in bulk."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from planners.augmented.windows import hull
from planners.core.compiled import Spread
from planners.distributional.forward_kernels import (
    DEPTH_BITS,
    EMPTY,
    drop_tiny,
    least_positive,
    occupied,
    pour,
    pour_deep,
    rescale,
)
from planners.distributional.masses import Masses
from planners.model.arrays import Bools, Floats, Ints, items_of, starts_of
from planners.model.budget import BATCH_WORK, memory_limit
from planners.model.errors import TooLargeError
from planners.model.numbers import TINY

_BYTES_PER_CELL = 48
_BYTES_PER_ATOM = 240  # A cell that is read out is also sorted, split and copied.
_DEEP_WORK = 4  # How many times as much a cell costs when it has a depth.


@dataclass(frozen=True, kw_only=True, eq=False)
class Cells:
    """Row r holds ticks first[r] to last[r], the first of them at index begin[r].

    Where `depth` is given, it scales `mass` and `moment`, as in `forward_kernels`.
    """

    first: Ints
    last: Ints
    begin: Ints
    mass: Floats
    moment: Floats
    least_residue: Floats
    most_residue: Floats
    is_rounded: bool  # Otherwise `moment` is empty.
    depth: np.ndarray | None = None

    @property
    def alive(self) -> Bools:
        return self.first <= self.last

    @cached_property
    def floats(self) -> Floats:
        return self.mass if self.depth is None else self._unscaled(self.mass)

    def total(self, rows: Ints) -> Floats:
        ends = self.begin + self.last - self.first + 1
        return np.array([self.floats[self.begin[row] : ends[row]].sum() for row in rows])

    def listed(self, rows: Ints) -> tuple[Ints, Ints, Masses, Floats]:
        """The row, the ticks, the mass and the mean residue of these rows' occupied cells."""
        starts = starts_of(np.maximum(self.last - self.first + 1, 0))
        owner, item = items_of(starts, rows)
        row = rows[owner]
        cell = self.begin[row] + item - starts[row]
        row, cell = row[self.mass[cell] > 0], cell[self.mass[cell] > 0]
        exponent = 0 if self.depth is None else -DEPTH_BITS * self.depth[cell].astype(np.int64)
        residue = self.moment[cell] / self.mass[cell] if self.is_rounded else np.zeros(len(cell))
        ticks = cell - self.begin[row] + self.first[row]
        return row, ticks, Masses.of(self.mass[cell], exponent), residue

    def with_depths(self) -> "Cells":
        if self.depth is not None:
            return self
        depth = np.zeros(len(self.mass), np.int32)
        mass = self.mass.copy()
        moment = self.moment.copy()
        rescale(mass, moment, depth)
        return replace(self, mass=mass, moment=moment, depth=depth)

    def without_depths(self) -> "Cells":
        if self.depth is None:
            return self
        moment = self._unscaled(self.moment) if self.is_rounded else self.moment
        return replace(self, mass=self.floats, moment=moment, depth=None)

    def _unscaled(self, amounts: Floats) -> Floats:
        assert self.depth is not None
        return amounts * np.ldexp(1.0, -DEPTH_BITS * np.arange(7))[np.minimum(self.depth, 6)]


@dataclass(frozen=True, kw_only=True, eq=False)
class Spans:
    """Ticks `first` to `last` of row `source` go to row `target`, `shift` ticks higher."""

    source: Ints
    first: Ints
    last: Ints
    target: Ints
    shift: Ints
    probability: Floats
    residue: Floats


class Mover:
    """Moves cells within a budget.

    Masses too small for floats are kept as long as `rare_work` pays for it. After that they are
    dropped, and `lost_mass` is a bound on their sum.
    """

    def __init__(self, spread: Spread, most_work: float, rare_work: float) -> None:
        self._spread, self._most_work, self._rare_work = spread, most_work, rare_work
        self._least_mass = 0.0  # No cell has less.
        self.lost_mass = self.deep_work = 0.0
        self._most_cells, self.work = memory_limit() / _BYTES_PER_CELL, 0.0
        # What a finer grid would multiply: the work on cells, and how often the cells would fit.
        self.table_work, self.spare_room = 1.0, np.inf

    def move(self, cells: Cells, parts: list[Spans], is_last: bool = False) -> Cells:
        order = np.argsort(np.concatenate([part.target for part in parts]), kind="stable")
        columns = {name: [getattr(part, name) for part in parts] for name in vars(parts[0])}
        spans = Spans(**{name: np.concatenate(column)[order] for name, column in columns.items()})
        rows, length = len(cells.first), spans.last - spans.first + 1
        first, last = hull(spans.target, spans.first + spans.shift, spans.last + spans.shift, rows)
        widths = np.maximum(last - first + 1, 0)
        size = widths.sum(dtype=float)
        work = length.sum(dtype=float) + 4 * size
        room = size * (_BYTES_PER_ATOM / _BYTES_PER_CELL if is_last else 1)
        self.charge(work, room)
        self.table_work += work
        self.spare_room = min(self.spare_room, self._most_cells / max(room, 1))
        start = starts_of(widths)
        mass, moment = np.zeros(start[-1]), np.zeros(start[-1] if cells.is_rounded else 0)
        source = cells.begin[spans.source] + spans.first - cells.first[spans.source]
        target = start[spans.target] + spans.first + spans.shift - first[spans.target]
        where = np.column_stack([source, target, length])

        is_rare, depth = self._may_underflow(cells, spans), None
        self.deep_work += is_rare * _DEEP_WORK * work
        if is_rare and self.deep_work <= self._rare_work:
            cells, depth = cells.with_depths(), np.full(len(mass), EMPTY, dtype=np.int32)
            own = (-np.frexp(spans.probability)[1] // DEPTH_BITS).clip(0)
            shares: tuple[np.ndarray, ...] = (np.ldexp(spans.probability, DEPTH_BITS * own), own)
            tables: tuple[Any, ...] = (cells.mass, cells.moment, cells.depth), (mass, moment, depth)
        else:
            cells, shares = cells.without_depths(), (spans.probability,)
            tables = (cells.mass, cells.moment, mass, moment)

        def pour_batch(batch: slice) -> None:
            columns: Any = (column[batch] for column in (where, *shares, spans.residue))
            (pour if depth is None else pour_deep)(*columns, *tables)

        self._spread(pour_batch, _batches(spans.target, length))
        if depth is not None:
            rescale(mass, moment, depth)
        elif is_rare:
            drop_tiny(mass, moment)
            self.lost_mass += work * TINY
        begin, end = start[:-1].copy(), start[1:].copy()
        occupied(mass, begin, end)
        least, most = np.full(rows, np.inf), np.full(rows, -np.inf)
        np.minimum.at(least, spans.target, cells.least_residue[spans.source] + spans.residue)
        np.maximum.at(most, spans.target, cells.most_residue[spans.source] + spans.residue)
        first = first + begin - start[:-1]
        return Cells(
            first=first,
            last=first + end - begin - 1,
            begin=begin,
            mass=mass,
            moment=moment,
            least_residue=least,
            most_residue=most,
            is_rounded=cells.is_rounded,
            depth=depth,
        )

    def _may_underflow(self, cells: Cells, spans: Spans) -> bool:
        if cells.depth is not None or self.lost_mass:
            return True
        # A moment is a mass times a small residue, and must not underflow either.
        least_share, floor = spans.probability.min(initial=1), 1e30 * TINY
        if self._least_mass * least_share < floor:
            self._least_mass = least_positive(cells.mass)
        self._least_mass *= least_share
        return bool(self._least_mass < floor)

    def charge(self, work: float, cells: float) -> None:
        self.work += work
        if self.work > self._most_work or cells > self._most_cells:
            raise TooLargeError(
                "This policy's returns spread over too many values to follow. "
                "Use a shorter horizon or a wider tolerance, or estimate them by rollouts."
            )


def _batches(targets: Ints, lengths: Ints) -> list[slice]:
    """Runs of spans of about equal work. No two write to one row, and the order is fixed."""
    work = np.cumsum(lengths)
    batches = int(min(16, work[-1] / BATCH_WORK)) if len(work) else 0
    if batches < 2:
        return [slice(None)]
    middle = targets[np.searchsorted(work, np.arange(1, batches) * (work[-1] / batches))]
    cuts = np.unique([0, *np.searchsorted(targets, middle), len(targets)])
    return [slice(begin, end) for begin, end in pairwise(cuts)]
