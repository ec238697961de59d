"""Copies of the environments inside stable-baselines3's worker processes.

Asking a worker for an attribute makes it pickle that, and it dies if it cannot, as when a
`Monitor` holds an open file. But `env_is_wrapped(kind)` has it call `isinstance(env, kind)`, and
`kind` decides what that does. Ours saves a private copy to a file, or else the reason why not.
"""

import pickle
import tempfile
from pathlib import Path
from typing import Any

from riskenvs.adapters.copies import Copier
from riskenvs.adapters.wrappers import Env, private_copy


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
