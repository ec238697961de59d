"""Summaries of a sample that can be made chunk by chunk and then pooled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from planners.internal import Floats, Ints


@dataclass(frozen=True)
class Sum:
    """Enough for events, whose sums are exact."""

    count: int
    total: float

    @classmethod
    def of(cls, values: Floats) -> Self:
        return cls(len(values), float(values.sum()))

    @classmethod
    def pool(cls, parts: Sequence[Self]) -> Self:
        return cls(sum(part.count for part in parts), sum(part.total for part in parts))


@dataclass(frozen=True)
class Moments:
    """The mean, and the sums of the second to fourth powers of the deviations from it."""

    count: int
    mean: float
    second: float = 0.0
    third: float = 0.0
    fourth: float = 0.0

    @classmethod
    def of(cls, values: Floats) -> Self:
        with np.errstate(over="ignore", invalid="ignore"):
            if not math.isfinite(rough := float(values.mean())):
                return cls(len(values), rough)
            # Measured from one of them, equal values have exactly their own mean.
            mean = float(values[0] + (values - values[0]).mean())
            deviations = values - mean
            squares = deviations * deviations
            powers = (squares, squares * deviations, squares * squares)
            return cls(len(values), mean, *(float(power.sum()) for power in powers))

    @classmethod
    def pool(cls, parts: Sequence[Self]) -> Self:
        counts, means, second, third, fourth = np.array([list(vars(p).values()) for p in parts]).T
        count = sum(part.count for part in parts)
        with np.errstate(over="ignore", invalid="ignore"):
            if not np.isfinite(means).all():
                return cls(count, float(means.sum()))
            mean = float(means[0] + (counts * (means - means[0])).sum() / count)
            shift = means - mean
            powers = (
                second + counts * shift**2,
                third + 3 * second * shift + counts * shift**3,
                fourth + 4 * third * shift + 6 * second * shift**2 + counts * shift**4,
            )
            return cls(count, mean, *(float(power.sum()) for power in powers))


@dataclass(frozen=True, eq=False)
class Histogram:
    """The distinct values in rising order, and how often each was seen."""

    values: Floats
    counts: Ints

    @classmethod
    def of(cls, values: Floats) -> Self:
        return cls(*np.unique(values, return_counts=True))

    @classmethod
    def pool(cls, parts: Sequence[Self]) -> Self:
        values = np.concatenate([part.values for part in parts])
        order = np.argsort(values, kind="stable")  # Quick on runs that are already sorted.
        values, counts = values[order], np.concatenate([part.counts for part in parts])[order]
        firsts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
        return cls(values[firsts], np.add.reduceat(counts, firsts))

    @property
    def count(self) -> int:
        return int(self.counts.sum())

    def ranked(self, rank: int) -> float:
        """The value in this place from the lowest, which is in place 1."""
        return float(self.values[np.searchsorted(np.cumsum(self.counts), rank)])

    def negated(self) -> Self:
        return type(self)(-self.values[::-1], self.counts[::-1])

    def moments(self) -> Moments:
        with np.errstate(over="ignore", invalid="ignore"):
            if not np.isfinite(self.values).all():
                return Moments(self.count, float(self.values.sum()))
            lowest = self.values[0]
            mean = float(lowest + ((self.values - lowest) * self.counts).sum() / self.count)
            powers = (float(((self.values - mean) ** k * self.counts).sum()) for k in (2, 3, 4))
            return Moments(self.count, mean, *powers)

    def count_of(self, value: float) -> int:
        return int(self.counts[self.values == value].sum())
