"""What the lattice programs compute.

For a utility u and a level, the best expected utility of a history-dependent policy is

    V(step, state, need) = max over actions of E V(step + 1, next state, need - discounted reward)

with V = u(final - need) at the end, where `need` is the level less what has been collected.
Needs are counted in ticks. Rounding rewards down to ticks gives a value that a policy is certain
to achieve, and rounding them up gives one that no policy can beat.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from enum import Enum
from fractions import Fraction

import numpy as np

from planners.model.arrays import Floats, Ints
from planners.model.grid import Tick
from planners.model.indexed import IndexedMDP
from planners.policies.augmented import TargetRules

# States to start from, with their probabilities.
Start = tuple[Ints, Floats]
_NEEDS_AT_ONCE = 2**16
_READING_ARRAYS = 10  # A search for the best level holds this many numbers for each need.


def start_of(process: IndexedMDP) -> Start:
    states = np.flatnonzero(process.start)
    return states, process.start[states]


def each_state(states: Ints) -> list[Start]:
    return [(np.array([state]), np.ones(1)) for state in states]


class Utility(Enum):
    """The value of meeting the need, and of missing it before any charge for the amount."""

    SUCCESS = (1.0, 0.0)
    MISS = (0.0, -1.0)  # SUCCESS less 1, which keeps the digits of a tiny chance to miss.
    SHORTFALL = (0.0, 0.0)  # A miss costs the amount missed.
    FLOOR = (0.0, -np.inf)  # A miss is forbidden.

    @property
    def if_met(self) -> float:
        return self.value[0]

    @property
    def if_missed(self) -> float:
        return self.value[1]


class Rounding(Enum):
    DOWN = "down"
    UP = "up"

    def __call__(self, tick: Tick, amounts: Floats) -> Ints:
        return tick.floor(amounts) if self is Rounding.DOWN else tick.ceil(amounts)


@dataclass(frozen=True, kw_only=True)
class TargetRange:
    """The needs `first` to `last` at step 0. Need k stands for the level k * unit - offset."""

    utility: Utility
    unit: Fraction
    first: int
    last: int
    offset: float = 0.0

    @property
    def slope(self) -> float:
        """What one more tick of need costs once the level is out of reach."""
        return float(self.unit) if self.utility is Utility.SHORTFALL else 0.0

    def intercepts(self, means: Floats) -> Floats:
        """Out of reach, V is intercept - slope * need. `means` is the return still expected."""
        if self.utility is Utility.SHORTFALL:
            return means + self.offset
        return np.full(len(means), self.utility.if_missed)


@dataclass(frozen=True, kw_only=True, eq=False)
class Layer:
    """V at one step. State s has a table for needs first[s] to last[s], at cells[start[s]:].

    Below the table the need is sure to be met, and above it sure to be missed.
    """

    question: TargetRange
    first: Ints
    last: Ints
    start: Ints
    cells: Floats
    if_met: Floats
    intercept: Floats

    def at(self, state: int, needs: Ints) -> Floats:
        if_met = self.if_met[state]
        values = np.minimum(self.intercept[state] - self.question.slope * needs, if_met)
        values[needs < self.first[state]] = if_met
        inside = (needs >= self.first[state]) & (needs <= self.last[state])
        values[inside] = self.cells[self.start[state] + needs[inside] - self.first[state]]
        return np.minimum(values, if_met)

    def lowered(self, amount: float) -> "Layer":
        lower = {name: getattr(self, name) - amount for name in ("cells", "if_met", "intercept")}
        return replace(self, **lower)

    def mixed(self, start: Start, needs: Ints) -> Floats:
        """V for a random start."""
        total = np.zeros(len(needs))
        for first in range(0, len(needs), _NEEDS_AT_ONCE):
            part = slice(first, first + _NEEDS_AT_ONCE)
            for state, weight in zip(*start, strict=True):
                total[part] += weight * self.at(state, needs[part])
        return np.minimum(total, self.if_met[start[0]].max(), out=total)


class Program(ABC):
    """One question on one grid. Its cost is known before any table is allocated."""

    process: IndexedMDP
    question: TargetRange
    work: float  # About the number of multiplications.
    size: float  # The bytes of one run's cells.
    fixed_size: float = 0.0  # The bytes that a grid needs however coarse it is.
    least_rules_size: float = 0.0
    first_widths: Ints  # The cells of each state at step 0.
    is_exact: bool  # Whether every reward lies on the grid, so that one run gives both bounds.

    @property
    def peak_size(self) -> float:
        """The most bytes of cells held at once, while both roundings are run and then read."""
        widths, question = self.first_widths, self.question
        layer = 8 * widths.sum(dtype=float)
        needs = max(widths.max(), widths[self.process.start > 0].sum(dtype=float))
        reading = 8 * _READING_ARRAYS * min(float(needs), question.last - question.first + 1)
        return float(max(self.size, layer + reading) + (0 if self.is_exact else layer))

    @abstractmethod
    def run(self, rounding: Rounding, rules_room: float | None) -> tuple[Layer, TargetRules | None]:
        """V at step 0 and, given bytes of room for them, the rules that achieve it.

        The size of the rules is known only afterwards. Past their room, MemoryError is raised.
        """
