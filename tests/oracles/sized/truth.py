"""What the oracles are asked, and what they answer."""

import math
from fractions import Fraction
from typing import NamedTuple

import mpmath

from tests.oracles.problem import exact

# Two exits of 1e-30 in a row, under rewards that span 21 orders, still leave 50 digits.
mp = mpmath.mp.clone()
mp.dps = 200


class UndecidedError(Exception):
    """The question is too large for brute force, or the manual gives it no meaning."""


class Goal(NamedTuple):
    """A criterion's class name, and the arguments that it is called with."""

    name: str
    arguments: tuple = ()

    @property
    def number(self):
        """The level, alpha or beta."""
        return exact(self.arguments[0])

    def __repr__(self):
        return f"{self.name}({', '.join(map(_unambiguous, self.arguments))})"


def _unambiguous(argument):
    """The planners read the float 0.3333333333333333 as 1/3, and the oracles as its digits."""
    if isinstance(argument, float) and float(f"{argument:.12g}") != argument:
        simple = exact(argument).limit_denominator(10**8)
        if float(simple) == argument:
            return repr(exact(argument))
    return repr(argument)


class Sized(NamedTuple):
    """A Fraction or an infinity, and its size. Of equal values, `max` takes the larger size."""

    value: object
    size: float


class Truth(NamedTuple):
    """The value lies in [low, high]. They differ only where an oracle cuts episodes short."""

    low: object
    high: object
    size: float

    @property
    def is_finite(self):
        return -math.inf < self.low and self.high < math.inf


def to_mp(number):
    number = Fraction(number)
    return mp.mpf(number.numerator) / number.denominator


def from_mp(number):
    if mp.isinf(number):
        return float(number)
    if mp.mag(number) < -2000:
        return Fraction(0)
    return Fraction(*mpmath.libmp.to_rational(number._mpf_))
