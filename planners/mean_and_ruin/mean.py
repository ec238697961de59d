"""The best expected return: V(s) = max over actions of E[reward + discount * V(next state)].

Other planners also need V, so the work is in `core/expected_return.py`.
"""

from planners.core.expected_return import best_means, plan_of_means
from planners.core.plan import Plan, Request
from planners.criteria.basic import Criterion
from planners.model.indexed import IndexedMDP


def plan_mean(process: IndexedMDP, criterion: Criterion, request: Request) -> Plan:
    """Backward induction over a finite horizon, and policy iteration over an infinite one."""
    method = "policy_iteration" if process.horizon is None else "backward_induction"
    return plan_of_means(process, best_means(process), method)
