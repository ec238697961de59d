"""A policy of the step, the state and the remaining target, which it holds as a fraction."""

import threading
from abc import ABC, abstractmethod
from bisect import bisect_left
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from planners.model.arrays import Floats, Ints
from planners.model.exact_rewards import IntegerRewards
from planners.model.labels import Label
from planners.model.numbers import to_fraction
from planners.model.policy import Choices, Policy

_NUMBERING = threading.Lock()


class Decisions(ABC):
    @abstractmethod
    def actions(self, step: int, states: list[int], targets: list[Fraction]) -> list[int]:
        """The action in each state with that target remaining, or -1."""

    @abstractmethod
    def listed(self) -> "ListedDecisions":
        """Decisions that a file can hold, and that are the same from the model's start."""


@dataclass(frozen=True, eq=False)
class ListedDecisions(Decisions):
    """`rules[step, state]` lists (highest target, action), in rising order.

    Where no rule covers the target, `otherwise[step, state]` decides. Its last row serves for ever.
    """

    rules: dict[tuple[int, int], list[tuple[Fraction, int]]]
    otherwise: np.ndarray

    def actions(self, step: int, states: list[int], targets: list[Fraction]) -> list[int]:
        actions = self.otherwise[min(step, len(self.otherwise) - 1), states].tolist()
        for place, (state, target) in enumerate(zip(states, targets, strict=True)):
            rules = self.rules.get((step, state), [])
            if (rule := bisect_left(rules, (target,))) < len(rules):
                actions[place] = rules[rule][1]
        return actions

    def listed(self) -> "ListedDecisions":
        return self


class ExactTargetPolicy(Policy):
    """The remaining target is `level` less the discounted rewards so far.

    A memory is one float, so the targets are numbered as they are met, and it holds that number.
    """

    has_memory, steady_from = True, None

    def __init__(
        self,
        states: tuple[Label, ...],
        actions: tuple[Label, ...],
        *,
        decisions: Decisions,
        level: Fraction,
        rewards: IntegerRewards,
        discount: Fraction,
        steps: int | None,
    ) -> None:
        self.states, self.actions, self.steps = states, actions, steps
        self.decisions, self.level, self.discount = decisions, level, discount
        self._rewards, self._targets, self._numbers = rewards, [level], {level: 0}
        self._chosen: dict[tuple[int, int, float], int] = {}
        self._followed: dict[tuple[int, int, float, int, int, float], float] = {}

    def choices(self, step: int, states: Ints, memories: Floats) -> Choices:
        nodes = [(step, *node) for node in zip(states.tolist(), memories.tolist(), strict=True)]
        if new := [node for node in dict.fromkeys(nodes) if node not in self._chosen]:
            targets = [self._targets[int(memory)] for _, _, memory in new]
            actions = self.decisions.actions(step, [state for _, state, _ in new], targets)
            self._chosen.update(zip(new, actions, strict=True))
        return Choices.certain(np.array([self._chosen[node] for node in nodes]))

    def choice(self, step: int, state: int, memory: float) -> int:
        if (step, state, memory) not in self._chosen:
            self.choices(step, np.array([state]), np.array([memory]))
        return self._chosen[step, state, memory]

    def first_memories(self, states: Ints, step: int = 0, collected: float = 0.0) -> Floats:
        target = self.level - to_fraction(collected) if collected else self.level
        return np.full(len(states), self._number(target))

    def next_memories(
        self,
        step: int,
        states: Ints,
        memories: Floats,
        actions: Ints,
        next_states: Ints,
        rewards: Floats,
    ) -> Floats:
        columns = (column.tolist() for column in (states, memories, actions, next_states, rewards))
        return np.array([self.next_memory(step, *move) for move in zip(*columns, strict=True)])

    def next_memory(
        self, step: int, state: int, memory: float, action: int, next_state: int, reward: float
    ) -> float:
        move = (step, state, memory, action, next_state, reward)
        if move not in self._followed:
            gain = self.discount**step * self._rewards.behind(state, action, next_state, reward)
            self._followed[move] = self._number(self._targets[int(memory)] - gain)
        return self._followed[move]

    def _number(self, target: Fraction) -> float:
        with _NUMBERING:
            number = self._numbers.setdefault(target, len(self._targets))
            if number == len(self._targets):
                self._targets.append(target)
        return float(number)
