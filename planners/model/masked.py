"""NumPy's masked arrays, alone or inside lists. `np.asarray` would read what their masks hide."""

from typing import Any

import numpy as np

from planners.model.arrays import Bools

_FLAT = {int, float, bool, str, np.int64, np.float64}


def has_masked(given: Any) -> bool:
    if isinstance(given, list | tuple):
        return not set(map(type, given)) <= _FLAT and any(map(has_masked, given))
    return hasattr(given, "mask") and bool(np.ma.is_masked(given))


def zero_filled(given: Any) -> Any:
    """The same numbers, with 0 for each masked one."""
    if isinstance(given, list | tuple):
        return [zero_filled(part) for part in given] if has_masked(given) else given
    return given.filled(0)[()] if isinstance(given, np.ma.MaskedArray) else given


def mask_of(given: Any) -> Bools:
    if isinstance(given, list | tuple) and has_masked(given):
        return np.array([mask_of(part) for part in given])
    return np.ma.getmaskarray(given)


def unmasked(name: str, given: Any, error: type[ValueError] = ValueError) -> Any:
    """An argument in which a masked entry has no meaning."""
    if has_masked(given):
        raise error(f"{name} has a masked entry. Fill it in, or leave it out.")
    return given
