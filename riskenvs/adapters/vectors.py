"""An environment of any kind, taken apart into single environments and vector wrappers."""

import copy
import sys
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorObservationWrapper, VectorWrapper
from gymnasium.wrappers import vector as wrappers

from riskenvs.adapters.copies import Copier
from riskenvs.adapters.snapshots import Snapshot
from riskenvs.adapters.stepping import random_steps
from riskenvs.adapters.view import Lens, VectorLayers, View, are_alike, joined, rows_of, through
from riskenvs.adapters.workers import envs_in_workers, envs_like_async
from riskenvs.adapters.wrappers import Env
from riskenvs.suites import find_task

_ROWS_TRIED = 200
# Gymnasium's and stable-baselines3's vector wrappers that change at most rewards and `info`.
_KEEP_OBSERVATIONS = (
    "DictInfoToList",
    "HumanRendering",
    "NormalizeReward",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "VecCheckNan",
    "VecMonitor",
    "VecVideoRecorder",
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Parts(VectorLayers):
    """`singles` may be the user's own, and are only read."""

    singles: list[Env]
    time_limit: int | None = None
    has_vec_normalize: bool = False

    def behind(self, lens: Lens, space: Any) -> "Parts":
        return replace(self, lenses=(*self.lenses, lens), space=space)


class _Spaces:
    """Stands for the environment in a vector wrapper, which is not the one that is played."""

    def __init__(self, env: Any, refusal: str) -> None:
        self._refusal, self.num_envs, self.metadata = refusal, env.num_envs, env.metadata
        for name in ("observation_space", "action_space"):
            vars(self).update({own: getattr(env, own) for own in (name, f"single_{name}")})

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name) if name.startswith("__") else ValueError(self._refusal)


def parts_of(env: Any, *, skips_actions: bool = False) -> Parts:
    """With `skips_actions`, vector wrappers of actions are left out, and not refused."""
    if isinstance(env, gymnasium.Env):
        return Parts(singles=[env], space=env.observation_space, is_vector=False)
    if isinstance(env, VectorEnv):
        return _parts_of_vector(env, skips_actions)
    library = sys.modules.get("stable_baselines3.common.vec_env")
    if library is not None and isinstance(env, library.VecEnv):
        return _parts_of_vec_env(env, library, skips_actions)
    hint = f" Use gymnasium.make({env!r})." if isinstance(env, str) else ""
    if task := find_task(env):
        hint = f" Use riskenvs.task({task.name!r}).make_env()."
    raise ValueError(f"env must be an environment, not a {type(env).__name__}.{hint}")


def require_forgetful_lenses(view: View) -> None:
    """Vector wrappers are applied to batches of any size, so they may not tell rows apart."""
    if not (lenses := view.inner_lenses or view.lenses):
        return
    seen = [step.observation for step in random_steps(view.env, view.model, _ROWS_TRIED)]
    if len(seen) < 2:
        return
    batch, before = view.batch_of(seen), Snapshot(lenses)
    once = through(lenses, copy.deepcopy(batch))
    # With its generators put back, noise repeats in the same order. Nothing else needs that order.
    rows = np.arange(len(seen))
    rows = rows if before.has_drawn() else np.random.default_rng(0).permutation(rows)
    before.restore()
    if not are_alike(rows_of(once, rows), through(lenses, rows_of(batch, rows))):
        raise ValueError(
            "A vector wrapper has memory, or treats its sub-environments differently. Pass one "
            "environment with Gymnasium wrappers that show the same."
        )


def _parts_of_vector(env: Any, skips_actions: bool) -> Parts:
    from riskenvs.envs.vector import MDPVectorEnv  # It loads numba.

    space = env.single_observation_space
    if _steps_as(env, MDPVectorEnv):
        return Parts(singles=[env.single], space=space, time_limit=env._time_limit)
    if _steps_as(env, gymnasium.vector.SyncVectorEnv):
        return Parts(singles=list(env.envs), space=space)
    if _steps_as(env, gymnasium.vector.AsyncVectorEnv):
        return Parts(singles=envs_like_async(env), space=space)
    if not isinstance(env, VectorWrapper):
        raise _unknown(env)
    inner, kind = _parts_of_vector(env.env, skips_actions), type(env)
    if skips_actions and isinstance(env, gymnasium.vector.VectorActionWrapper):
        return inner
    if isinstance(env, gymnasium.vector.VectorRewardWrapper | wrappers.NormalizeReward):
        inner = replace(inner, reward_changer=kind.__name__)
    steps = (VectorWrapper.step, gymnasium.vector.VectorRewardWrapper.step)
    if _keeps_observations(env, wrappers) or (
        kind.step in steps and kind.reset is VectorWrapper.reset
    ):
        return inner
    resets = (VectorObservationWrapper.reset, wrappers.NormalizeObservation.reset)
    maps = (VectorObservationWrapper.step, wrappers.VectorizeTransformObservation.step)
    if kind.step not in maps or kind.reset not in resets:
        raise _unknown(env)
    copier = Copier()
    beneath: Any = env
    while isinstance(beneath, VectorWrapper):
        beneath = beneath.env
        copier.stand_in(beneath, _Spaces(beneath, str(_unknown(env))))
    twin = copier.copy(env)
    if kind is wrappers.NormalizeObservation:
        return inner.behind(twin.observations, space)
    return inner.behind(partial(_in_batches, twin.observations, env.num_envs), space)


def _parts_of_vec_env(env: Any, library: Any, skips_actions: bool) -> Parts:
    space = env.observation_space
    if not isinstance(env, library.VecEnvWrapper):
        from riskenvs.adapters.sb3_vec_env import SB3VecEnv

        if _steps_as(env, SB3VecEnv):
            return _parts_of_vector(env.vector, skips_actions)
        if _steps_as(env, library.DummyVecEnv):
            return Parts(singles=list(env.envs), space=space)
        if _steps_as(env, library.SubprocVecEnv):
            return Parts(singles=envs_in_workers(env), space=space)
        raise _unknown(env)
    inner = _parts_of_vec_env(env.venv, library, skips_actions)
    if _keeps_observations(env, library):
        return inner
    if _steps_as(env, library.VecNormalize):
        changer = type(env).__name__ if env.norm_reward else inner.reward_changer
        inner = replace(inner, has_vec_normalize=True, reward_changer=changer)
        twin = copied_wrapper(env, obs_rms=copy.deepcopy(vars(env).get("obs_rms")))
        return inner.behind(twin.normalize_obs, space) if env.norm_obs else inner
    if _steps_as(env, library.VecTransposeImage):
        return inner.behind(copied_wrapper(env).transpose_observations, space)
    if _steps_as(env, library.VecExtractDictObs):
        return inner.behind(itemgetter(env.key), space)
    if _steps_as(env, library.VecFrameStack) and inner.frames == 1:
        frames, axis = _stacking(inner.space, space)
        if frames == 1:
            return inner
        inner = replace(inner, inner_lenses=inner.lenses, lenses=())
        return replace(inner, frames=frames, frame_axis=axis, space=space)
    raise _unknown(env)


def _stacking(single: Any, stack: Any) -> tuple[int, Any]:
    """The number of frames, and the axis of a batch along which they are joined."""
    if isinstance(single, gymnasium.spaces.Dict):
        parts = {key: _stacking(single[key], stack[key]) for key in single}
        return next(iter(parts.values()))[0], {key: axis for key, (_, axis) in parts.items()}
    ratios = np.floor_divide(stack.shape, single.shape)
    return int(ratios.max()), int(ratios.argmax()) + 1


def _steps_as(env: Any, known: type) -> bool:
    """Whether this is of the known class, or of a subclass that steps and resets by its code."""
    names = ("reset", "reset_async", "reset_wait", "step", "step_async", "step_wait")
    return isinstance(env, known) and all(
        getattr(type(env), name, None) is getattr(known, name, None) for name in names
    )


def copied_wrapper(wrapper: Any, venv: Any = None, **changes: Any) -> Any:
    """A wrapper of stable-baselines3 around another environment, or around none."""
    twin = object.__new__(type(wrapper))
    vars(twin).update(vars(wrapper), venv=venv, **changes)
    return twin


def _keeps_observations(layer: Any, library: Any) -> bool:
    is_known = any(type(layer) is getattr(library, name, None) for name in _KEEP_OBSERVATIONS)
    return is_known or bool(getattr(type(layer), "keeps_observations", False))


def _unknown(layer: Any) -> ValueError:
    return ValueError(
        f"It is not known what {type(layer).__name__} shows an agent, or does with its "
        "actions. Pass one environment with Gymnasium wrappers that show the same."
    )


def _in_batches(change: Lens, size: int, batch: Any) -> Any:
    """A vector wrapper expects a row for each of its environments, and may reuse its output."""
    count = _length(batch)
    rows = (np.arange(-(-count // size) * size) % count).reshape(-1, size)
    parts = [copy.deepcopy(change(rows_of(batch, some))) for some in rows]
    return rows_of(joined(parts), slice(count))


def _length(batch: Any) -> int:
    while isinstance(batch, dict | tuple):
        batch = next(iter(batch.values() if isinstance(batch, dict) else batch))
    return len(batch)
