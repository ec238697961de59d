"""Counting discounted rewards in whole *ticks* of a grid."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np

from planners.model.arrays import Floats, Ints
from planners.model.stored import stored

# Further than any table reaches, and safe to add to itself in 64 bits.
FAR = 2**60


@stored
@dataclass(frozen=True)
class Tick:
    """The amount `numerator / denominator` that counts as one tick.

    While both are whole, `ticks * numerator / denominator` is the float nearest to the grid
    point. So an amount that lies on the grid is recognised, however its digits round.
    """

    numerator: float
    denominator: float

    @classmethod
    def of(cls, size: Fraction) -> Self:
        if size.numerator < 2**53 and size.denominator < 2**53:
            return cls(float(size.numerator), float(size.denominator))
        if size.numerator == 1 and size.denominator <= 10**22:
            return cls(1.0, float(size.denominator))
        return cls(float(size), 1.0)

    def discounted(self, discount: Fraction) -> Self:
        """The tick one step later, when a reward is worth `discount` times as much."""
        if discount == 1:
            return self
        if discount == 0 or self.size > 1e280:
            return type(self)(1e300, 1.0)
        if self.numerator.is_integer() and self.numerator < 2**53:
            return self.of(Fraction(int(self.numerator), int(self.denominator)) / discount)
        return type(self)(self.size / float(discount), 1.0)

    @property
    def size(self) -> float:
        return self.numerator / self.denominator

    def amount(self, ticks: np.ndarray) -> Floats:
        return ticks * self.numerator / self.denominator

    def floor(self, amounts: Floats) -> Ints:
        nearest = np.rint(np.clip(amounts * self.denominator / self.numerator, -FAR, FAR))
        return nearest.astype(np.int64) - (self.amount(nearest) > amounts)

    def ceil(self, amounts: Floats) -> Ints:
        return -self.floor(-amounts)

    def floor_one(self, amount: float) -> int:
        nearest = round(max(-FAR, min(FAR, amount * self.denominator / self.numerator)))
        return nearest - (nearest * self.numerator / self.denominator > amount)


def ticks_by_step(unit: Fraction, discount: Fraction, steps: int) -> list[Tick]:
    """For steps 0 to `steps`, the reward that adds `unit` to the discounted return."""
    ticks = [Tick.of(unit)]
    for _ in range(steps):
        ticks.append(ticks[-1].discounted(discount))
    return ticks


def common_unit(amounts: Floats, scale: int) -> Fraction:
    """The largest unit of which these multiples of 1 / scale are all multiples."""
    divisor = np.gcd.reduce(np.rint(amounts * float(scale)).astype(np.int64), initial=0)
    return Fraction(int(divisor) or scale, scale)


def round_unit(size: float, base: Fraction) -> Fraction:
    """A unit a little below `size` that keeps multiples of `base`, and short decimals, on grid."""
    ratio = size / float(base)
    power = Fraction(10) ** math.floor(math.log10(ratio))
    steps = (
        Fraction(text) for text in ("10", "6.25", "5", "4", "3.125", "2.5", "2", "1.6", "1.25")
    )
    return base * power * next((step for step in steps if step * power <= ratio), 1)
