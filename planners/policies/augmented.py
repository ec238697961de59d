"""A policy of the step, the state and the remaining target, which it counts on a grid."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from planners.model.arrays import EPSILON, Floats, Ints, items_of, starts_of
from planners.model.budget import require_memory
from planners.model.grid import FAR, Tick
from planners.model.labels import Label
from planners.model.stored import stored
from planners.policies.choices import Choices
from planners.policies.policy import Policy
from planners.policies.tables import TablePolicy

# Taking a sure reward back off a sum can lose this much of their sizes, which must not cost a tick.
SUBTRACTION_SLACK = 2 * EPSILON
# No table reaches this target, and floats still count single ticks from it.
_FURTHEST_TARGET = 2**52


@stored
@dataclass(frozen=True, kw_only=True, eq=False)
class TargetRules:
    """Which action to take at each remaining target. Many levels can share one set of rules.

    A target is a whole number of ticks of size `unit`. Row `stage * states + state` owns a run of
    entries, in rising order of `run_last`; the first with target <= run_last applies, and a
    row's last entry covers every target. Terminal states have one entry, with action -1.

    A reward lowers the target by ticks[stage].floor(sure) + ticks[stage].floor(reward - sure),
    where `sure` is the entry's `run_sure`: just as the planner counted it.

    The stage is the step. After the last stage `afterwards` decides, from the state and the step.
    Without `afterwards` there is one stage, which serves for ever, and the target is kept
    within `target_limits`, beyond which it no longer matters.
    """

    unit: Fraction
    ticks: list[Tick]
    row_start: Ints
    run_last: Ints
    run_action: Ints
    run_sure: Floats
    afterwards: np.ndarray | None
    target_limits: tuple[int, int]
    listed: Ints | None = None  # Where only some states have rows: those, in rising order.

    def rows(self, stage: int, states: Ints) -> Ints:
        """A state that is not listed borrows the row of another."""
        if self.listed is not None:
            states = np.searchsorted(self.listed[:-1], states)
        return stage * ((len(self.row_start) - 1) // len(self.ticks)) + states

    def for_every_state(self, count: int) -> "TargetRules":
        """The same rules, with rows that name no action for the states that are not listed."""
        if self.listed is None:
            return self
        rows = np.add.outer(count * np.arange(len(self.ticks)), self.listed).ravel()
        require_memory(
            40.0 * count * len(self.ticks), "Writing out this policy", "Use fewer states."
        )
        sizes = np.ones(count * len(self.ticks), dtype=np.int64)
        sizes[rows] = np.diff(self.row_start)
        row_start = starts_of(sizes)
        runs = items_of(row_start, rows)[1]
        columns: dict[str, Any] = {}
        for name, filler in (("run_last", FAR), ("run_action", -1), ("run_sure", 0.0)):
            columns[name] = np.full(row_start[-1], filler)
            columns[name][runs] = getattr(self, name)
        return replace(self, row_start=row_start, listed=None, **columns)

    def find_runs(self, rows: Ints, targets: np.ndarray) -> Ints:
        low, high = self.row_start[rows], self.row_start[rows + 1] - 1
        while np.any(low < high):
            middle = (low + high) // 2
            is_later = self.run_last[middle] < targets
            low, high = np.where(is_later, middle + 1, low), np.where(is_later, high, middle)
        return low

    def ticks_earned(self, stage: int, sure: Floats, rewards: Floats) -> Ints:
        slack = np.where(sure == 0, 0, SUBTRACTION_SLACK * (np.abs(sure) + np.abs(rewards)))
        return self.ticks[stage].floor(sure) + self.ticks[stage].floor(rewards - sure + slack)


@stored
class AugmentedPolicy(Policy):
    """Its memory is the remaining target, in ticks, which starts at `target`.

    Rewards off the grid are counted rounded down.
    """

    has_memory = True

    def __init__(
        self,
        states: tuple[Label, ...],
        actions: tuple[Label, ...],
        rules: TargetRules,
        target: int,
        steps: int | None,
    ) -> None:
        self.states, self.actions, self.rules, self.target = states, actions, rules, target
        self.steps, self.stages = steps, len(rules.ticks)
        self.afterwards = None
        if rules.afterwards is not None:
            self.afterwards = TablePolicy(states, actions, rules.afterwards)
            self.steady_from = max(self.stages, self.afterwards.steady_from or 0)

    def stage_at(self, step: int) -> int | None:
        """The stage of the rules that decides at this step, or None once the target is ignored."""
        if self.afterwards is None:
            return 0
        return step if step < self.stages else None

    def choices(self, step: int, states: Ints, memories: Floats) -> Choices:
        stage = self.stage_at(step)
        if stage is None:
            assert self.afterwards is not None
            return self.afterwards.choices(step, states, memories)
        runs = self.rules.find_runs(self.rules.rows(stage, states), memories)
        return Choices.certain(self.rules.run_action[runs])

    def choice(self, step: int, state: int, memory: float) -> int:
        stage = self.stage_at(step)
        if stage is None:
            assert self.afterwards is not None
            return self.afterwards.choice(step, state, memory)
        return self.rules.run_action.item(self._run(stage, state, memory))

    def first_memories(self, states: Ints, step: int = 0, collected: float = 0.0) -> Floats:
        target = self.target - Tick.of(self.rules.unit).floor_one(collected)
        target = max(-_FURTHEST_TARGET, min(_FURTHEST_TARGET, target))
        return np.full(len(states), float(self._limited(target)))

    def next_memories(
        self,
        step: int,
        states: Ints,
        memories: Floats,
        actions: Ints,
        next_states: Ints,
        rewards: Floats,
    ) -> Floats:
        stage, rules = self.stage_at(step), self.rules
        if stage is None:
            return np.zeros(len(states))
        sure = rules.run_sure[rules.find_runs(rules.rows(stage, states), memories)]
        return np.clip(memories - rules.ticks_earned(stage, sure, rewards), *rules.target_limits)

    def next_memory(
        self, step: int, state: int, memory: float, action: int, next_state: int, reward: float
    ) -> float:
        stage = self.stage_at(step)
        if stage is None:
            return 0.0
        tick = self.rules.ticks[stage]
        sure = self.rules.run_sure.item(self._run(stage, state, memory))
        slack = SUBTRACTION_SLACK * (abs(sure) + abs(reward)) if sure else 0.0
        return self._limited(memory - tick.floor_one(sure) - tick.floor_one(reward - sure + slack))

    def _run(self, stage: int, state: int, target: float) -> int:
        row, start = stage * len(self.states) + state, self.rules.row_start
        if self.rules.listed is not None:
            row = self.rules.rows(stage, np.array([state])).item()
        return bisect_left(
            self.rules.run_last.data, target, start.item(row), start.item(row + 1) - 1
        )

    def _limited(self, target: float) -> float:
        least, most = self.rules.target_limits
        return max(least, min(most, target))
