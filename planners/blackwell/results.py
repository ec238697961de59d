"""What the exact planner returns. It is all plain integers, so none of it needs FLINT."""

from dataclasses import dataclass, field
from fractions import Fraction
from numbers import Rational
from typing import overload

from planners.model.numbers import named_fraction, nearest_float
from planners.model.stored import stored
from planners.policies.policy import Policy

_MOST_SHOWN_BITS = 600


@dataclass(frozen=True, kw_only=True)
class DiscountInterval:
    """A range of discounts on which one policy is optimal, as `discount_intervals` returns it.

    Attributes
    ----------
    low, high : float
        The ends of the interval, as the floats nearest to the exact ends.
    policy : Policy
        A stationary policy that is optimal from every state, at each discount from `low` to `high`
        that is below 1.
    polynomial : tuple of int
        The coefficients of an irreducible polynomial, starting from the constant. The exact upper
        end of the interval is its only root in `bracket`.
    bracket : tuple of Fraction
        A closed interval around the exact upper end. It is a single point if that end is rational.

    Examples
    --------
    >>> from planners import MDP, discount_intervals
    >>> rows = [("a", "sell", "end", 1, 3), ("a", "rent", "a", 1, 1)]
    >>> first = discount_intervals(MDP.from_rows(rows))[0]
    >>> first.policy.as_dict(), first.polynomial, first.bracket
    ({'a': 'sell'}, (-2, 3), (Fraction(2, 3), Fraction(2, 3)))
    """

    low: float
    high: float
    policy: Policy
    polynomial: tuple[int, ...] = field(repr=False)
    bracket: tuple[Fraction, Fraction] = field(repr=False)


@stored
@dataclass(frozen=True, kw_only=True, repr=False)
class RationalFunction:
    """A function of the discount, in lowest terms. Coefficients start from the constant.

    It is evaluated exactly. A float gets the nearest float back, and a Fraction a Fraction.

    >>> from fractions import Fraction
    >>> value = RationalFunction(numerator=(3,), denominator=(2, -2))
    >>> value, value(0.9), value(Fraction(1, 3))
    (3 / (2 - 2*discount), 15.0, Fraction(9, 4))
    """

    numerator: tuple[int, ...]
    denominator: tuple[int, ...]

    @overload
    def __call__(self, discount: Fraction) -> Fraction: ...
    @overload
    def __call__(self, discount: float) -> float: ...
    def __call__(self, discount: Fraction | float) -> Fraction | float:
        point = named_fraction("discount", discount)
        below = _evaluate(self.denominator, point)
        if not 0 <= point <= 1 or below == 0:
            raise ValueError(f"There is no value at discount {discount}. Use one in [0, 1).")
        value = _evaluate(self.numerator, point) / below
        return value if isinstance(discount, Rational) else nearest_float(value)

    def __repr__(self) -> str:
        parts = (self.numerator, self.denominator)
        if sum(number.bit_length() for part in parts for number in part) > _MOST_SHOWN_BITS:
            degrees = " over ".join(str(len(part) - 1) for part in parts)
            return f"<rational function of the discount, degree {degrees}>"
        if self.denominator == (1,):
            return _spell(self.numerator)
        texts = (_spell(part) for part in parts)
        return " / ".join(f"({text})" if " " in text else text for text in texts)


def _evaluate(coefficients: tuple[int, ...], point: Fraction) -> Fraction:
    # Horner's rule in integers: reducing a fraction at each step would cost far more.
    total, power = 0, 1
    for coefficient in reversed(coefficients):
        power *= point.denominator
        total = total * point.numerator + coefficient * power
    return Fraction(total, power)


def _spell(coefficients: tuple[int, ...]) -> str:
    terms = []
    for power, coefficient in enumerate(coefficients):
        if coefficient and power:
            factor = {1: "", -1: "-"}.get(coefficient, f"{coefficient}*")
            terms.append(f"{factor}discount" + (f"**{power}" if power > 1 else ""))
        elif coefficient:
            terms.append(str(coefficient))
    return " + ".join(terms).replace("+ -", "- ") or "0"
