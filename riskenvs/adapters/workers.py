"""Copies of the environments inside worker processes.

Asking a worker of stable-baselines3 for an attribute makes it pickle that.
It dies if it cannot, as when a `Monitor` holds an open file. But `env_is_wrapped(kind)` has it
call `isinstance(env, kind)`, and `kind` decides what that does. Ours saves a private copy to a
file, or else the reason why not.
"""

import pickle
import re
import tempfile
from pathlib import Path
from typing import Any

from gymnasium.wrappers import TimeLimit

from riskenvs.adapters.copies import Copier
from riskenvs.adapters.models import are_same_models
from riskenvs.adapters.wrappers import Env, private_copy, shows_the_same, wrappers_of
from riskenvs.envs import MDPEnv

_PLAIN_LAYERS = {
    "Monitor",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "TimeLimit",
}


class WorkersGoneError(ValueError):
    """The workers cannot be asked."""


class _Request:
    def __init__(self, path: Path) -> None:
        self._path = path

    def __instancecheck__(self, env: Any) -> bool:
        import cloudpickle

        try:
            twin = private_copy(env, Copier(shares_uncopyable=False), keeps_time_limits=True)
            answer = cloudpickle.dumps(twin)
        except Exception as error:  # Whatever it is, the worker must live.
            answer = pickle.dumps(f"{env} cannot be copied ({error})")
        self._path.write_bytes(answer)
        return True


def envs_in_workers(venv: Any) -> list[Env]:
    if venv.closed or venv.waiting:
        raise WorkersGoneError(
            f"This {type(venv).__name__} is {'closed' if venv.closed else 'in mid-step'}, so its "
            "environments cannot be read. Pass one environment with the same wrappers."
        )
    envs = []
    with tempfile.TemporaryDirectory() as folder:
        for worker in range(venv.num_envs):
            path = Path(folder, str(worker))
            if venv.env_is_wrapped(_Request(path), worker)[0]:
                env = pickle.loads(path.read_bytes())
            else:  # It has no wrappers, and so no file or function of the user's.
                env = venv.get_attr("unwrapped", worker)[0]
            if isinstance(env, str):
                raise ValueError(f"In a worker, {env}. Pass one environment like it.")
            envs.append(env)
    return envs


def envs_like_async(env: Any) -> list[Env]:
    """Environments like those in an AsyncVectorEnv's workers, which cannot be copied out."""
    if not env.closed and any(env.call("has_wrapper_attr", "results_writer")):
        return _beneath_monitors(env)
    singles = [make() for make in env.env_fns]
    # What a worker's wrappers have learnt stays in the worker, so only plain ones will do.
    for layer in (layer for single in singles for layer in wrappers_of(single)):
        if not shows_the_same(layer):
            raise ValueError(
                f"It is not known what {type(layer).__name__} inside an AsyncVectorEnv shows an "
                "agent. Pass one environment with the same wrappers."
            )
    cores: list[Any] = [single.unwrapped for single in singles]
    if not env.closed and all(isinstance(core, MDPEnv) for core in cores):
        # A function that draws its problem at random has now made another one.
        for core, used in zip(cores, env.get_attr("model"), strict=True):
            if not are_same_models(core.model, used):
                raise ValueError(
                    "The functions of this AsyncVectorEnv make another problem each time. Pass a "
                    "SyncVectorEnv, or one environment."
                )
    return singles


def _beneath_monitors(env: Any) -> list[Env]:
    """Making a Monitor again would overwrite its log, so the innermost layers are fetched."""
    names = {name for text in env.call("__str__") for name in re.findall(r"<(\w+)(?=<)", text)[:-1]}
    limited = set(env.call("has_wrapper_attr", "_max_episode_steps"))
    if not names <= _PLAIN_LAYERS or env.render_mode is not None or len(limited) > 1:
        raise ValueError(
            "The environments of this AsyncVectorEnv would have to be made again, and a Monitor "
            "would then overwrite its log. Pass one environment like them."
        )
    cores = env.get_attr("unwrapped")
    if limited == {True}:
        return list(map(TimeLimit, cores, env.get_attr("_max_episode_steps")))
    return list(cores)
