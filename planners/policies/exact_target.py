"""A policy of the step, the state and the remaining target, which it holds as a fraction."""

import threading
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from planners.model.arrays import Floats, Ints
from planners.model.errors import TooLargeError
from planners.model.exact_rewards import IntegerRewards
from planners.model.labels import Label
from planners.model.numbers import to_fraction
from planners.model.stored import stored
from planners.policies.choices import Choices
from planners.policies.policy import Policy

_NUMBERING = threading.Lock()
UNPLANNED = -2  # In place of an action, where the fallback policy must choose.

Node = tuple[int, int, Fraction]  # The step, the state and the remaining target.


@stored
@dataclass(frozen=True)
class HandedOver:
    """An episode that was handed over to the fallback policy, with that policy's memory."""

    memory: float


class Decisions(ABC):
    is_stationary = False  # Whether the decisions of step 0 serve at every step.

    @property
    def fallback(self) -> Policy | None:
        """The policy for episodes that these decisions were not planned for."""
        return None

    def to_store(self, level: Fraction, solve_again: Callable[[], Policy]) -> "Decisions":
        """The same decisions, in a form that a pickle can hold."""
        return self

    @abstractmethod
    def actions(self, step: int, states: list[int], targets: list[Fraction]) -> list[int]:
        """The action in each state with that target remaining, or -1, or UNPLANNED."""

    @abstractmethod
    def listed(self) -> "ListedDecisions":
        """Decisions that a file can hold, and that are the same from the model's start."""


@stored
@dataclass(frozen=True, eq=False)
class ListedDecisions(Decisions):
    """`rules[step, state]` lists (highest target, action), in rising order.

    Where no rule covers the target, `otherwise[step, state]` decides. Its last row serves for ever.
    """

    rules: dict[tuple[int, int], list[tuple[Fraction, int]]]
    otherwise: np.ndarray
    is_stationary: bool = False

    def actions(self, step: int, states: list[int], targets: list[Fraction]) -> list[int]:
        actions = self.otherwise[min(step, len(self.otherwise) - 1), states].tolist()
        for place, (state, target) in enumerate(zip(states, targets, strict=True)):
            rules = self.rules.get((step, state), [])
            if (rule := bisect_left(rules, (target,))) < len(rules):
                actions[place] = rules[rule][1]
        return actions

    def listed(self) -> "ListedDecisions":
        return self


@stored
@dataclass(frozen=True, eq=False)
class StoredDecisions(Decisions):
    """Holds the decisions from the model's start. Any other needs the problem solved again."""

    from_start: dict[Node, int]
    level: Fraction
    solve_again: Callable[[], Policy]
    is_stationary: bool = False

    @cached_property
    def _policy(self) -> Policy:
        return self.solve_again()

    @property
    def _original(self) -> Decisions | None:
        """None if the new policy is of another form, as it may be in a later release."""
        policy = self._policy
        if not isinstance(policy, ExactTargetPolicy) or policy.level != self.level:
            return None
        return policy.decisions if policy.decisions.is_stationary == self.is_stationary else None

    @property
    def fallback(self) -> Policy | None:
        return self._original.fallback if self._original else self._policy

    def actions(self, step: int, states: list[int], targets: list[Fraction]) -> list[int]:
        nodes = [(step, *node) for node in zip(states, targets, strict=True)]
        others = [UNPLANNED] * len(nodes)
        if any(node not in self.from_start for node in nodes) and self._original:
            others = self._original.actions(step, states, targets)
        return list(map(self.from_start.get, nodes, others))

    def listed(self) -> ListedDecisions:
        if self._original is None:
            raise ValueError("This unpickled policy cannot be listed. Solve its model again.")
        return self._original.listed()


@stored
class ExactTargetPolicy(Policy):
    """The remaining target is `level` less the discounted rewards so far.

    A memory is one float, so the targets are numbered as they are met, and it holds that number.
    After a move that the planned model cannot make, or where too many returns lie ahead, the
    decisions' fallback policy plays the rest of the episode.
    """

    has_memory = plans_on_demand = True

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
        self._rewards, self.steady_from = rewards, 0 if decisions.is_stationary else None
        self._targets: list[Fraction | HandedOver] = [level]
        self._numbers: dict[Fraction | HandedOver, int] = {level: 0}

    @cached_property
    def _chosen(self) -> dict[tuple[int, int, float], int]:
        return {}

    @cached_property
    def _followed(self) -> dict[tuple[int, int, float, int, int, float], float]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        if self.solve_again is None:
            return vars(self)
        return vars(self) | {"decisions": self.decisions.to_store(self.level, self.solve_again)}

    def choices(self, step: int, states: Ints, memories: Floats) -> Choices:
        step = self._stage(step)
        nodes = [(step, *node) for node in zip(states.tolist(), memories.tolist(), strict=True)]
        self._decide(step, nodes)
        return Choices.certain(np.array([self.choice(*node) for node in nodes]))

    def choice(self, step: int, state: int, memory: float) -> int:
        step = self._stage(step)
        if (step, state, memory) not in self._chosen:
            self._decide(step, [(step, state, memory)])
        if (action := self._chosen[step, state, memory]) != UNPLANNED:
            return action
        chosen = self._fallback.choice(step, state, self._handed(step, state, memory))
        return int(chosen.action[0]) if isinstance(chosen, Choices) else chosen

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
        move = (self._stage(step), state, memory, action, next_state, reward)
        if move not in self._followed:
            self._followed[move] = self._number(self._after(*move))
        return self._followed[move]

    def _stage(self, step: int) -> int:
        return 0 if self.decisions.is_stationary else step

    def _decide(self, step: int, nodes: list[tuple[int, int, float]]) -> None:
        asked = {}
        for node in nodes:
            if isinstance(target := self._targets[int(node[2])], HandedOver):
                self._chosen[node] = UNPLANNED
            elif node not in self._chosen:
                asked[node] = target
        if asked:
            actions = self.decisions.actions(step, [node[1] for node in asked], [*asked.values()])
            self._chosen.update(zip(asked, actions, strict=True))

    def _after(
        self, step: int, state: int, memory: float, action: int, next_state: int, reward: float
    ) -> Fraction | HandedOver:
        self._decide(step, [(step, state, memory)])
        target, move = self._targets[int(memory)], (action, next_state, reward)
        if isinstance(target, HandedOver) or self._chosen[step, state, memory] == UNPLANNED:
            handed = self._handed(step, state, memory)
            return HandedOver(self._fallback.next_memory(step, state, handed, *move))
        target -= self.discount**step * self._rewards.behind(state, *move)
        if self._rewards.is_possible(state, *move) or self.decisions.fallback is None:
            return target
        return HandedOver(self._handed(step + 1, next_state, self._number(target)))

    @property
    def _fallback(self) -> Policy:
        if (policy := self.decisions.fallback) is None:
            raise TooLargeError(
                "Too many returns lie ahead of this state to list, and no grid can hold them. "
                "Solve the model from this state to see why."
            )
        return policy

    def _handed(self, step: int, state: int, memory: float) -> float:
        """The fallback policy's memory."""
        if isinstance(target := self._targets[int(memory)], HandedOver):
            return target.memory
        collected = float(self.level - target)
        return float(self._fallback.first_memories(np.array([state]), step, collected)[0])

    def _number(self, target: Fraction | HandedOver) -> float:
        with _NUMBERING:
            number = self._numbers.setdefault(target, len(self._targets))
            if number == len(self._targets):
                self._targets.append(target)
        return float(number)
