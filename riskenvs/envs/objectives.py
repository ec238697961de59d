"""The criteria that are the expectation of a utility of the return, and so can be a reward."""

import math
import sys
from typing import Any

import numpy as np

from planners import MDP, Entropic, Shortfall, Threshold
from planners.internal import Floats


class RewardUtility:
    """A function of the return: `of` takes one return, and `of_many` an array of them."""

    # Whether each step pays the change in the utility of the reward so far, or the last pays all.
    is_paid_early = True

    def __init__(self, goal: Any, model: MDP) -> None:
        self._goal = goal

    def of(self, total: float) -> float:
        raise NotImplementedError

    def of_many(self, totals: Floats) -> Floats:
        raise NotImplementedError


class _Passing(RewardUtility):
    def of(self, total: float) -> float:
        level = self._goal.level
        return 1.0 if total > level or (total == level and not self._goal.strict) else 0.0

    def of_many(self, totals: Floats) -> Floats:
        level = self._goal.level
        return (totals > level if self._goal.strict else totals >= level).astype(float)


class _Missing(RewardUtility):
    def of(self, total: float) -> float:
        return min(total - self._goal.level, 0.0)

    def of_many(self, totals: Floats) -> Floats:
        return np.minimum(totals - self._goal.level, 0.0)


class _Exponential(RewardUtility):
    """(1 - exp(-beta return)) / beta.

    A passing debt has a huge utility, and paying that out and back would round the rest away. So
    it is paid early only without a horizon, and then of an amount within the return's bounds.
    """

    def __init__(self, goal: Entropic, model: MDP) -> None:
        self._beta = beta = goal.beta
        self._low, self._high = model.return_bounds
        self.is_paid_early = model.horizon is None
        extreme = self._low if beta > 0 else self._high
        if beta and -beta * extreme > math.log(sys.float_info.max / 2 * min(abs(beta), 1)):
            cure = "Give a horizon" if math.isinf(extreme) else "Use a beta nearer to 0"
            raise ValueError(
                f"objective={goal!r} can overflow: its utility holds exp(-beta * return), and the "
                f"return can reach {extreme:g}. {cure}."
            )

    def of(self, total: float) -> float:
        total = min(max(total, self._low), self._high)
        return -math.expm1(-self._beta * total) / self._beta if self._beta else total

    def of_many(self, totals: Floats) -> Floats:
        totals = np.clip(totals, self._low, self._high)
        return -np.expm1(-self._beta * totals) / self._beta if self._beta else totals


_UTILITIES: dict[type, type[RewardUtility]] = {
    Threshold: _Passing,
    Shortfall: _Missing,
    Entropic: _Exponential,
}


def utility_of(objective: Any, model: MDP) -> RewardUtility:
    """The function of the return whose mean this criterion maximises."""
    if type(objective) not in _UTILITIES:
        allowed = " or ".join(f"planners.{kind.__name__}(...)" for kind in _UTILITIES)
        raise ValueError(
            f"objective must be {allowed}, not {objective!r}. For the mean, leave it out. "
            "For CVaR, use Shortfall(planners.solve(model, cvar).level)."
        )
    return _UTILITIES[type(objective)](objective, model)
