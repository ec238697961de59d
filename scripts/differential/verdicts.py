"""Whether an answer is right. The slack is 1e-9 of the rewards that produce the value."""

import math
from enum import StrEnum
from fractions import Fraction
from typing import NamedTuple

import numpy as np

ACCURACY = 1e-9
# Floats hold no smaller probability to nine digits, once a few are multiplied.
FLOOR = 1e-280


class Outcome(StrEnum):
    EXACT = "exact"
    BRACKETED = "bracketed"
    WIDE = "wide"
    REFUSED = "refused"
    UNCHECKED = "unchecked"
    FALSE_REFUSAL = "false refusal"
    WRONG = "WRONG"
    CRASHED = "crashed"
    HUNG = "hung"


FAILURES = (Outcome.WRONG, Outcome.CRASHED, Outcome.HUNG)


class Verdict(NamedTuple):
    """`is_partial` says that the oracle gave only an interval, or could not follow the policy."""

    outcome: Outcome
    reason: str = ""
    is_partial: bool = False


def exceeds(first, second, size, allowance=0.0):
    """Whether `first` is above `second` by more than the slack. NaN always is."""
    if first != first or second != second:
        return True
    if abs(first) == math.inf or abs(second) == math.inf:
        return first > second
    return Fraction(first) - Fraction(second) > ACCURACY * size + FLOOR + allowance


def spelled(truth):
    low, high = float(truth.low), float(truth.high)
    return f"{low!r}{'' if low == high else f' to {high!r}'} (size {truth.size:.3g})"


def bounds_fault(result, truth, played=None, is_minimised=False):
    """What is wrong with a result's value and bounds, if anything. `played` is its policy's Truth.

    The bound that the policy attains may also be off by the rounding of that policy's rewards.
    """
    own = max(truth.size, played.size if played else 0.0)
    below, above = (truth.size, own) if is_minimised else (own, truth.size)
    bounds = f"[{result.lower!r}, {result.upper!r}]"
    if exceeds(result.lower, truth.high, below) or exceeds(truth.low, result.upper, above):
        return f"the bounds {bounds} exclude {spelled(truth)}"
    if not result.lower <= result.value <= result.upper:
        return f"the value {result.value!r} is outside its bounds {bounds}"
    if played is None:
        return ""
    promise = (played.low, result.value) if is_minimised else (result.value, played.high)
    if exceeds(*promise, own):
        return f"the policy achieves {spelled(played)}, not {result.value!r}"
    return ""


def value_fault(value, truth, allowance):
    """What is wrong with one entry of `values`, which may be off by the allowance."""
    if exceeds(value, truth.high, truth.size, allowance) or exceeds(
        truth.low, value, truth.size, allowance
    ):
        return f"is {value!r}, not {spelled(truth)}"
    return ""


def distribution_fault(result, atoms):
    """Both tails must hold to nine digits at every value, and so must each exact atom."""
    values, sizes, masses = np.array(atoms, dtype=float).T
    reach = result.value_error * (1 + ACCURACY) + ACCURACY * sizes
    found, shares = result.values, result.probabilities

    def is_over(mass, limit):
        return bool(np.any(~(mass <= limit * (1 + ACCURACY) + FLOOR)))

    for name, sign in ("lower", 1), ("upper", -1):
        stated = _mass_up_to(sign * found, shares)
        if is_over(stated(sign * found), _mass_up_to(sign * values - reach, masses)(sign * found)):
            return f"the {name} tail is too heavy"
        surely = sign * values + reach
        if is_over(_mass_up_to(surely, masses)(surely), stated(surely) + result.missing_mass):
            return f"the {name} tail is too light"
    if result.value_error == 0:
        is_near = np.abs(values[:, None] - found) <= reach[:, None]
        if is_over(masses, is_near @ shares + result.missing_mass):
            return "an atom has too little probability"
        if is_over(shares, masses @ is_near):
            return "an atom has too much probability"
    return ""


def _mass_up_to(points, masses):
    order = np.argsort(points)
    totals = np.append(0, np.cumsum(masses[order]))
    return lambda levels: totals[np.searchsorted(points[order], levels, side="right")]
