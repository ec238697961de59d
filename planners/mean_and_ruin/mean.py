"""The best expected return, by backward induction or policy iteration."""

from planners.core.expected_return import best_means, require_finite
from planners.core.plan import Plan, Request
from planners.criteria.basic import Criterion
from planners.model.indexed import IndexedMDP


def plan_mean(process: IndexedMDP, criterion: Criterion, request: Request) -> Plan:
    sweep = best_means(process)
    require_finite(sweep.values[0][process.start > 0])
    method = "policy_iteration" if process.horizon is None else "backward_induction"
    return Plan.exact(process, sweep, process.mean_over_start(sweep.values[0]), method)
