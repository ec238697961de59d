"""How environments are pickled: as a model, options and an episode, without what those give."""

import copy
from typing import Any, ClassVar, Self

from planners.internal import upgraded_env


class Stored:
    """A subclass lists the attributes that `_derive` sets, and a pickle leaves those out.

    The other attributes are a file format. To change one, extend `upgraded_env`.
    """

    _derived: ClassVar[tuple[str, ...]]

    def _derive(self) -> None:
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in self._attributes().items() if name not in self._derived}

    def __setstate__(self, state: Any) -> None:
        for name, value in upgraded_env(state).items():
            setattr(self, name, value)
        self._derive()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Tree searches copy an environment often, and copying is quicker than deriving."""
        twin = memo[id(self)] = object.__new__(type(self))
        for name, value in copy.deepcopy(self._attributes(), memo).items():
            setattr(twin, name, value)
        return twin

    def _attributes(self) -> dict[str, Any]:
        state: Any = object.__getstate__(self)
        return state[0] | state[1] if isinstance(state, tuple) else state
