"""Finding the objects that a user's agent or wrapper can get at."""

import sys
from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import islice
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import gymnasium
import numpy as np

from planners import MDP

_LIBRARIES = {"gymnasium", "numpy", "planners", "riskenvs", "scipy", "torch"}
_LIBRARIES |= {"sb3_contrib", "stable_baselines3", *sys.stdlib_module_names}
_ATOMS = (str, bytes, int, float, type(None), np.generic, ModuleType, MDP)
_ITEMS_SEARCHED = 200  # A longer container holds data, such as a replay buffer.
_OBJECTS_SEARCHED = 50_000


def is_library_code(code: Any) -> bool:
    """Whether a class or a function comes from this project or a library that it builds on."""
    return str(getattr(code, "__module__", "")).partition(".")[0] in _LIBRARIES


def reachable(*roots: Any) -> dict[int, tuple[Any, list[Any]]]:
    """{id: (object, the objects that it refers to)}, nearest first."""
    found: dict[int, tuple[Any, list[Any]]] = {}
    waiting = deque(root for root in roots if not isinstance(root, _ATOMS))
    while waiting and len(found) < _OBJECTS_SEARCHED:
        if id(thing := waiting.popleft()) not in found:
            parts = [part for part in _parts(thing) if not isinstance(part, _ATOMS)]
            found[id(thing)] = thing, parts
            waiting.extend(parts)
    return found


def globals_read(function: FunctionType) -> dict[str, Any]:
    """The global variables that a user's function may use."""
    if is_library_code(function):
        return {}
    known = function.__globals__
    return {name: known[name] for name in _names(function.__code__) if name in known}


def contents(cell: Any) -> Any:
    """What a closure's cell holds, or None."""
    try:
        return cell.cell_contents
    except ValueError:
        return None


def slots_of(thing: Any) -> dict[str, Any]:
    """The attributes that an object keeps outside its `__dict__`."""
    if not hasattr(thing, "__slots__"):
        return {}
    names = (name for kind in type(thing).__mro__ for name in vars(kind).get("__slots__", ()))
    return {
        name: getattr(thing, name)
        for name in names
        if not name.startswith("__") and hasattr(thing, name)
    }


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, dict):
        return list(islice(thing.values(), _ITEMS_SEARCHED))
    if isinstance(thing, list | tuple | deque | set):
        return list(islice(thing, _ITEMS_SEARCHED))
    if isinstance(thing, FunctionType):
        defaults = [thing.__defaults__, thing.__kwdefaults__, vars(thing)]
        return [*map(contents, thing.__closure__ or ()), *defaults, *globals_read(thing).values()]
    if isinstance(thing, MethodType | BuiltinMethodType):
        return [thing.__self__, getattr(thing, "__func__", None)]
    if isinstance(thing, partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, type):
        return [] if is_library_code(thing) else [*vars(thing).values(), *thing.__bases__]
    if (
        isinstance(thing, gymnasium.Env)
        and is_library_code(type(thing))
        and thing.unwrapped is thing
    ):
        # Only its copies are stepped, but an agent may draw from its generators.
        return [vars(thing).get(name) for name in ("_np_random", "action_space")]
    if isinstance(thing, staticmethod | classmethod):
        return [thing.__func__]
    return [getattr(thing, "__dict__", None), *slots_of(thing).values(), type(thing)]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
