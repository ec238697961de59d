"""The automobile environment. Its model and its picture are in the files beside this one."""

import numpy as np

from planners.internal import Floats
from riskenvs.problems.automobile.model import automobile
from riskenvs.problems.base import ProblemEnv


class AutomobileEnv(ProblemEnv):
    """An owner keeps an ageing car, or trades it in.

    Description: The state is the car's age, from 1 to 40 quarters.
    Actions: "keep", or "buy 0" to "buy 39".
    Observations: The age.
    Rewards: Minus the quarter's expense and the cost of any trade.
    Start: With a car of age 1.
    End: At the horizon.
    Arguments: The parameters below, all by keyword.

    Parameters
    ----------
    discount : float, default 0.97
        The discount for each quarter.
    horizon : int or None, default 40
        The number of quarters, or None for an infinite horizon.
    **options
        Those of `MDPEnv`.
    """

    build_model = automobile
    _picture_module = f"{__name__}.picture"

    def _features(self) -> Floats:
        return np.array(self.model.states, dtype=float)[:, None]
