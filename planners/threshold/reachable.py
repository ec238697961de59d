"""P(return > level) and E[min(return - level, 0)] over the reachable returns."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from planners.augmented.exact.graph_iteration import Listing, solver_for
from planners.augmented.exact.induction import Objective
from planners.augmented.routes import LevelOptimum
from planners.criteria.basic import Shortfall, Threshold
from planners.criteria.utilities import MISS, SHORTFALL, SUCCESS
from planners.model.budget import Budget
from planners.model.numbers import to_fraction
from planners.model.rounding import meant

_ALMOST_SURE = 0.999


def best_targets(
    reachable: Listing, criteria: Sequence[Threshold | Shortfall], budget: Budget
) -> list[LevelOptimum]:
    """Every term of these sums has the same sign, so floats give them to nearly all digits."""
    optima = []
    for criterion in criteria:
        level, objective = _exact_level(reachable, criterion), Objective(SHORTFALL)
        if isinstance(criterion, Threshold):
            objective = Objective(replace(SUCCESS, is_strict=criterion.strict))
        value = solver_for(reachable, objective, budget).value(level)
        if value > _ALMOST_SURE:  # Only the chance to miss tells a sure thing from a near one.
            objective = Objective(replace(MISS, is_strict=objective.utility.is_strict))
            value = 1 + solver_for(reachable, objective, budget).value(level)
        optima.append(LevelOptimum(lower=value, upper=value, objective=objective, level=level))
    return optima


def _exact_level(reachable: Listing, criterion: Threshold | Shortfall) -> Fraction:
    """The float 1 / 3 means a third, unless a return has those very digits."""
    level, digits = criterion.exactly("level"), to_fraction(criterion.level)
    is_return = reachable.count_below(digits, False) < reachable.count_below(digits, True)
    return digits if is_return and level == meant(criterion.level) else level
