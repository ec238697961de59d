"""Which exact number a float stands for, where the answer turns on its last digit."""

import math
from fractions import Fraction

from planners.model.numbers import to_float, to_fraction


def meant(number: float) -> Fraction:
    """The simple fraction that rounds to this float, such as 1/3, or else its decimal digits."""
    decimal = to_fraction(number)
    # Larger denominators would round to one float in a thousand by chance.
    denominator = int(math.sqrt(1e-3 / max(math.ulp(number), 1e-17)))
    simple = decimal.limit_denominator(max(denominator, 1))
    is_typed = float(f"{number:.12g}") == number
    return simple if float(simple) == number and not is_typed else decimal


def is_short(number: float) -> bool:
    """Whether the float has at most 15 digits, so that no other such decimal rounds to it."""
    return float(f"{number:.15g}") == number


def faithful_float(exact: Fraction) -> float:
    """A float next to the number, on the same side as it of every decimal of up to 15 digits.

    So 10 - 1e-20 becomes the float just under 10, and still misses the level 10.
    """
    nearest = to_float(exact)
    if (
        not is_short(nearest)
        or exact == (decimal := to_fraction(nearest))
        or exact == meant(nearest)
    ):
        return nearest
    return math.nextafter(nearest, math.inf if exact > decimal else -math.inf)
