"""The taxicab environment. Its model and its picture are in the files beside this one."""

from riskenvs.problems.base import ProblemEnv
from riskenvs.problems.taxicab.model import taxicab


class TaxicabEnv(ProblemEnv):
    """A driver looks for passengers in three towns.

    Description: The state is the town: "A", "B" or "C".
    Actions: "cruise" or "stand", and with `full` also "radio".
    Observations: The town, one-hot.
    Rewards: The expected fare, or with `full` that of the trip.
    Start: In town A.
    End: At the horizon.
    Arguments: The parameters below, all by keyword.

    Parameters
    ----------
    discount : float, default 0.9
        The discount for each trip.
    horizon : int or None, default 50
        The number of trips, or None for an infinite horizon.
    full : bool, default False
        Whether to use Howard's own version, with a radio and a fare for each trip.
    **options
        Those of `MDPEnv`.
    """

    build_model = taxicab
    _picture_module = f"{__name__}.picture"
