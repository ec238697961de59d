"""Discounted sums of rewards, held exactly as integers over a common denominator."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import numpy as np

from planners.model.arrays import Floats, Ints
from planners.model.numbers import Numbers

_WHOLE_FLOATS = 2**53


@dataclass(frozen=True, eq=False)
class Sums:
    """`numerators / denominator`: int64 while floats hold them, and then Python's integers."""

    numerators: np.ndarray
    denominator: int
    largest: int  # No numerator is larger in size.

    @classmethod
    def of(cls, amounts: Sequence[Fraction]) -> Self:
        denominator = math.lcm(*{amount.denominator for amount in amounts})
        whole = [own.numerator * (denominator // own.denominator) for own in amounts]
        largest = max(map(abs, whole), default=0)
        return cls(np.array(whole, dtype=_holding(largest)), denominator, largest)

    @classmethod
    def on_lattice(cls, amounts: Floats, scale: int) -> Self:
        whole = np.rint(amounts * float(scale)).astype(np.int64)
        return cls(whole, scale, int(np.abs(whole).max(initial=0)))

    @property
    def bits(self) -> int:
        """What an entry takes beyond its place in the array."""
        return self.largest.bit_length() if self.numerators.dtype == object else 0

    @property
    def floats(self) -> Floats:
        """The nearest floats."""
        if self.numerators.dtype != object and self.denominator < _WHOLE_FLOATS:
            return self.numerators / self.denominator
        return (self.numerators.astype(object) / self.denominator).astype(float)

    def __getitem__(self, index: Any) -> Self:
        return type(self)(self.numerators[index], self.denominator, self.largest)

    def fraction(self, index: int) -> Fraction:
        return Fraction(int(self.numerators[index]), self.denominator)

    def times(self, factor: Fraction) -> Self:
        if factor == 1:
            return self
        return self._over(factor.numerator, self.denominator * factor.denominator)

    def plus(self, own: Any, other: Self, theirs: Any) -> Self:
        """self[own] + other[theirs]."""
        if other.largest == 0:
            return self[own]
        common = math.lcm(self.denominator, other.denominator)
        left, right = (part._over(common // part.denominator, common) for part in (self, other))
        largest = left.largest + right.largest
        kind = _holding(largest)
        total = left.numerators.astype(kind)[own] + right.numerators.astype(kind)[theirs]
        return type(self)(total, common, largest)

    def keys(self) -> Ints:
        """Integers that are equal exactly where the sums are."""
        if self.numerators.dtype != object:
            return self.numerators
        seen: dict[int, int] = {}
        count = len(self.numerators)
        return np.fromiter(map(seen.setdefault, self.numerators, range(count)), np.int64, count)

    def _over(self, factor: int, denominator: int) -> Self:
        numerators, largest = self.numerators, self.largest * factor
        if factor != 1 and self.largest:
            numerators = numerators.astype(_holding(max(largest, self.largest))) * factor
        return type(self)(numerators, denominator, largest)


class ExactColumn:
    """A model's column of rewards. An entry is made exact when it is first needed."""

    def __init__(self, numbers: Numbers) -> None:
        self._numbers, self._known = numbers, dict[int, Fraction]()

    def at(self, indices: Ints) -> tuple[Sums, Ints]:
        """The entries that these indices name, and the place of each index among them."""
        distinct, place = np.unique(indices, return_inverse=True)
        if new := [index for index in distinct.tolist() if index not in self._known]:
            self._known.update(zip(new, self._numbers[np.array(new)].exact(), strict=True))
        return Sums.of([self._known[index] for index in distinct.tolist()]), place


def _holding(largest: int) -> type:
    return np.int64 if largest < _WHOLE_FLOATS else object
