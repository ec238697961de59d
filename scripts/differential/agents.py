"""Policies in the form that the oracles follow."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from tests.oracles.problem import exact
from tests.oracles.sized.truth import UndecidedError


@dataclass(frozen=True)
class Rule:
    """Play `behind` while less than `cut` is collected, and `ahead` otherwise or without a cut."""

    ahead: dict
    behind: dict | None = None
    cut: float | None = None
    discount: Fraction = Fraction(1)

    @property
    def has_memory(self):
        return self.cut is not None

    @property
    def steady_from(self):
        return None if self.has_memory and self.discount < 1 else 0

    def first(self, state):
        return Fraction(0), 0.0

    def after(self, step, state, memory, action, next_state, reward):
        if not self.has_memory:
            return memory
        earned = self.discount**step * reward
        return memory[0] + earned, memory[1] + abs(float(earned))

    def choose(self, step, state, memory):
        if not self.has_memory:
            return self.ahead[state]
        collected, size = memory
        if abs(collected - exact(self.cut)) <= 1e-12 * size:
            raise UndecidedError  # The rule is handed a float, which may fall on either side.
        return (self.behind if collected < self.cut else self.ahead)[state]


class Planned:
    """A planner's policy, asked one step at a time."""

    def __init__(self, policy):
        self.policy, self.has_memory = policy, policy.has_memory
        self.steady_from = policy.steady_from

    def first(self, state):
        return float(self.policy.first_memories(np.array([self._index(state)]))[0])

    def after(self, step, state, memory, action, next_state, reward):
        if not self.has_memory:
            return memory
        move = self.policy.actions.index(action), self._index(next_state), float(reward)
        return self.policy.next_memory(step, self._index(state), memory, *move)

    def choose(self, step, state, memory):
        choice = self.policy.choice(step, self._index(state), memory)
        if isinstance(choice, int | np.integer):
            answers = [(choice, 1)]
        else:
            answers = list(zip(choice.action.tolist(), choice.probability.tolist(), strict=True))
        if any(action < 0 for action, _ in answers):
            raise LookupError(f"The policy has no action for state {state} at step {step}.")
        total = sum(exact(p) for _, p in answers)
        return {self.policy.actions[action]: exact(p) / total for action, p in answers}

    def _index(self, state):
        return self.policy.states.index(state)
