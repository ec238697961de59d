"""Our environments in the forms that other libraries want."""

from typing import Any


def as_vec_env(envs: Any) -> Any:
    """One of our vector environments as a stable-baselines3 `VecEnv`, still stepped as one batch.

    Parameters
    ----------
    envs : gymnasium.vector.VectorEnv
        The result of `gymnasium.make_vec` for one of our ids, with `autoreset_mode="SameStep"`.

    Returns
    -------
    VecEnv
        Wrap it in `VecMonitor` for episode statistics.

    Raises
    ------
    ValueError
        If `envs` is not one of ours, or has another autoreset mode.

    Examples
    --------
    >>> import gymnasium, riskenvs
    >>> envs = gymnasium.make_vec("riskenvs/Inventory-v0", 64, autoreset_mode="SameStep")
    >>> riskenvs.as_vec_env(envs).num_envs
    64
    """
    from riskenvs.adapters.sb3_vec_env import SB3VecEnv

    return SB3VecEnv(envs)
