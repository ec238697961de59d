"""Solvency games (Berger, Kapur, Schulman and Vazirani): one gamble a round, for ever.

    p(w) = 1 for wealth w <= 0, and otherwise min over gambles of E p(w + payoff)

The least ruin probability is the least solution. At high wealth it falls like root**w, where root
is the smallest of the gambles' Perron roots (`perron.py`). So the optimal strategy is found by
policy iteration on a window of low wealths (`methods.py`), with that gamble played above it. A
recurrence then proves that no other gamble is better at any higher wealth (`search.py`).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from planners.model.arrays import Ints
from planners.model.budget import refuses_if_out_of_memory
from planners.model.labels import Label, preview
from planners.model.masked import unmasked
from planners.model.numbers import Number
from planners.solvency.gambles import Gamble, divisor, drift, largest_loss, read_gambles, reduced
from planners.solvency.perron import perron_root
from planners.solvency.strategy import SolvencyStrategy

if TYPE_CHECKING:
    from planners.solvency.curve import Curve

_METHODS = ("policy_iteration", "value_iteration", "linear_program")


class SolvencyGame:
    """A game in which an investor picks one gamble in each round, for ever, and must avoid ruin.

    Wealth is a whole number with no upper limit. Ruin is a wealth of 0 or less.

    Parameters
    ----------
    actions : dict
        The gambles, as {name: {payoff: probability}}. Payoffs are whole numbers.
    allow_ruinous : bool, default True
        If False, an action is banned at any wealth where it could ruin at once. Having no action
        left then counts as ruin.

    Raises
    ------
    ValueError
        If there is no action, a payoff is not a whole number, or an action's probabilities are not
        a distribution.

    Examples
    --------
    >>> from planners import SolvencyGame
    >>> game = SolvencyGame({"A": {-1: 0.5, 15: 0.5}, "B": {-10: 0.5, 150: 0.5}})
    >>> best = game.solve()
    >>> best.action_at(1), best.tail_action, best.tail_start
    ('B', 'A', 2)
    >>> f"{best.ruin(100):.3e}", f"{game.evaluate('B').ruin(100):.3e}"
    ('7.901e-31', '9.767e-04')
    """

    def __init__(
        self, actions: Mapping[Any, Mapping[int, Number]], allow_ruinous: bool = True
    ) -> None:
        if allow_ruinous not in (True, False):
            raise ValueError(f"allow_ruinous must be True or False, not {allow_ruinous!r}.")
        gambles = read_gambles(actions)
        self._labels, self._gambles = tuple(gambles), list(gambles.values())
        self._allow_ruinous = bool(allow_ruinous)
        # An action is allowed above its floor, and the lowest floor is as good as ruin.
        self._floors = [0 if allow_ruinous else largest_loss(gamble) for gamble in self._gambles]

    @property
    def actions(self) -> tuple[Label, ...]:
        """The names of the actions."""
        return self._labels

    @property
    def allow_ruinous(self) -> bool:
        """Whether an action may be played where it could ruin at once."""
        return self._allow_ruinous

    @property
    def perron_roots(self) -> dict[Label, float]:
        """{action: the x in (0, 1) with E[x**payoff] = 1}. Ruin under it falls like x**wealth.

        It is 0 for an action that cannot lose, and 1 for any other without a positive drift.
        """
        return dict(zip(self._labels, self._roots, strict=True))

    @cached_property
    def _roots(self) -> list[float]:
        return [perron_root(gamble) for gamble in self._gambles]

    @refuses_if_out_of_memory
    def solve(self, method: str = "policy_iteration") -> SolvencyStrategy:
        """Find the strategy with the least probability of ruin from every wealth.

        Parameters
        ----------
        method : {"policy_iteration", "value_iteration", "linear_program"}
            How the low wealths are solved. Policy iteration, the default, checks the others.

        Returns
        -------
        SolvencyStrategy
            The optimal strategy, with its probability of ruin at any wealth.

        Raises
        ------
        ValueError
            If `method` is none of the three.
        TooLargeError
            If the payoffs span too many units of wealth, or the method would take too long.
        """
        if not isinstance(method, str) or method not in _METHODS:
            raise ValueError(f"method must be {' or '.join(map(repr, _METHODS))}, not {method!r}.")
        return replace(self._optimum(method), _origin=(self, "solve", method))

    def _optimum(self, method: str) -> SolvencyStrategy:
        from planners.solvency.optimal import Optimum

        losses, stuck = [largest_loss(gamble) for gamble in self._gambles], min(self._floors)
        if 0 in losses:
            return self._follow(np.array([losses.index(0)]))
        if all(drift(gamble) <= 0 for gamble in self._gambles):
            action = self._labels[self._floors.index(stuck)]
            play = _Scaled(_certain_ruin, _first, (action,), stuck, 1)
            return SolvencyStrategy(tail_action=action, tail_start=stuck + 1, _play=play)

        # Solve the game in its largest unit of wealth, and without repeated gambles.
        unit = divisor(self._gambles)
        gambles = [reduced(gamble, unit) for gamble in self._gambles]
        kept = [action for action, gamble in enumerate(gambles) if gambles.index(gamble) == action]
        floors = [(self._floors[action] - stuck) // unit for action in kept]
        best = Optimum([gambles[action] for action in kept], floors, method)
        labels = tuple(self._labels[action] for action in kept)
        play = _Scaled(best.log_ruin, best.action_at, labels, stuck, unit)
        if best.tail_start is None:
            return SolvencyStrategy(tail_action=None, tail_start=None, _play=play)
        start = stuck + (best.tail_start - 1) * unit + 1
        return SolvencyStrategy(tail_action=labels[best.walk.tail], tail_start=start, _play=play)

    @refuses_if_out_of_memory
    def evaluate(self, strategy: Label | Sequence[Label]) -> SolvencyStrategy:
        """Find the probability of ruin under a given strategy.

        Parameters
        ----------
        strategy : label or list of labels
            One action to play for ever, or the actions at wealth 1, 2, and so on. The last action
            of a list is also played at every higher wealth. Where the strategy names a banned
            action, the player is ruined.

        Returns
        -------
        SolvencyStrategy
            The strategy, with its probability of ruin at any wealth.

        Raises
        ------
        ValueError
            If the strategy is empty, or names an action that the game does not have.
        """
        index = {label: action for action, label in enumerate(self._labels)}
        is_list = isinstance(strategy, list | np.ndarray) or (
            isinstance(strategy, tuple) and strategy not in self._labels
        )
        names: Any = unmasked("strategy", strategy if is_list else [strategy])
        if len(names) == 0:
            raise ValueError("strategy is empty. Name at least one action.")
        stuck, fallback = min(self._floors), self._labels[0]
        names = [
            fallback if name is None and w <= stuck else name for w, name in enumerate(names, 1)
        ]
        followed = self._follow(np.array([_action(index, name) for name in names]))
        return replace(followed, _origin=(self, "evaluate", names))

    def _follow(self, choices: Ints) -> SolvencyStrategy:
        from planners.solvency.curve import follow

        tail, floors = int(choices[-1]), np.array(self._floors)
        choices = choices[: int(np.flatnonzero(choices != tail).max(initial=-1)) + 2]
        if len(choices) == 1:
            # A pure strategy is the same game in units of its divisor, shifted by its ban.
            gamble, unit = self._gambles[tail], divisor([self._gambles[tail]])
            curve = follow([reduced(gamble, unit)], np.zeros(1, dtype=np.int64))
            play = _Scaled(curve.log_ruin, _first, (self._labels[tail],), self._floors[tail], unit)
            return SolvencyStrategy(
                tail_action=self._labels[tail], tail_start=self._floors[tail] + 1, _play=play
            )
        start = max(len(choices), self._floors[tail] + 1)
        choices = np.append(choices, np.full(start - len(choices), tail))
        wealth = np.arange(1, start + 1)
        is_banned = wealth <= floors[choices]
        used, played = np.unique(np.where(is_banned, -1, choices), return_inverse=True)
        certain_loss: Gamble = {-int(wealth[is_banned].max(initial=0)): Fraction(1)}
        gambles = [reduced(self._gambles[a], 1) if a >= 0 else certain_loss for a in used.tolist()]
        labels = [None if used[a] < 0 else self._labels[used[a]] for a in played.tolist()]
        listed = _Listed(follow(gambles, played), labels)
        return SolvencyStrategy(tail_action=self._labels[tail], tail_start=start, _play=listed)

    def __repr__(self) -> str:
        actions = {
            label: {payoff: float(chance) for payoff, chance in gamble.items()}
            for label, gamble in zip(self._labels, self._gambles, strict=True)
        }
        return f"SolvencyGame({actions}, allow_ruinous={self._allow_ruinous})"


@dataclass(frozen=True)
class _Scaled:
    """Answers from a game whose wealth is counted in `unit`s above `stuck`."""

    own_log_ruin: Callable[[int], float]
    own_action: Callable[[int], int]
    labels: tuple[Label, ...]
    stuck: int
    unit: int

    def log_ruin(self, wealth: int) -> float:
        return 0.0 if wealth <= self.stuck else self.own_log_ruin(self._own(wealth))

    def action_at(self, wealth: int) -> Label | None:
        return None if wealth <= self.stuck else self.labels[self.own_action(self._own(wealth))]

    def _own(self, wealth: int) -> int:
        return -((self.stuck - wealth) // self.unit)


@dataclass(frozen=True)
class _Listed:
    curve: "Curve"
    labels: list[Label | None]

    def log_ruin(self, wealth: int) -> float:
        return self.curve.log_ruin(wealth)

    def action_at(self, wealth: int) -> Label | None:
        return self.labels[min(wealth, len(self.labels)) - 1]


def _action(index: dict[Label, int], name: Any) -> int:
    try:
        return index[name]
    except (KeyError, TypeError):
        raise ValueError(
            f"strategy: the game has no action {name!r}. Its actions are {preview(index)}."
        ) from None


def _certain_ruin(wealth: int) -> float:
    return 0.0


def _first(wealth: int) -> int:
    return 0
