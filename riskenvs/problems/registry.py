"""The built-in problems, and their registration with Gymnasium."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium

from riskenvs.envs.env import MDPEnv
from riskenvs.envs.specs import PortableSpec
from riskenvs.problems.automobile.env import AutomobileEnv
from riskenvs.problems.base import ProblemEnv
from riskenvs.problems.inventory.env import InventoryEnv
from riskenvs.problems.maintenance.env import MaintenanceEnv
from riskenvs.problems.reservoir.env import ReservoirEnv
from riskenvs.problems.solvency.env import SolvencyEnv
from riskenvs.problems.target.env import TargetEnv
from riskenvs.problems.taxicab.env import TaxicabEnv


@dataclass(frozen=True)
class Problem:
    name: str
    env: type[ProblemEnv]
    summary: str
    version: int = 0

    @property
    def id(self) -> str:
        return f"riskenvs/{self.name.title()}-v{self.version}"


PROBLEMS = {
    problem.name: problem
    for problem in [
        Problem("solvency", SolvencyEnv, "Pick a gamble each round, and never go broke"),
        Problem("maintenance", MaintenanceEnv, "Repair machines so that one keeps working"),
        Problem("inventory", InventoryEnv, "Order stock against a random demand"),
        Problem("target", TargetEnv, "Collect enough reward before the system fails"),
        Problem("reservoir", ReservoirEnv, "Release water for energy, and never run dry"),
        Problem("taxicab", TaxicabEnv, "Find fares in three towns"),
        Problem("automobile", AutomobileEnv, "Keep an ageing car, or trade it in"),
    ]
}


_ENVS: dict[str, type[MDPEnv]] = {
    **{problem.id: problem.env for problem in PROBLEMS.values()},
    "riskenvs/Tabular-v0": MDPEnv,
}


def register_all() -> None:
    for env_id, env in _ENVS.items():
        if env_id not in gymnasium.registry:
            # MDPEnv checks the order of calls itself, faster than Gymnasium's wrappers do.
            gymnasium.register(
                env_id,
                entry_point=f"{env.__module__}:{env.__name__}",
                vector_entry_point=f"{__name__}:Vector{env.__name__}",
                order_enforce=False,
                disable_env_checker=True,
            )
            # Gymnasium's own vector environments get a copy of the registered spec.
            gymnasium.registry[env_id] = PortableSpec.of(gymnasium.registry[env_id])


def __getattr__(name: str) -> Any:
    """The vector entry points. A spec can be saved as JSON only if it names them in text."""
    for env in _ENVS.values():
        if name == f"Vector{env.__name__}":
            return partial(_make_vector, env)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def _make_vector(env: type[MDPEnv], /, num_envs: int = 1, **arguments: Any) -> Any:
    from riskenvs.envs.vector import MDPVectorEnv

    names = ("autoreset_mode", "max_episode_steps")
    options = {name: arguments.pop(name) for name in names if name in arguments}
    return MDPVectorEnv(env(**arguments), num_envs, **options)
