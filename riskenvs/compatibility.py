"""Modules that have moved. Pickles name them, so their old names still load."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each old module, and those that now hold its contents.
_MOVED = {
    "riskenvs.benchmark.scoring": ["riskenvs.scoring"],
    "riskenvs.benchmark.scoring.askers": ["riskenvs.adapters.agents"],
    "riskenvs.benchmark.scoring.callback": ["riskenvs.scoring.callback"],
    "riskenvs.benchmark.scoring.policies": ["riskenvs.scoring.policies"],
    "riskenvs.benchmark.scoring.scores": ["riskenvs.scoring.scores"],
    "riskenvs.benchmark.scoring.view": [
        "riskenvs.adapters.view",
        "riskenvs.adapters.vectors",
        __name__,
    ],
}


class _OldModules:
    """A finder and a loader, for `sys.meta_path`."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True) if name in _MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in _MOVED[module.__name__]:
            names = vars(import_module(home)).items()
            vars(module).update({name: x for name, x in names if not name.startswith("__")})


def keep_old_modules() -> None:
    sys.meta_path.append(_OldModules())


# A pickled score's policy may see its observations through these.


def _normalised(mean: Any, deviation: Any, batch: Any) -> Any:
    return ((batch - mean) / deviation).astype("float32")


def _each(space: Any, change: Any, batch: Any) -> Any:
    from riskenvs.adapters.view import stacked

    return stacked(space, [change(observation) for observation in batch])
