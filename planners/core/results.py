"""What planners return."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from planners.model.arrays import Floats
from planners.model.budget import refuses_if_out_of_memory
from planners.policies.policy import Policy


@dataclass(frozen=True, kw_only=True)
class Value:
    """A policy's value, which is proved to lie in [lower, upper]. They meet where it is exact.

    >>> from planners import MDP, Mean, evaluate
    >>> evaluate(MDP.from_rows([("a", "go", "b", 1, 5)]), {"a": "go"}, Mean())
    Value(value=5.0, lower=5.0, upper=5.0)
    """

    value: float
    lower: float
    upper: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """The optimum lies in [lower, upper], and `policy` is certain to achieve `value`.

    `method` names the algorithm. `level` is CVaR's optimal level, and otherwise None.
    `Average` and `Blackwell` give each state's `bias`, and `Blackwell` its `discounted_values`.

    >>> from planners import MDP, Mean, solve
    >>> best = solve(MDP.from_rows([("a", "slow", "b", 1, 2), ("a", "fast", "b", 1, 5)]), Mean())
    >>> best.value, best.values.tolist(), best.policy.as_dict()
    (5.0, [5.0, 0.0], {'a': 'fast'})
    """

    value: float
    lower: float
    upper: float
    policy: Policy
    method: str
    level: float | None = None
    bias: Floats | None = field(default=None, repr=False)
    discounted_values: tuple[Any, ...] | None = field(default=None, repr=False)
    _find_values: Callable[[], Floats] = field(repr=False)
    _stored_caches = ("values",)

    @cached_property
    @refuses_if_out_of_memory
    def values(self) -> Floats:
        """The optimum from each state index, computed when first asked for."""
        return self._find_values()
