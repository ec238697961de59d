"""A benchmark task. Its name fixes an environment, its arguments and a criterion for good."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import gymnasium

from planners.internal import Criterion
from riskenvs.envs.env import OPTIONS
from riskenvs.problems.base import sharing_models


@dataclass(frozen=True)
class Task:
    """A benchmark task: an environment, its arguments and a criterion.

    Attributes
    ----------
    name : str
        What `riskenvs.task` and the command line call it. Its Gymnasium id is `riskenvs/NAME`.
    env_id : str
        The Gymnasium id of its problem.
    arguments : dict
        The arguments that fix the problem.
    criterion : Criterion
        What an agent is scored on.
    suite : str
        "classic", "core", "safe" or "large".
    summary : str
        One line that describes the task.
    time_limit : int or None
        The step at which training episodes are truncated, in a problem with an infinite horizon.

    Examples
    --------
    >>> import riskenvs
    >>> task = riskenvs.task("inventory-cvar-v0")
    >>> task.criterion, task.make_env(observe_return=True).observation_space.shape
    (CVaR(alpha=0.1), (3,))
    """

    name: str
    env_id: str
    arguments: Mapping[str, Any]
    criterion: Criterion
    _: KW_ONLY
    suite: str = "classic"
    summary: str = ""
    time_limit: int | None = None

    def make_env(self, num_envs: int | None = None, **options: Any) -> Any:
        """Make the task's environment.

        Parameters
        ----------
        num_envs : int, optional
            Makes a vector environment of this size.
        **options
            The options of `MDPEnv`, `max_episode_steps`, and with `num_envs` also `autoreset_mode`.

        Returns
        -------
        gymnasium.Env or gymnasium.vector.VectorEnv
            A new environment.

        Raises
        ------
        ValueError
            If an option is unknown, or would change the problem.
        """
        allowed = [*OPTIONS, "max_episode_steps", *["autoreset_mode"] * (num_envs is not None)]
        for option, value in options.items():
            if option not in allowed:
                raise ValueError(
                    f"The task {self.name} fixes its problem, and has no option {option!r}. "
                    f"It takes {', '.join(allowed)}."
                )
            if option in self.arguments and (own := self.arguments[option]) != value:
                raise ValueError(f"The task {self.name} fixes {option}={own!r}.")
        limit = {} if self.time_limit is None else {"max_episode_steps": self.time_limit}
        keywords = {**self.arguments, **limit, **options}
        with sharing_models(self):
            if num_envs is None:
                env: Any = gymnasium.make(self.env_id, **keywords)
            else:
                env = gymnasium.make_vec(self.env_id, num_envs, **keywords)
        if self.time_limit is not None:  # `score` warns of any other limit.
            getattr(env.unwrapped, "single", env.unwrapped)._task_time_limit = self.time_limit
        return env
