"""The `run` that an agent's function is given."""

import os
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from riskenvs.benchmark.records import Point
from riskenvs.benchmark.running.counting import CountedEnv, CountedVectorEnv, Counter
from riskenvs.benchmark.tasks import Task
from riskenvs.scoring import score

_INNER = ("venv", "env", "vector")  # Where wrappers and adapters keep what they wrap.
_OTHER_PROCESS = (
    "Steps in another process cannot be counted. Use run.make_env(num_envs=N), "
    "which is also faster."
)


class Run:
    """One task and one seed. `steps` is the budget, and `criterion` is what gets scored."""

    def __init__(self, task: Task, *, steps: int, seed: int) -> None:
        self.criterion, self.steps, self.seed = task.criterion, steps, seed
        self.curve: list[Point] = []
        self._task, self._counter, self._process = task, Counter(), os.getpid()
        self._seeds = np.random.default_rng(seed)

    def make_env(self, num_envs: int | None = None, **options: Any) -> Any:
        """The task's environment, or with `num_envs` its vector twin. It is seeded already."""
        if os.getpid() != self._process:
            raise ValueError(_OTHER_PROCESS)
        env: Any = self._task.make_env(num_envs, **options)
        for_steps, for_actions = self._seeds.integers(2**31, size=2).tolist()
        env.action_space.seed(for_actions)
        counted = CountedEnv if num_envs is None else CountedVectorEnv
        return counted(env, self._counter, for_steps)

    def report(self, agent: Any, env: Any, **options: Any) -> None:
        """Add the agent's score to the learning curve. `options` go to `riskenvs.score`."""
        if not all(counter is self._counter for counter in _counters(env)):
            raise ValueError(
                f"The {type(env).__name__} to be scored did not come from this run's make_env, "
                f"so it may not be the problem of {self._task.name}. Use run.make_env()."
            )
        steps = self._counter.steps
        try:
            found = score(env, agent, self._task.criterion, **{"seed": self.seed, **options})
        finally:
            self._counter.steps = steps
        point = Point(
            steps=steps,
            value=float(found.value),
            lower=float(found.lower),
            upper=float(found.upper),
            optimum=float(found.optimum),
            regret=float(found.regret),
            normalized=float(found.normalized),
            exact=bool(found.exact),
        )
        self.curve = [*(earlier for earlier in self.curve if earlier.steps < steps), point]

    def __reduce__(self) -> NoReturn:
        raise ValueError(f"A run cannot be pickled. {_OTHER_PROCESS}")

    def __deepcopy__(self, memo: dict[int, Any]) -> "Run":
        return self


def _counters(env: Any) -> Iterator[Counter | None]:
    """The counter beneath each environment that `env` wraps, or None where it has none."""
    held = getattr(env, "__dict__", {})
    if isinstance(env, CountedEnv | CountedVectorEnv):
        yield env.counter
    elif inner := held.get("envs") or [held[name] for name in _INNER if name in held][:1]:
        for layer in inner:
            yield from _counters(layer)
    else:
        yield None
