"""From an environment, or its id, to its model."""

from typing import Any

import gymnasium
import numpy as np

from planners import MDP
from planners.internal import refuses_if_out_of_memory
from riskenvs.adapters.foreign import layers_of, read_foreign, table_layer, time_limit_of
from riskenvs.adapters.sepsis import is_sepsis, read_sepsis
from riskenvs.adapters.simulators import offers_model, read_offered
from riskenvs.envs.arguments import ArgumentError
from riskenvs.envs.env import MDPEnv
from riskenvs.problems.registry import PROBLEMS
from riskenvs.suites import Task, find_task, similar_task

SETTINGS = ("horizon", "discount", "initial", "final", "failure")
# These take several steps for one action, and are not ActionWrappers.
_REPEATING_WRAPPERS = {"RepeatAction", "MaxAndSkipObservation", "MaxAndSkipEnv"}


@refuses_if_out_of_memory
def model_of(env_or_id: gymnasium.Env[Any, Any] | Task | str, **arguments: Any) -> MDP:
    """The model of one of our environments, or of another that shows its own.

    That is any Gymnasium environment with a table `P`, or with a `planners.MDP` as its attribute
    `model`, and those of the package `icu-sepsis`.

    Parameters
    ----------
    env_or_id : gymnasium.Env, Task or str
        An environment, the id to make one from, or a benchmark task or its name.
    **arguments
        `horizon`, `discount`, `initial`, `final` and `failure` adjust the model. With an id, all
        other arguments go to `gymnasium.make`.

    Returns
    -------
    MDP

    Raises
    ------
    ValueError
        If the environment cannot be made, has no model, or has a wrapper that changes its actions.

    Examples
    --------
    >>> import riskenvs
    >>> riskenvs.model_of("riskenvs/Taxicab-v0", full=True).actions
    ('cruise', 'stand', 'radio')
    >>> lake = riskenvs.model_of("FrozenLake-v1", failure=[5, 7, 11, 12])
    >>> len(lake.states), lake.horizon
    (16, 100)
    """
    if isinstance(task := find_task(env_or_id) or env_or_id, Task):
        env_or_id, arguments = task.env_id, {**task.arguments, **arguments}
    if isinstance(env_or_id, str):
        own = _own_arguments(env_or_id)
        adjusted = [name for name in SETTINGS if name in arguments and name not in own]
        settings = {name: arguments.pop(name) for name in adjusted}
        with _make(env_or_id, arguments) as env:
            return _read(env, settings)
    if not isinstance(env_or_id, gymnasium.Env):
        raise ValueError(
            f"model_of takes one Gymnasium environment or its id, not {type(env_or_id).__name__}."
        )
    for name in arguments:
        if name not in SETTINGS:
            raise ValueError(
                f"{name} cannot be set on an environment that is already made, only "
                f"{', '.join(SETTINGS)} can. Pass the environment's id instead."
            )
    return _read(env_or_id, arguments)


def changes_actions(layer: Any) -> bool:
    """Whether a wrapper plainly does. Others are found out when they are played."""
    return (
        isinstance(layer, gymnasium.ActionWrapper)
        or type(layer).__name__ in _REPEATING_WRAPPERS
        or layer.action_space != layer.env.action_space
    )


def are_same_models(one: MDP, other: MDP) -> bool:
    arrays = ["pair_start", "pair_action", "pair_reward", "pair_lottery", "lottery_start"]
    arrays += ["outcome_state", "outcome_probability", "outcome_reward"]
    pairs = [(getattr(one.table, name), getattr(other.table, name)) for name in arrays]
    signals = one.table.outcome_signals, other.table.outcome_signals
    if one.settings != other.settings or signals[0].keys() != signals[1].keys():
        return False
    pairs += [(column, signals[1][name]) for name, column in signals[0].items()]
    return all(np.array_equal(*pair) for pair in pairs)


def _own_arguments(env_id: str) -> tuple[str, ...]:
    """The arguments of the built-in problem with this id, which may omit its version."""
    name = env_id.rpartition(":")[2]
    for problem in PROBLEMS.values():
        if name in (problem.id, problem.id.rpartition("-")[0]):
            return problem.env.argument_names()
    return ()


def _make(env_id: str, arguments: dict[str, Any]) -> gymnasium.Env[Any, Any]:
    if env_id.startswith("Sepsis/") and env_id not in gymnasium.registry:
        env_id = f"icu_sepsis:{env_id}"  # Gymnasium then imports the package, which registers it.
    try:
        return gymnasium.make(env_id, **arguments)
    except ArgumentError as error:
        raise error.__cause__ or error from None  # Without what Gymnasium appends to the message.
    except (gymnasium.error.Error, ImportError, KeyError, TypeError) as cause:
        advice = "" if env_id in gymnasium.registry else similar_task(env_id)
        raise ValueError(f"Gymnasium cannot make {env_id!r}: {cause}{advice}") from cause


def _read(env: gymnasium.Env[Any, Any], settings: dict[str, Any]) -> MDP:
    core, layers = table_layer(env), layers_of(env)
    described = layers_of(core)  # A table on a wrapper covers all that lies beneath it.
    for layer in layers[: len(layers) - len(described)]:
        if changes_actions(layer):
            raise ValueError(
                f"The wrapper {type(layer).__name__} changes the actions, which the model does "
                "not describe. Pass the environment without it."
            )
    if isinstance(core, MDPEnv):
        return core.model.replace(**settings) if settings else core.model
    for layer in described:
        is_repeating = type(layer).__name__ in _REPEATING_WRAPPERS
        if is_repeating and time_limit_of(layer) and "horizon" not in settings:
            raise ValueError(
                f"The time limit beneath {type(layer).__name__} counts other steps than the table "
                "P does. Put the limit around that wrapper, or pass horizon= to model_of."
            )
    if offers_model(core):
        return read_offered(core, time_limit_of(env), settings)
    if is_sepsis(env.unwrapped) and not hasattr(core, "P"):
        return read_sepsis(core, {"horizon": time_limit_of(env)} | settings)
    return read_foreign(env, settings)
