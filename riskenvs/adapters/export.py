"""Our environments in the forms that other libraries want."""

from typing import Any


def as_vec_env(envs: Any) -> Any:
    """One of our vector environments as a stable-baselines3 `VecEnv`, still stepped as one batch.

    Wrap the result in `VecMonitor` for episode statistics.

    >>> import gymnasium, riskenvs
    >>> envs = gymnasium.make_vec("riskenvs/Inventory-v0", 64, autoreset_mode="SameStep")
    >>> riskenvs.as_vec_env(envs).num_envs
    64
    """
    from riskenvs.adapters.sb3_vec_env import SB3VecEnv

    return SB3VecEnv(envs)
