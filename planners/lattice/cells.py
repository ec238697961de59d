"""Probability on a grid of returns, and moving it along in bulk."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from planners.core.compiled import Spread
from planners.lattice.flow_kernels import occupied, pour
from planners.lattice.windows import hull
from planners.model.arrays import Bools, Floats, Ints, starts_of
from planners.model.budget import memory_limit
from planners.model.errors import TooLargeError

_BATCH_WORK = 1e6
_BYTES_PER_CELL = 40


@dataclass(frozen=True, kw_only=True, eq=False)
class Cells:
    """Row r holds ticks first[r] to last[r], the first of them at index begin[r]."""

    first: Ints
    last: Ints
    begin: Ints
    mass: Floats
    moment: Floats
    least_residue: Floats
    most_residue: Floats
    is_rounded: bool  # Otherwise `moment` is empty.

    @property
    def alive(self) -> Bools:
        return self.first <= self.last

    def total(self, rows: Ints) -> Floats:
        ends = self.begin + self.last - self.first + 1
        return np.array([self.mass[self.begin[row] : ends[row]].sum() for row in rows])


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
    """Moves cells within a budget. No mass is left below `least_mass`, unless it is 0."""

    def __init__(self, spread: Spread, most_work: float, least_mass: float) -> None:
        self._spread, self._most_work, self._least_mass = spread, most_work, least_mass
        self._most_cells, self.work = memory_limit() / _BYTES_PER_CELL, 0.0
        # What a finer grid would multiply: the work on cells, and how often the cells would fit.
        self.table_work, self.spare_room = 1.0, np.inf

    def move(self, cells: Cells, parts: list[Spans]) -> Cells:
        order = np.argsort(np.concatenate([part.target for part in parts]), kind="stable")
        columns = {name: [getattr(part, name) for part in parts] for name in vars(parts[0])}
        spans = Spans(**{name: np.concatenate(column)[order] for name, column in columns.items()})
        rows, length = len(cells.first), spans.last - spans.first + 1
        first, last = hull(spans.target, spans.first + spans.shift, spans.last + spans.shift, rows)
        widths = np.maximum(last - first + 1, 0)
        size = widths.sum(dtype=float)
        work = length.sum(dtype=float) + 4 * size
        self.charge(work, size)
        self.table_work += work
        self.spare_room = min(self.spare_room, self._most_cells / max(size, 1))
        start = starts_of(widths)
        mass, moment = np.zeros(start[-1]), np.zeros(start[-1] if cells.is_rounded else 0)
        source = cells.begin[spans.source] + spans.first - cells.first[spans.source]
        target = start[spans.target] + spans.first + spans.shift - first[spans.target]
        where = np.column_stack([source, target, length])

        def pour_batch(batch: slice) -> None:
            shares = (where[batch], spans.probability[batch], spans.residue[batch])
            pour(*shares, cells.mass, cells.moment, mass, moment)

        self._spread(pour_batch, _batches(spans.target, length))
        if self._least_mass:
            rare = np.flatnonzero((mass > 0) & (mass < self._least_mass))
            if len(moment):
                moment[rare] *= self._least_mass / mass[rare]
            mass[rare] = self._least_mass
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
        )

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
    batches = int(min(16, work[-1] / _BATCH_WORK)) if len(work) else 0
    if batches < 2:
        return [slice(None)]
    middle = targets[np.searchsorted(work, np.arange(1, batches) * (work[-1] / batches))]
    cuts = np.unique([0, *np.searchsorted(targets, middle), len(targets)])
    return [slice(begin, end) for begin, end in pairwise(cuts)]
