"""The planner of Threshold and Shortfall, over all history-dependent policies."""

from collections.abc import Sequence

from planners.augmented.routes import Routes
from planners.core.plan import Plan, Request
from planners.model.indexed import IndexedMDP
from planners.threshold.reachable import best_targets
from planners.threshold.search import Goal, plan_on_grid


def plan_targets(process: IndexedMDP, criteria: Sequence[Goal], request: Request) -> list[Plan]:
    """P(return > level) and E[min(return - level, 0)] are expected utilities of the return.

    Each is the value of the augmented MDP from a remaining target equal to the level.
    """
    routes = Routes(on_grid=plan_on_grid, over_reachable=best_targets)
    return routes.plan(process, criteria, request)
