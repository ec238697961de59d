"""Wrappers that count an agent's steps, and seed an environment that the agent does not."""

from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from riskenvs.adapters.copies import PRIVATE_COPY


class Counter:
    def __init__(self) -> None:
        self.steps = 0

    def __deepcopy__(self, memo: dict[Any, Any]) -> Self:
        """Steps on a copy of an environment count too, unless `score` made it."""
        return type(self)() if PRIVATE_COPY in memo else self


class CountedEnv(gymnasium.Wrapper[Any, Any, Any, Any]):
    keeps_observations = True

    def __init__(self, env: gymnasium.Env[Any, Any], counter: Counter, seed: int) -> None:
        super().__init__(env)
        self.counter = counter
        self._first_seed: int | None = seed

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        seed, self._first_seed = self._first_seed if seed is None else seed, None
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> Any:
        self.counter.steps += 1
        return self.env.step(action)

    def action_masks(self) -> Any:
        return self.env.get_wrapper_attr("action_masks")()


class CountedVectorEnv(VectorWrapper):
    keeps_observations = True

    def __init__(self, env: VectorEnv[Any, Any, Any], counter: Counter, seed: int) -> None:
        super().__init__(env)
        self.counter = counter
        self._first_seed: int | None = seed
        self._ended = np.zeros(env.num_envs, bool)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        seed, self._first_seed = self._first_seed if seed is None else seed, None
        self._ended = self._ended & np.logical_not((options or {}).get("reset_mask", True))
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> Any:
        transition = self.env.step(actions)
        self.counter.steps += len(self._ended) - int(np.count_nonzero(self._ended))
        # In this mode the call after an episode's end only resets it, and is no step.
        if self.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP) == AutoresetMode.NEXT_STEP:
            self._ended = transition[2] | transition[3]
        return transition

    def action_masks(self) -> Any:
        return self.env.action_masks()  # type: ignore[attr-defined]
