"""Policies of the state and the step, stored as tables."""

import numpy as np

from planners.model.arrays import Floats, Ints, items_of
from planners.model.labels import Label
from planners.model.stored import stored
from planners.policies.choices import Choices
from planners.policies.policy import Policy


@stored
class TablePolicy(Policy):
    """`table[step, state]` is an action or -1. The last row also serves all later steps."""

    def __init__(
        self,
        states: tuple[Label, ...],
        actions: tuple[Label, ...],
        table: np.ndarray,
        steps: int | None = None,
    ) -> None:
        self.states, self.actions = states, actions
        rows = np.atleast_2d(table)
        changes = np.flatnonzero((rows[1:] != rows[:-1]).any(axis=1))
        self.steady_from = int(changes[-1]) + 1 if len(changes) else 0
        self.table = rows[: self.steady_from + 1].astype(np.int32)
        self.steps = steps if self.steady_from else None

    def choices(self, step: int, states: Ints, memories: Floats) -> Choices:
        return Choices.certain(self.table[min(step, len(self.table) - 1), states])

    def choice(self, step: int, state: int, memory: float) -> int:
        return self.table.item(min(step, len(self.table) - 1), state)


@stored
class StochasticPolicy(Policy):
    """Random choices. Row `step * len(states) + state` owns a run of weighted actions."""

    def __init__(
        self,
        states: tuple[Label, ...],
        actions: tuple[Label, ...],
        row_start: Ints,
        action: Ints,
        probability: Floats,
    ) -> None:
        self.states, self.actions = states, actions
        self._row_start, self._action, self._probability = row_start, action, probability
        self._last_step = self.steady_from = (len(row_start) - 1) // len(states) - 1
        self.steps = self._last_step + 1 if self._last_step else None

    def choices(self, step: int, states: Ints, memories: Floats) -> Choices:
        rows = min(step, self._last_step) * len(self.states) + states
        owner, item = items_of(self._row_start, rows)
        return Choices(owner=owner, action=self._action[item], probability=self._probability[item])
