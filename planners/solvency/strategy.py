"""A strategy for a solvency game, with its chance of ruin at every wealth."""

import math
from dataclasses import dataclass, field
from typing import Any, Protocol, overload

import numpy as np

from planners.model.arrays import Floats
from planners.model.budget import refuses_if_out_of_memory
from planners.model.labels import Label
from planners.model.masked import unmasked
from planners.model.numbers import named_fraction
from planners.model.stored import call


class Play(Protocol):
    """A strategy's answers, for wealth from 1 up."""

    def log_ruin(self, wealth: int) -> float: ...
    def action_at(self, wealth: int) -> Label | None: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class SolvencyStrategy:
    """A strategy with its probabilities of ruin, from `SolvencyGame.solve` or `evaluate`.

    Attributes
    ----------
    tail_action : label or None
        The action that is played at every wealth from `tail_start` on. For an optimal strategy it
        is None unless one action is proved to be best at all high wealths.
    tail_start : int or None
        The wealth from which `tail_action` is played, or None if that is None.

    Examples
    --------
    >>> from planners import SolvencyGame
    >>> best = SolvencyGame({"bet": {-1: 0.2, 1: 0.8}}).solve()
    >>> round(best.ruin(2), 12), round(best.log_ruin(10**6)), best.action_at(7)
    (0.0625, -1386294, 'bet')
    """

    tail_action: Label | None
    tail_start: int | None
    _play: Play = field(repr=False)
    _origin: tuple[Any, ...] = field(default=(), repr=False)  # The game, its method, its argument.

    def __reduce_ex__(self, protocol: Any) -> Any:
        return (call, self._origin) if self._origin else super().__reduce_ex__(protocol)

    @overload
    def ruin(self, wealth: int) -> float: ...
    @overload
    def ruin(self, wealth: np.ndarray | list[int] | range) -> Floats: ...
    @refuses_if_out_of_memory
    def ruin(self, wealth: Any) -> Any:
        """The probability of ever being ruined, starting from a wealth.

        Parameters
        ----------
        wealth : int or array of int
            The wealth. At 0 or less, the player is already ruined.

        Returns
        -------
        float or ndarray
            The probability, in the shape of `wealth`.

        Raises
        ------
        ValueError
            If a wealth is not a whole number.
        """
        logs = self.log_ruin(wealth)
        return math.exp(logs) if isinstance(logs, float) else np.exp(logs)

    @overload
    def log_ruin(self, wealth: int) -> float: ...
    @overload
    def log_ruin(self, wealth: np.ndarray | list[int] | range) -> Floats: ...
    @refuses_if_out_of_memory
    def log_ruin(self, wealth: Any) -> Any:
        """The natural logarithm of `ruin`, which stays finite where that underflows.

        Parameters
        ----------
        wealth : int or array of int
            The wealth. At 0 or less, the player is already ruined.

        Returns
        -------
        float or ndarray
            The logarithm, in the shape of `wealth`. It is minus infinity if ruin is impossible.

        Raises
        ------
        ValueError
            If a wealth is not a whole number.
        """
        if np.ndim(unmasked("wealth", wealth)):
            each = [self.log_ruin(one) for one in np.ravel(np.array(wealth, dtype=object))]
            return np.array(each, dtype=float).reshape(np.shape(wealth))
        held = _checked(wealth)
        return 0.0 if held <= 0 else self._play.log_ruin(held) + 0.0

    @refuses_if_out_of_memory
    def action_at(self, wealth: int) -> Label | None:
        """The action that the strategy plays at a wealth.

        Parameters
        ----------
        wealth : int
            The wealth. At 0 or less, the player is already ruined.

        Returns
        -------
        label or None
            The action's name, or None where the player is ruined.

        Raises
        ------
        ValueError
            If a wealth is not a whole number.
        """
        held = _checked(wealth)
        return None if held <= 0 else self._play.action_at(held)


def _checked(wealth: Any) -> int:
    exact = named_fraction("wealth", wealth)
    if exact.denominator != 1:
        raise ValueError(f"wealth must be a whole number, not {wealth}. Count in smaller units.")
    return int(exact)
