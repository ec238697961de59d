"""The lattice of a model's rewards.

A `scale` is an integer such that every given number is a multiple of 1 / scale, or 0 where
there is none. Rounding a sum back onto the lattice makes it exact: 0.1 + 0.1 + 0.1 is 0.3.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import TypeVar

import numpy as np

from planners.model.arrays import EPSILON, Floats
from planners.model.numbers import Numbers, to_fraction

# Floats count this many steps of a lattice with room to spare for rounding.
MOST_TICKS = 2.0**50
# A lattice read through float residue must be far coarser than that residue.
_MOST_TICKS_WITH_RESIDUE = 1e10

Amount = TypeVar("Amount", float, Floats)


def snap(amount: Amount, scale: float) -> Amount:
    """The nearest multiple of 1 / scale, or the amount itself where the scale is 0."""
    if not scale:
        return amount
    if isinstance(amount, np.ndarray):
        return np.rint(amount * float(scale)) / float(scale) + 0.0
    return round(amount * scale) / scale


def find_scale(columns: Sequence[Numbers], multiple_of: int = 1) -> int:
    """The least scale of these numbers, looking through the residue of float arithmetic.

    10.600000000000001 counts as 10.6 and 0.3333333333333333 as 1/3, but only where the numbers
    as written have no lattice and that gives all of them a coarse one.
    """
    values = np.unique(np.concatenate([column.floats for column in columns]))
    largest = float(np.abs(values).max(initial=0))
    scale = multiple_of
    for exact in (exact for column in columns for exact in column.fractions):
        scale = math.lcm(scale, exact.denominator)
        if not _fits(scale, largest, MOST_TICKS):
            return 0
    residue = np.minimum(16 * EPSILON * largest, 1e-11 * np.abs(values))
    return _refine(scale, values, 0 * residue, MOST_TICKS) or _refine(
        scale, values, residue, _MOST_TICKS_WITH_RESIDUE
    )


def _fits(scale: int, largest: float, most_ticks: float) -> bool:
    # The scale must itself be a float, or dividing by it would round twice.
    return scale < 1e30 and float(scale) == scale and scale * largest <= most_ticks


def _refine(scale: int, values: Floats, residue: Floats, most_ticks: float) -> int:
    largest = float(np.abs(values).max(initial=0))
    while scale and _fits(scale, largest, most_ticks):
        strays = np.flatnonzero(np.abs(snap(values, scale) - values) > residue)
        if len(strays) == 0:
            return scale
        meant = _simplest(float(values[strays[0]]), float(residue[strays[0]]))
        if scale % meant.denominator == 0:
            return 0
        scale = math.lcm(scale, meant.denominator)
    return 0


def _simplest(value: float, residue: float) -> Fraction:
    """A short decimal or a small fraction within `residue` of the value, or else the value."""
    exact = to_fraction(value)
    if residue == 0:
        return exact
    # Larger denominators would come this close to any number by chance.
    denominator = max(1, int(math.sqrt(1e-4 / max(residue, 1e-30))))
    guesses = (Fraction(f"{value:.9e}"), exact.limit_denominator(denominator))
    return next((guess for guess in guesses if abs(guess - exact) <= residue), exact)
