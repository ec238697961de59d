"""The forms in which an inventory's demand may be given."""

from fractions import Fraction
from typing import Any

import numpy as np

from planners.internal import TINY, chances


def read_demand(name: str, given: Any, capacity: int) -> dict[int, Fraction]:
    """{units: probability}, sorted. Demand above `capacity` sells the same, and counts as it."""
    if hasattr(given, "pmf") and hasattr(given, "sf"):
        given = _tabulate(name, given, capacity)
    elif not hasattr(given, "items"):
        raise ValueError(
            f"{name} must be a dict {{units: probability}}, a frozen discrete scipy.stats "
            f"distribution such as poisson(4), or a list with one per period, not {given!r}."
        )
    demand: dict[int, Fraction] = {}
    for units, chance in chances(name, given, "units").items():
        if units < 0:
            raise ValueError(f"{name} can be {units} units. Give one that is never negative.")
        demand[min(units, capacity)] = demand.get(min(units, capacity), 0) + chance
    return demand


def _tabulate(name: str, distribution: Any, capacity: int) -> dict[int, float]:
    try:
        least, most = distribution.support()
    except TypeError:
        raise ValueError(f"{name} needs its parameters: write poisson(4), not poisson.") from None
    if np.ndim(least) or not (least >= 0 and least == int(least)):
        raise ValueError(
            f"{name} must be one valid distribution on whole numbers from 0 up, and this one "
            f"starts at {least}. Check its parameters."
        )
    units = np.arange(capacity)
    with np.errstate(divide="ignore"):
        units = units[distribution.logpmf(units) > -np.inf]
        # A probability that underflows stays possible.
        table = dict(zip(units, np.maximum(distribution.pmf(units), TINY), strict=True))
        # Some distributions state a wider support than they have: poisson(0), binom(5, 0).
        is_sure = distribution.var() == 0
        beyond = float(distribution.sf(capacity - 1))
    if beyond > 0 or (most >= capacity and not is_sure):
        table[capacity] = max(beyond, TINY)
    return table
