"""Value iteration: v[n + 1] = backup(v[n]), for a limited number of sweeps.

The values may be of any type, such as an array or a function for each state. The caller chooses
the number of sweeps, usually from a budget of work (`budget.sweeps_within`). That the values have
stopped changing proves nothing about a limit, so planners check the result in a separate step.
"""

from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

Values = TypeVar("Values")


class Sweep(NamedTuple, Generic[Values]):
    """The values before and after one backup of every state. Sweeps are numbered from 1."""

    number: int
    before: Values
    values: Values


def iterates(
    backup: Callable[[Values], Values], values: Values, sweeps: int
) -> Iterator[Sweep[Values]]:
    """Each sweep in turn, for a caller that does more between them than test for convergence."""
    for number in range(1, sweeps + 1):
        before, values = values, backup(values)
        yield Sweep(number, before, values)


def is_unchanged(sweep: Sweep[Any]) -> bool:
    return np.array_equal(sweep.before, sweep.values)


def value_iteration(
    backup: Callable[[Values], Values],
    values: Values,
    sweeps: int,
    until: Callable[[Sweep[Values]], bool] = is_unchanged,
) -> tuple[Sweep[Values], bool]:
    """The last sweep, and whether `until` ended the iteration before the sweeps ran out."""
    last = Sweep(0, values, values)
    for last in iterates(backup, values, sweeps):
        if until(last):
            return last, True
    return last, False
