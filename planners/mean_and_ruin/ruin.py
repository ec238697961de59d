"""The least probability of ever entering a failure state, in a finite model.

    p(s) = 1 in a failure state, and otherwise min over actions of E p(next state)

Without a horizon this has many solutions. The graph settles where p is 0 (failure can be avoided
for ever) and where it is 1 (no such state can be reached). Every policy leaves the other states,
so there the solution is unique. Planners maximise, so they work with -p.
"""

from dataclasses import replace

import numpy as np

from planners.core.bellman import OptimalValues, backward_induction, expected_next
from planners.core.certified import certified_optimum
from planners.core.graph import all_pairs, approach, avoid
from planners.core.plan import Plan, Request
from planners.core.stopping import StoppingProblem
from planners.criteria.basic import Criterion
from planners.model.arrays import Floats
from planners.model.indexed import IndexedMDP
from planners.model.table import Table


def plan_ruin(process: IndexedMDP, criterion: Criterion, request: Request) -> Plan:
    sweep = least_ruin(process)
    value = min(1.0, process.mean_over_start(sweep.values[0]))
    method = "policy_iteration" if process.horizon is None else "backward_induction"
    plan = Plan.exact(process, sweep, value, method)
    most = min(1.0, plan.upper)  # Ruin is minimised, so the policy is certain of the upper bound.
    return replace(plan, value=most, lower=max(0.0, plan.lower), upper=most)


def least_ruin(process: IndexedMDP) -> OptimalValues:
    sweep = _without_horizon(process) if process.horizon is None else _within_horizon(process)
    return replace(sweep, values=np.clip(-sweep.values, 0, 1) + 0.0)


def _within_horizon(process: IndexedMDP) -> OptimalValues:
    def backup(table: Table, values: Floats, step: int) -> Floats:
        return np.where(process.failure[table.pair_state], -1.0, expected_next(table, values))

    return backward_induction(process, backup, -process.failure.astype(float))


def _without_horizon(process: IndexedMDP) -> OptimalValues:
    table, failure = process.table, process.failure
    is_safe, keeps_safe = avoid(table, failure, all_pairs(table), table.terminal)
    has_hope, pairs = approach(table, is_safe, ~failure[table.pair_state])
    is_open = (has_hope & ~is_safe)[table.pair_state]
    problem = StoppingProblem(
        table=table,
        reward=np.zeros(table.pair_count),
        stop=-(~has_hope).astype(float),
        allowed=is_open,
        first_policy=pairs,
    )
    best = certified_optimum(problem)
    pairs = np.where(is_safe, table.first_pairs(keeps_safe), best.pairs)
    return OptimalValues.stationary(table, best.values, pairs, best.doubt)
