"""Policies that are given the reward so far, such as one written as a Python function."""

import dis
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from planners.model.arrays import Floats, Ints
from planners.model.lattice import snap
from planners.model.mdp import MDP
from planners.model.stored import stored
from planners.policies.forms import NO_ANSWER, Answer, as_choices, read_answer
from planners.policies.policy import Choices, Policy

_INTROSPECTION = {"locals", "vars", "eval", "exec", "currentframe", "_getframe", "f_locals"}


class CollectingPolicy(Policy):
    """A policy whose memory, if it has one, is the discounted reward so far."""

    _model: MDP

    def first_memories(self, states: Ints, step: int = 0, collected: float = 0.0) -> Floats:
        return np.full(len(states), collected if self.has_memory else 0.0)

    def next_memories(
        self,
        step: int,
        states: Ints,
        memories: Floats,
        actions: Ints,
        next_states: Ints,
        rewards: Floats,
    ) -> Floats:
        if not self.has_memory:
            return memories
        process = self._model.process
        total = memories + process.discount**step * rewards
        # An amount that was off the lattice from the start stays where it is.
        snapped = snap(total, process.return_scale)
        return np.where(snap(memories, process.return_scale) == memories, snapped, total)

    def next_memory(
        self, step: int, state: int, memory: float, action: int, next_state: int, reward: float
    ) -> float:
        process = self._model.process
        return snap(memory + process.discount**step * reward, process.return_scale)

    def acting_states(self) -> Ints:
        return self._model.table.acting


@stored
class RulePolicy(CollectingPolicy):
    def __init__(self, model: MDP, rule: Callable[[Any, int, float], Any]) -> None:
        _check_signature(model, rule)
        self.states, self.actions = model.states, model.actions
        self._model, self._rule = model, rule
        # A rule that ignores an argument can be evaluated without enumerating its values.
        self.has_memory = _may_read(rule, 2)
        counts_steps = _may_read(rule, 1) or (self.has_memory and model.discount < 1)
        self.steady_from = None if counts_steps else 0

    def on(self, model: MDP) -> "RulePolicy":
        """The same rule, adding up rewards with another model's discount and lattice."""
        super().on(model)
        return self if model is self._model else RulePolicy(model, self._rule)

    def choices(self, step: int, states: Ints, memories: Floats) -> Choices:
        questions = zip(states.tolist(), memories.tolist(), strict=True)
        return as_choices([self._answer(step, state, memory) for state, memory in questions])

    def choice(self, step: int, state: int, memory: float) -> int | Choices:
        answer = self._answer(step, state, memory)
        return answer[0][0] if len(answer) == 1 else as_choices([answer])

    def _answer(self, step: int, state: int, collected: float) -> Answer:
        if self._model.table.terminal[state]:
            return NO_ANSWER
        label = self.states[state]
        answer = self._rule(label, step, collected)
        if type(answer) in (int, str) and answer in self._model.action_index:
            return [(self._model.action_index[answer], 1.0)]
        return read_answer(self._model, answer, f"rule({label!r}, {step}, {collected})")


def _check_signature(model: Any, rule: Any) -> None:
    if not isinstance(model, MDP):
        raise ValueError(f"from_function takes an MDP first, not a {type(model).__name__}.")
    try:
        inspect.signature(rule).bind("state", "step", "collected")
    except TypeError:
        raise ValueError("rule must be a function of (state, step, collected).") from None
    except ValueError:
        pass  # A built-in need not show its signature.


def _may_read(rule: Callable[..., Any], position: int) -> bool:
    """False only for a plain function whose code never mentions that argument."""
    if not inspect.isfunction(rule) or rule.__code__.co_argcount <= position:
        return True
    code = rule.__code__
    name = code.co_varnames[position]
    if name in code.co_cellvars or _INTROSPECTION & set(code.co_names):
        return True
    return any(
        name in (step.argval if isinstance(step.argval, tuple) else [step.argval])
        for step in dis.get_instructions(code)
    )
