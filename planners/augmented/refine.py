"""Choosing the grid: the rewards' own lattice where it fits, else ever finer rounded ones."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from planners.augmented.backward_induction import BackwardInductionProgram
from planners.augmented.boundary import Blend, Boundary
from planners.augmented.infinite_horizon import InfiniteHorizonProgram
from planners.augmented.program import Layer, Program, Rounding, TargetRange, Utility
from planners.augmented.units import MOST_TICKS, exact_unit, largest_amount, unit_near
from planners.augmented.windows import fewer_steps, require_grid, require_table, steps_that_matter
from planners.core.plan import DEFAULT_AIM, DEFAULT_LIMIT, PolicyMaker, Request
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
from planners.model.indexed import IndexedMDP
from planners.policies.augmented import AugmentedPolicy, TargetRules

_FIRST_CELLS = 2000
_LARGEST_REFINEMENT = 1000

Result = TypeVar("Result")


@dataclass(frozen=True, kw_only=True, eq=False)
class Bracket:
    """V at step 0 with rewards rounded down and up. They are one layer where `is_exact`."""

    question: TargetRange
    lower: Layer
    upper: Layer
    rules: TargetRules | None
    horizon: int | None

    @property
    def tick(self) -> Tick:
        return Tick.of(self.question.unit)

    @property
    def is_exact(self) -> bool:
        return self.lower is self.upper

    @property
    def rules_size(self) -> int:
        rules = self.rules
        return 0 if rules is None else rules.row_start.nbytes + 3 * rules.run_last.nbytes

    @property
    def size(self) -> int:
        """The bytes that this holds."""
        return self.lower.cells.nbytes * (1 if self.is_exact else 2) + self.rules_size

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
        return partial(AugmentedPolicy, rules=self.rules, target=need, steps=self.horizon)


@dataclass(frozen=True, kw_only=True)
class Reading(Generic[Result]):
    """What a planner makes of a bracket."""

    result: Result
    excess: float  # The gap as a multiple of the one wanted.
    levels: tuple[float, float]  # The levels that still matter.


BracketReader = Callable[[Bracket], Reading[Result]]


@dataclass(frozen=True, kw_only=True)
class _Pass(Generic[Result]):
    """One grid's result, and what a run on it cost."""

    bracket: Bracket
    reading: Reading[Result]
    work: float
    run_size: float

    @property
    def unit(self) -> float:
        return float(self.bracket.question.unit)


class Refiner:
    """Answers questions about one process and one utility."""

    def __init__(
        self, process: IndexedMDP, utility: Utility, request: Request, bonus: Blend | None = None
    ) -> None:
        self.process, self.utility, self.request, self.bonus = process, utility, request, bonus
        self.obstacle = ""
        self._memory = memory_limit()  # Taken once, as all that the passes hold counts against it.
        require_table(process, require_grid(process))
        self._outlook: Boundary | None = None

    def outlook(self, steps: int = 0) -> Boundary:
        """The outlook, with its values at steps 0 to `steps`."""
        horizon = self.process.horizon
        if self._outlook is None or (horizon and len(self._outlook.missed.values) <= steps):
            keep = min(horizon or 0, 2 * steps)
            if self.utility in (Utility.SUCCESS, Utility.MISS):
                self._outlook = Boundary.for_probability(self.process, keep)
            else:
                self._outlook = Boundary.of(self.process, self.bonus, keep)
        return self._outlook

    def refine(self, levels: tuple[float, float], read: BracketReader[Result]) -> Result:
        """Read brackets for these levels on finer grids, until the gap closes or a limit is met."""
        exact = exact_unit(self.process)
        if exact is not None:
            insists = self.process.discount == 1 and not self.request.tolerance
            patience = EASY_WORK if self.request.wants_quick_lattice else MOST_WORK / 4
            work = patience if insists else QUICK_WORK
            done = self._attempt(self._program(exact, levels, is_lattice=True), read, work)
            if done is not None:
                return done.reading.result
        if self.request.wants_quick_lattice:
            raise TooLargeError("The rewards have no lattice that is quick to use.")

        extent = largest_amount(self.process)
        if self.process.is_infinite_undiscounted:
            extent = max(extent, abs(levels[0]), abs(levels[1]))
        extent = extent or 1.0
        done, has_stalled = self._first_pass(extent, levels, read), False
        while (excess := done.reading.excess) > 1:
            wanted = max(done.unit / min(1.2 * excess, _LARGEST_REFINEMENT), extent / MOST_TICKS)
            finer = self._finer_pass(done, wanted, exact, read, has_stalled)
            if finer is None:
                break
            done, has_stalled = finer, finer.reading.excess > 0.9 * excess
        return done.reading.result

    def _first_pass(
        self, extent: float, levels: tuple[float, float], read: BracketReader[Result]
    ) -> _Pass[Result]:
        for cells in (_FIRST_CELLS, _FIRST_CELLS / 10, _FIRST_CELLS / 100):
            program = self._program(unit_near(self.process, extent / cells), levels)
            is_last = cells == _FIRST_CELLS / 100
            limits = (MOST_WORK, self._memory) if is_last else (EASY_WORK / 2, DEFAULT_MEMORY)
            if done := self._attempt(program, read, *limits):
                return done
            work, size = program.work, program.peak_size + self._reserve(program, None)
            del program  # Or its windows would be held beside the next one's.
        if work > MOST_WORK:
            need = f"about {work:.1e} operations"
        elif size > self._memory:
            need = f"about {size / 1e9:.3g} GB, and the limit here is {self._memory / 1e9:.3g} GB"
        else:
            need = f"more memory than the limit here, {self._memory / 1e9:.3g} GB"
        raise TooLargeError(
            f"Even a coarse grid of returns needs {need}. "
            f"Use fewer states or {fewer_steps(self.process)}."
        )

    def _finer_pass(
        self,
        done: _Pass[Result],
        wanted: float,
        exact: Fraction | None,
        read: BracketReader[Result],
        has_stalled: bool,
    ) -> _Pass[Result] | None:
        """The pass with the unit nearest to `wanted` that the limits allow, if worth running."""
        work, size = self._limits(done, has_stalled)
        cells_room = np.inf
        self.obstacle = "floats cannot count on a finer grid"
        # A pass that narrows the gap a little is worth its cost only if that is all it takes.
        least_gain = min(1.1 * done.reading.excess, 1.3 if work > EASY_WORK else 2)
        while wanted < done.unit / least_gain:
            is_lattice = exact is not None and wanted < 2 * exact
            unit = exact if exact and is_lattice else unit_near(self.process, wanted)
            try:
                program = self._program(unit, done.reading.levels, is_lattice)
            except TooLargeError:
                self.obstacle = "a finer grid would not fit in memory"
                return None
            cells_room = min(cells_room, size - self._reserve(program, done))
            if program.work <= work and program.peak_size <= cells_room:
                if finer := self._attempt(program, read, work, size, done):
                    return finer
                cells_room = program.peak_size / 2  # The rules took more than was kept for them.
            too_long, too_large = program.work / work, program.peak_size / max(cells_room, 1)
            del program
            if too_large > too_long:
                self.obstacle = f"a finer grid would need over {size / 1e9:.3g} GB of memory"
            else:
                self.obstacle = "a finer grid would take too long"
            exact = None if is_lattice else exact
            # Units are rounded down, so growing the unit alone could lead back to it.
            wanted = max(float(unit) * min(max(too_long, too_large, 1.3), 30), wanted * 1.3)
        return None

    def _limits(self, done: _Pass[Result], has_stalled: bool) -> tuple[float, float]:
        """The work and the bytes that the next pass may take."""
        work, size, excess = DEFAULT_WORK, min(self._memory, DEFAULT_MEMORY), done.reading.excess
        if self.request.tolerance is None:
            # Digits are worth seconds only until the gap is safely inside the default limit.
            enough = 2 * done.work * excess * DEFAULT_AIM / DEFAULT_LIMIT
            is_inside = excess < DEFAULT_LIMIT / DEFAULT_AIM
            work = EASY_WORK if is_inside else min(max(enough, EASY_WORK), DEFAULT_WORK)
        elif done.work * excess / 4 <= MOST_WORK and done.run_size * excess / 4 <= self._memory:
            work, size = MOST_WORK, self._memory  # The tolerance asked for is within sight.
        return work / 10 if has_stalled else work, size

    def _reserve(self, program: Program, held: _Pass[Result] | None) -> float:
        """The bytes that a pass needs beside its cells. A finer grid has somewhat more rules."""
        rules = program.least_rules_size if self.request.wants_policy else 0.0
        if held is None:
            return program.fixed_size + rules
        return program.fixed_size + max(rules, 2 * held.bracket.rules_size) + held.bracket.size

    def _attempt(
        self,
        program: Program,
        read: BracketReader[Result],
        work: float,
        size: float = np.inf,
        held: _Pass[Result] | None = None,
    ) -> _Pass[Result] | None:
        """Run and read the program, unless it is past these limits or the memory runs out."""
        peak = program.peak_size
        if program.work > work or peak + self._reserve(program, held) > min(size, self._memory):
            return None
        rules_room = self._memory - peak - program.fixed_size - (held.bracket.size if held else 0)
        try:
            bracket = self._run(program, rules_room if self.request.wants_policy else None)
            reading = read(bracket)
        except MemoryError:
            return None
        return _Pass(bracket=bracket, reading=reading, work=program.work, run_size=program.size)

    def _program(
        self, unit: Fraction, levels: tuple[float, float], is_lattice: bool = False
    ) -> Program:
        process, tick, (low, high) = self.process, Tick.of(unit), levels
        first, last, offset = tick.floor_one(low), tick.floor_one(high) + 1, 0.0
        if self.utility is Utility.SHORTFALL and low == high:
            first = last = -tick.floor_one(-low)
            offset = max(0.0, first * tick.numerator / tick.denominator - low)
        question = TargetRange(
            utility=self.utility, unit=unit, first=first, last=last, offset=offset
        )
        if process.is_infinite_undiscounted:
            return InfiniteHorizonProgram(process, question, self.outlook())
        steps = steps_that_matter(process, unit)
        if is_lattice and process.discount:
            steps = process.horizon or steps
        return BackwardInductionProgram(process, question, steps, self.outlook(steps))

    def _run(self, program: Program, rules_room: float | None) -> Bracket:
        lower, rules = program.run(Rounding.DOWN, rules_room)
        upper = lower if program.is_exact else program.run(Rounding.UP, rules_room=None)[0]
        return Bracket(
            question=program.question,
            lower=lower,
            upper=upper,
            rules=rules,
            horizon=self.process.horizon,
        )
