"""`discount_intervals`: the best policy at every discount."""

from planners.blackwell.results import DiscountInterval
from planners.model.arguments import checked_model
from planners.model.budget import refuses_if_out_of_memory
from planners.model.mdp import MDP


@refuses_if_out_of_memory
def discount_intervals(model: MDP, method: str | None = None) -> list[DiscountInterval]:
    """Find the optimal policy for the expected return at every discount, exactly.

    Parameters
    ----------
    model : MDP
        The model. Its own horizon and discount are ignored.
    method : {"policy_iteration", "simplex"}, optional
        The algorithm. Both give the same intervals, and the default, policy iteration, is faster.

    Returns
    -------
    list of DiscountInterval
        Intervals that cover [0, 1) in order. Neighbours have different policies. The last interval
        starts at the Blackwell discount factor, and its policy is Blackwell optimal.

    Raises
    ------
    ValueError
        If `method` is neither of the two.
    TooLargeError
        If exact arithmetic on this model would take too long or too much memory.

    Examples
    --------
    >>> from planners import MDP, discount_intervals
    >>> rows = [("a", "sell", "end", 1, 4), ("a", "rent", "a", 1, 1)]
    >>> for interval in discount_intervals(MDP.from_rows(rows)):
    ...     print(interval.low, interval.high, interval.policy.as_dict())
    0.0 0.75 {'a': 'sell'}
    0.75 1.0 {'a': 'rent'}
    """
    from planners.blackwell.planner import METHODS, find_intervals

    if method is not None and not (isinstance(method, str) and method in METHODS):
        raise ValueError(
            f"discount_intervals has no method {method!r}. Use {' or '.join(map(repr, METHODS))}, "
            "or leave the method out."
        )
    return find_intervals(checked_model(model), method or "policy_iteration")
