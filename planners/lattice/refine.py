"""Choosing the grid: the rewards' own lattice where it fits, else ever finer rounded ones."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from planners.core.plan import DEFAULT_AIM, DEFAULT_LIMIT, PolicyMaker, Request
from planners.lattice.endless import EndlessProgram
from planners.lattice.outlook import Blend, Outlook
from planners.lattice.program import Layer, Program, Question, Rounding, Utility
from planners.lattice.stepwise import StepwiseProgram
from planners.lattice.units import MOST_TICKS, exact_unit, largest_amount, unit_near
from planners.lattice.windows import require_grid, require_table, steps_that_matter
from planners.model.arrays import Ints
from planners.model.budget import (
    DEFAULT_MEMORY,
    DEFAULT_WORK,
    EASY_WORK,
    MOST_WORK,
    QUICK_WORK,
    memory_limit,
)
from planners.model.errors import TooLargeError
from planners.model.grid import Tick
from planners.model.level_policy import LevelPolicy, LevelRules
from planners.model.process import Process

_FIRST_CELLS = 2000
_LARGEST_REFINEMENT = 1000

Result = TypeVar("Result")


@dataclass(frozen=True, kw_only=True, eq=False)
class Bracket:
    """V at step 0 with rewards rounded down and up. They are one layer where `is_exact`."""

    question: Question
    lower: Layer
    upper: Layer
    rules: LevelRules | None
    horizon: int | None

    @property
    def tick(self) -> Tick:
        return Tick.of(self.question.unit)

    @property
    def is_exact(self) -> bool:
        return self.lower is self.upper

    def candidates(self, states: Ints) -> Ints:
        """The needs in and beside these states' tables. Between them, V is linear."""
        question, layers = self.question, (self.lower, self.upper)
        ends = (question.first, question.last)
        first = np.clip(np.minimum(*(layer.first[states] for layer in layers)) - 1, *ends)
        last = np.clip(np.maximum(*(layer.last[states] for layer in layers)) + 1, *ends)
        parts, covered = [], question.first - 1
        for low, high in sorted(
            zip([*first.tolist(), *ends], [*last.tolist(), *ends], strict=True)
        ):
            parts.append(np.arange(max(low, covered + 1), high + 1))
            covered = max(covered, high)
        return np.concatenate(parts)

    def policy_maker(self, need: int) -> PolicyMaker | None:
        if self.rules is None:
            return None
        return partial(LevelPolicy, rules=self.rules, need=need, steps=self.horizon)


@dataclass(frozen=True, kw_only=True)
class Reading(Generic[Result]):
    """What a planner makes of a bracket."""

    result: Result
    excess: float  # The gap as a multiple of the one wanted.
    levels: tuple[float, float]  # The levels that still matter.


class Refiner:
    """Answers questions about one process and one utility."""

    def __init__(
        self, process: Process, utility: Utility, request: Request, bonus: Blend | None = None
    ) -> None:
        self.process, self.utility, self.request, self.bonus = process, utility, request, bonus
        self.obstacle = ""
        require_table(process, require_grid(process))
        self._outlook: Outlook | None = None

    def outlook(self, steps: int = 0) -> Outlook:
        """The outlook, with its values at steps 0 to `steps`."""
        horizon = self.process.horizon
        if self._outlook is None or (horizon and len(self._outlook.missed.values) <= steps):
            keep = min(horizon or 0, 2 * steps)
            if self.utility in (Utility.SUCCESS, Utility.MISS):
                self._outlook = Outlook.for_probability(self.process, keep)
            else:
                self._outlook = Outlook.of(self.process, self.bonus, keep)
        return self._outlook

    def refine(
        self, levels: tuple[float, float], read: Callable[[Bracket], Reading[Result]]
    ) -> Result:
        """Read brackets for these levels on finer grids, until the gap closes or a limit is met."""
        exact = exact_unit(self.process)
        if exact is not None:
            program = self._program(exact, levels, is_lattice=True)
            insists = self.process.discount == 1 and not self.request.tolerance
            if _fits(program, MOST_WORK / 4 if insists else QUICK_WORK, memory_limit()):
                return read(self._run(program)).result

        extent = largest_amount(self.process)
        if self.process.is_endless:
            extent = max(extent, abs(levels[0]), abs(levels[1]))
        extent = extent or 1.0
        program = self._first_program(extent, levels)
        reading, has_stalled = read(self._run(program)), False
        while reading.excess > 1:
            size = float(program.question.unit)
            wanted = max(size / min(1.2 * reading.excess, _LARGEST_REFINEMENT), extent / MOST_TICKS)
            finer = self._finer(program, wanted, exact, reading, has_stalled)
            if finer is None:
                break
            earlier, program, reading = reading, finer, read(self._run(finer))
            has_stalled = reading.excess > 0.9 * earlier.excess
        return reading.result

    def _first_program(self, extent: float, levels: tuple[float, float]) -> Program:
        for cells in (_FIRST_CELLS, _FIRST_CELLS / 10, _FIRST_CELLS / 100):
            program = self._program(unit_near(self.process, extent / cells), levels)
            if _fits(program, EASY_WORK / 2, min(memory_limit(), DEFAULT_MEMORY)):
                return program
        if _fits(program, MOST_WORK, memory_limit()):
            return program
        raise TooLargeError(
            f"Even a coarse grid of returns needs {program.size / 1e9:.3g} GB and "
            f"{program.work:.1e} operations for this model. Use fewer states or a shorter horizon."
        )

    def _finer(
        self,
        program: Program,
        wanted: float,
        exact: Fraction | None,
        reading: Reading[Result],
        has_stalled: bool,
    ) -> Program | None:
        """The program with the unit nearest to `wanted` that the limits allow, if worth running."""
        work, size = DEFAULT_WORK, min(memory_limit(), DEFAULT_MEMORY)
        # Go past the usual budget only for a tolerance that was asked for and is within sight.
        factor = reading.excess / 4
        if self.request.tolerance and _fits(program, MOST_WORK / factor, memory_limit() / factor):
            work, size = MOST_WORK, memory_limit()
        elif self.request.tolerance is None:
            # Digits are worth seconds only until the gap is safely inside the default limit.
            enough = 2 * program.work * reading.excess * DEFAULT_AIM / DEFAULT_LIMIT
            is_inside = reading.excess < DEFAULT_LIMIT / DEFAULT_AIM
            work = EASY_WORK if is_inside else min(max(enough, EASY_WORK), DEFAULT_WORK)
        if has_stalled:
            work /= 10
        self.obstacle = "floats cannot count on a finer grid"
        # A pass that narrows the gap a little is worth its cost only if that is all it takes.
        while wanted < float(program.question.unit) / min(
            1.1 * reading.excess, 1.3 if work > EASY_WORK else 2
        ):
            is_lattice = exact is not None and wanted < 2 * exact
            unit = exact if exact and is_lattice else unit_near(self.process, wanted)
            try:
                finer = self._program(unit, reading.levels, is_lattice)
            except TooLargeError:
                self.obstacle = "a finer grid would not fit in memory"
                return None
            if _fits(finer, work, size):
                return finer
            if finer.size / size > finer.work / work:
                self.obstacle = f"a finer grid would need over {size / 1e9:.3g} GB of memory"
            else:
                self.obstacle = "a finer grid would take too long"
            exact = None if is_lattice else exact
            # Units are rounded down, so growing the unit alone could lead back to it.
            growth = min(max(finer.work / work, finer.size / size, 1.3), 30)
            wanted = max(float(unit) * growth, wanted * 1.3)
        return None

    def _program(
        self, unit: Fraction, levels: tuple[float, float], is_lattice: bool = False
    ) -> Program:
        process, tick, (low, high) = self.process, Tick.of(unit), levels
        first, last, offset = tick.floor_one(low), tick.floor_one(high) + 1, 0.0
        if self.utility is Utility.SHORTFALL and low == high:
            first = last = -tick.floor_one(-low)
            offset = max(0.0, first * tick.numerator / tick.denominator - low)
        question = Question(utility=self.utility, unit=unit, first=first, last=last, offset=offset)
        if process.is_endless:
            return EndlessProgram(process, question, self.outlook())
        steps = steps_that_matter(process, unit)
        if is_lattice and process.discount:
            steps = process.horizon or steps
        return StepwiseProgram(process, question, steps, self.outlook(steps))

    def _run(self, program: Program) -> Bracket:
        lower, rules = program.run(Rounding.DOWN, self.request.wants_policy)
        upper = lower if program.is_exact else program.run(Rounding.UP, keep_rules=False)[0]
        return Bracket(
            question=program.question,
            lower=lower,
            upper=upper,
            rules=rules,
            horizon=self.process.horizon,
        )


def _fits(program: Program, work: float, size: float) -> bool:
    return program.work <= work and program.size <= size
