"""An environment of any kind, taken apart into single environments and vector wrappers."""

import copy
import sys
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorObservationWrapper, VectorWrapper
from gymnasium.wrappers import vector as wrappers

from riskenvs.adapters.copies import Copier
from riskenvs.adapters.snapshots import Snapshot
from riskenvs.adapters.stepping import random_steps
from riskenvs.adapters.view import Lens, View, are_alike, joined, rows_of, stacked, through
from riskenvs.adapters.workers import envs_in_workers
from riskenvs.adapters.wrappers import Env, shows_the_same, wrappers_of
from riskenvs.envs.vector import MDPVectorEnv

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
class Parts:
    """`singles` may be the user's own, and are only read. The rest is as in a `View`."""

    singles: list[Env]
    space: Any
    lenses: tuple[Lens, ...] = ()
    inner_lenses: tuple[Lens, ...] = ()
    frames: int = 1
    time_limit: int | None = None
    has_vec_normalize: bool = False

    def behind(self, lens: Lens, space: Any) -> "Parts":
        return replace(self, lenses=(*self.lenses, lens), space=space)


def parts_of(env: Any, *, skips_actions: bool = False) -> Parts:
    """With `skips_actions`, vector wrappers of actions are left out, and not refused."""
    if isinstance(env, gymnasium.Env):
        return Parts(singles=[env], space=env.observation_space)
    if isinstance(env, VectorEnv):
        return _parts_of_vector(env, skips_actions)
    library = sys.modules.get("stable_baselines3.common.vec_env")
    if library is not None and isinstance(env, library.VecEnv):
        return _parts_of_vec_env(env, library, skips_actions)
    hint = f" Use gymnasium.make({env!r})." if isinstance(env, str) else ""
    raise ValueError(f"env must be an environment, not a {type(env).__name__}.{hint}")


def require_forgetful_lenses(view: View) -> None:
    """Vector wrappers are applied to batches of any size, so they may not tell rows apart."""
    if not (lenses := view.inner_lenses or view.lenses):
        return
    seen = [step.observation for step in random_steps(view.env, view.model, _ROWS_TRIED)]
    if len(seen) < 2:
        return
    batch, before = stacked(view.env.observation_space, seen), Snapshot(lenses)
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
    space = env.single_observation_space
    if isinstance(env, MDPVectorEnv):
        return Parts(singles=[env.single], space=space, time_limit=env._time_limit)
    if isinstance(env, gymnasium.vector.SyncVectorEnv):
        return Parts(singles=list(env.envs), space=space)
    if isinstance(env, gymnasium.vector.AsyncVectorEnv):
        # What a worker's wrappers have learnt stays in the worker, so only plain ones will do.
        singles = [make() for make in env.env_fns]
        for layer in (layer for single in singles for layer in wrappers_of(single)):
            if not shows_the_same(layer):
                raise _unknown(layer, " inside an AsyncVectorEnv")
        return Parts(singles=singles, space=space)
    if not isinstance(env, VectorWrapper):
        raise _unknown(env)
    inner, kind = _parts_of_vector(env.env, skips_actions), type(env)
    if skips_actions and isinstance(env, gymnasium.vector.VectorActionWrapper):
        return inner
    steps = (VectorWrapper.step, gymnasium.vector.VectorRewardWrapper.step)
    if _keeps_observations(env, wrappers) or (
        kind.step in steps and kind.reset is VectorWrapper.reset
    ):
        return inner
    resets = (VectorObservationWrapper.reset, wrappers.NormalizeObservation.reset)
    if kind.step is not VectorObservationWrapper.step or kind.reset not in resets:
        raise _unknown(env)
    copier = Copier()
    copier.stand_in(env.env, env.env)  # Only `observations` is called, which steps nothing.
    twin = copier.copy(env)
    if kind is wrappers.NormalizeObservation:
        return inner.behind(twin.observations, space)
    return inner.behind(partial(_in_batches, twin.observations, env.num_envs), space)


def _parts_of_vec_env(env: Any, library: Any, skips_actions: bool) -> Parts:
    space, kind = env.observation_space, type(env)
    if not isinstance(env, library.VecEnvWrapper):
        if isinstance(getattr(env, "vector", None), VectorEnv):  # From `as_vec_env`.
            return _parts_of_vector(env.vector, skips_actions)
        if kind.step_wait is library.DummyVecEnv.step_wait:
            return Parts(singles=list(env.envs), space=space)
        if kind.step_wait is library.SubprocVecEnv.step_wait:
            return Parts(singles=envs_in_workers(env), space=space)
        raise _unknown(env)
    inner = _parts_of_vec_env(env.venv, library, skips_actions)
    if _keeps_observations(env, library):
        return inner
    if _steps_as(kind, library.VecNormalize):
        inner = replace(inner, has_vec_normalize=True)
        return inner.behind(copy.deepcopy(env).normalize_obs, space) if env.norm_obs else inner
    if _steps_as(kind, library.VecTransposeImage):
        return inner.behind(_detached(env).transpose_observations, space)
    is_flat = isinstance(inner.space, gymnasium.spaces.Box) and len(inner.space.shape) == 1
    if _steps_as(kind, library.VecFrameStack) and inner.frames == 1 and is_flat:
        frames = space.shape[0] // inner.space.shape[0]
        if frames == 1:
            return inner
        return replace(inner, inner_lenses=inner.lenses, lenses=(), frames=frames, space=space)
    raise _unknown(env)


def _steps_as(kind: Any, known: Any) -> bool:
    return all(getattr(kind, x) is getattr(known, x) for x in ("reset", "step_async", "step_wait"))


def _detached(wrapper: Any) -> Any:
    twin = object.__new__(type(wrapper))
    vars(twin).update(vars(wrapper), venv=None)
    return twin


def _keeps_observations(layer: Any, library: Any) -> bool:
    is_known = any(type(layer) is getattr(library, name, None) for name in _KEEP_OBSERVATIONS)
    return is_known or bool(getattr(type(layer), "keeps_observations", False))


def _unknown(layer: Any, place: str = "") -> ValueError:
    return ValueError(
        f"It is not known what {type(layer).__name__}{place} shows an agent, or does with its "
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
