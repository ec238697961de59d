"""What a policy chooses: an action, or probabilities of actions, in each of many episodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from planners.model.arrays import Floats, Ints
from planners.model.build import SUM_TOLERANCE
from planners.model.labels import index_of
from planners.model.mdp import MDP
from planners.model.numbers import named_fraction, to_float

Answer = list[tuple[int, float]]  # One episode's actions, each with its probability.

NO_ANSWER: Answer = [(-1, 1.0)]


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The actions of a batch of episodes, in the batch's order.

    `owner` is the episode's position in the batch. A random choice takes several entries, each
    of positive probability. Action -1 means that the policy has no action there.
    """

    owner: Ints
    action: Ints
    probability: Floats

    @classmethod
    def certain(cls, actions: Ints) -> "Choices":
        count = len(actions)
        return cls(
            owner=np.arange(count), action=actions.astype(np.int64), probability=np.ones(count)
        )


def read_answer(model: MDP, answer: Any, where: str) -> Answer:
    """(action index, probability) from an action's label or {label: probability}."""
    if not isinstance(answer, Mapping):
        return [(index_of(model.action_index, answer, "action", where), 1.0)]
    weights = {
        index_of(model.action_index, action, "action", where): named_fraction(where, weight)
        for action, weight in answer.items()
    }
    total = sum(weights.values(), Fraction(0))
    if any(weight < 0 for weight in weights.values()) or abs(total - 1) > SUM_TOLERANCE:
        raise ValueError(f"{where}: the probabilities {answer} must be at least 0 and sum to 1.")
    return [(action, to_float(weight / total)) for action, weight in weights.items() if weight]


def as_choices(answers: Sequence[Answer]) -> Choices:
    return Choices(
        owner=np.repeat(np.arange(len(answers)), [len(answer) for answer in answers]),
        action=np.array([action for answer in answers for action, _ in answer], dtype=np.int64),
        probability=np.array([weight for answer in answers for _, weight in answer], dtype=float),
    )
