"""The target environment. Its model and its picture are in the files beside this one."""

from riskenvs.problems.base import ProblemEnv
from riskenvs.problems.target.model import target


class TargetEnv(ProblemEnv):
    """A system earns until it first fails, and its total should pass a level.

    Description: Example 1 runs in state 1, and Example 2 in states 3, 4 and 5.
    Actions: "a" and "b", and in Example 2 also "c" and "d".
    Observations: The state, one-hot.
    Rewards: A sure amount for each state and action, and an exit reward on failure.
    Start: In `initial`.
    End: At the first failure.
    Arguments: The parameters below, all by keyword.

    Parameters
    ----------
    example : {1, 2}, default 2
        Which of the paper's examples to build.
    initial : int or dict, optional
        A state, or `{state: probability}`. The default is 1 in Example 1, and 3 in Example 2.
    **options
        Those of `MDPEnv`.
    """

    build_model = target
    _picture_module = f"{__name__}.picture"
