"""The benchmark's tasks. A name fixes an environment, its arguments and a criterion for good.

CVaR and threshold tasks are undiscounted, with rewards on a lattice, so that an agent that
observes the return has few enough observations to be scored exactly.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import gymnasium

from planners import Average, CertaintyEquivalent, CVaR, Mean, Ruin, Threshold
from planners.internal import Criterion
from riskenvs.envs.env import OPTIONS


@dataclass(frozen=True)
class Task:
    """A benchmark task: an environment, its arguments and a criterion.

    Attributes
    ----------
    name : str
        What `riskenvs bench --task` calls it.
    env_id : str
        The environment's Gymnasium id.
    arguments : dict
        The arguments that fix the problem.
    criterion : Criterion
        What an agent is scored on.
    summary : str
        One line that describes the task.
    time_limit : int or None
        The step at which training episodes are truncated, in a problem with an infinite horizon.

    Examples
    --------
    >>> task = TASKS["inventory-cvar-v0"]
    >>> task.criterion, task.make_env(observe_return=True).observation_space.shape
    (CVaR(alpha=0.1), (3,))
    """

    name: str
    env_id: str
    arguments: Mapping[str, Any]
    criterion: Criterion
    _: KW_ONLY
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
        for option in options:
            if option not in allowed:
                raise ValueError(
                    f"The task {self.name} fixes its problem, and has no option {option!r}. "
                    f"It takes {', '.join(allowed)}."
                )
        limit = {} if self.time_limit is None else {"max_episode_steps": self.time_limit}
        keywords = {**self.arguments, **limit, **options}
        if num_envs is None:
            env: Any = gymnasium.make(self.env_id, **keywords)
        else:
            env = gymnasium.make_vec(self.env_id, num_envs, **keywords)
        if self.time_limit is not None:  # `score` warns of any other limit.
            getattr(env.unwrapped, "single", env.unwrapped)._task_time_limit = self.time_limit
        return env


# Ids are spelt out, so that a new version of an environment never changes a task.
_SOLVENCY, _MAINTENANCE = "riskenvs/Solvency-v0", "riskenvs/Maintenance-v0"
_INVENTORY, _TARGET = "riskenvs/Inventory-v0", "riskenvs/Target-v0"
_RESERVOIR, _TAXICAB = "riskenvs/Reservoir-v0", "riskenvs/Taxicab-v0"
_AUTOMOBILE = "riskenvs/Automobile-v0"

TASKS = {
    task.name: task
    for task in [
        Task(
            "inventory-cvar-small-v0",
            _INVENTORY,
            {"demand": {0: 0.25, 1: 0.25, 2: 0.5}, "capacity": 2, "horizon": 4},
            CVaR(0.25),
            summary="Stock up to 2 units for 4 periods; needs memory",
        ),
        Task(
            "maintenance-threshold-small-v0",
            _MAINTENANCE,
            {"units": 2, "penalty": 0, "discount": 1, "horizon": 4},
            Threshold(2500),
            summary="Keep 2 machines for 4 periods; needs memory",
        ),
        Task(
            "taxicab-cvar-small-v0",
            _TAXICAB,
            {"full": True, "discount": 1, "horizon": 4},
            CVaR(0.2),
            summary="Drive 4 trips; needs memory",
        ),
        Task(
            "inventory-cvar-v0",
            _INVENTORY,
            {},
            CVaR(0.1),
            summary="Stock up to 10 units for 6 periods",
        ),
        Task(
            "inventory-threshold-v0",
            _INVENTORY,
            {},
            Threshold(80),
            summary="The same shop, with a profit to beat",
        ),
        Task(
            "inventory-ce-v0",
            _INVENTORY,
            {"demand": {0: 0.2, 2: 0.2, 5: 0.6}, "capacity": 5, "horizon": 3},
            CertaintyEquivalent(0.05),
            summary="Stock for a demand that sometimes collapses",
        ),
        Task(
            "maintenance-threshold-v0",
            _MAINTENANCE,
            {"discount": 1},
            Threshold(6000),
            summary="Keep 4 machines for 10 periods, with a profit to beat",
        ),
        Task(
            "maintenance-ce-v0",
            _MAINTENANCE,
            {"break_probability": 0.25, "discount": 1},
            CertaintyEquivalent(0.0004),
            summary="Keep 4 machines for 10 periods, with a price on variance",
        ),
        Task(
            "reservoir-ruin-v0",
            _RESERVOIR,
            {},
            Ruin(),
            summary="Never run dry, though the reward pays for releases",
        ),
        Task(
            "reservoir-threshold-v0",
            _RESERVOIR,
            {"head": (100, 100), "storage_levels": 25},
            Threshold(236),
            summary="Beat an energy target, at a constant head",
        ),
        Task(
            "inventory-cvar-large-v0",
            _INVENTORY,
            {"demand": dict.fromkeys(range(20), 0.05), "capacity": 20, "horizon": 10},
            CVaR(0.05),
            summary="Stock up to 20 units for 10 periods, judged on 1 episode in 20",
        ),
        # In these two problems the best policy for the mean is also best for their risk criterion.
        Task(
            "solvency-mean-v0",
            _SOLVENCY,
            {},
            Mean(),
            summary="Never go broke: the mean is minus the probability of ruin",
        ),
        Task(
            "target-mean-v0",
            _TARGET,
            {},
            Mean(),
            summary="Collect reward until the system fails",
        ),
        # The discounts are for training. Each is high enough for its optimum to have the best gain.
        Task(
            "taxicab-average-v0",
            _TAXICAB,
            {"full": True, "discount": 0.9, "horizon": None},
            Average(),
            summary="Find fares for ever",
            time_limit=100,
        ),
        Task(
            "automobile-average-v0",
            _AUTOMOBILE,
            {"discount": 0.99, "horizon": None},
            Average(),
            summary="Keep or trade a car for ever, with 41 actions",
            time_limit=200,
        ),
    ]
}
