"""The best P(return > level) and E[min(return - level, 0)].

Each is the expected utility that the lattice program maximises, read at the level's need.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial

import numpy as np

from planners.augmented.acyclic import within_longest_path
from planners.augmented.misplaced import misplaces_rewards, return_rounding
from planners.augmented.program import Layer, Rounding, Utility, start_of
from planners.augmented.refine import Bracket, Reading, Refiner
from planners.augmented.routes import Routes
from planners.augmented.units import MOST_TICKS, exact_unit, largest_amount, overall_range
from planners.core.expected_return import require_finite
from planners.core.plan import Plan, Request, smallest_size
from planners.criteria.basic import Shortfall, Threshold
from planners.model.arrays import EPSILON, Floats, Ints
from planners.model.errors import TooLargeError
from planners.model.grid import Tick
from planners.model.indexed import IndexedMDP
from planners.model.numbers import to_fraction
from planners.model.rounding import meant
from planners.threshold.reachable import best_targets

_EXACT = 1e-10  # A relative error that is left unsaid.

Target = Threshold | Shortfall
# Turns a layer and one need into the values of interest.
Reader = Callable[[Layer, Ints], Floats]


def plan_targets(process: IndexedMDP, criteria: Sequence[Target], request: Request) -> list[Plan]:
    return Routes(_plan_on_grid, best_targets).plan(process, criteria, request)


@within_longest_path
def _plan_on_grid(process: IndexedMDP, criteria: Sequence[Target], request: Request) -> list[Plan]:
    """Plans for criteria of one class. Levels that share a grid share a pass."""
    unit = exact_unit(process)
    groups: dict[float | None, list[Target]] = {}
    for criterion in dict.fromkeys(criteria):
        is_apart = (
            isinstance(criterion, Shortfall) and unit and not _on_grid(Tick.of(unit), criterion)
        )
        groups.setdefault(criterion.level if is_apart else None, []).append(criterion)
    plans: dict[Target, Plan] = {}
    for group in groups.values():
        plans.update(zip(group, _plan_together(process, group, request), strict=True))
    return [plans[criterion] for criterion in criteria]


def _on_grid(tick: Tick, criterion: Target) -> bool:
    return tick.floor_one(criterion.level) == -tick.floor_one(-criterion.level)


def _plan_together(process: IndexedMDP, criteria: list[Target], request: Request) -> list[Plan]:
    def from_start(layer: Layer, needs: Ints) -> Floats:
        return layer.mixed(start_of(process), needs)

    bracket, bounds, obstacle = _search(process, criteria, request, from_start)
    plans = []
    for criterion, (need, lower, upper) in zip(criteria, bounds, strict=True):
        require_finite(upper)
        plan = Plan(
            value=float(lower[0]),
            lower=float(lower[0]),
            upper=float(upper[0]),
            method="lattice",
            make_policy=bracket.policy_maker(need),
            find_values=partial(_values, process, criterion, request),
            obstacle=obstacle,
        )
        plans.append(plan)
    return plans


def _values(process: IndexedMDP, criterion: Target, request: Request) -> Floats:
    def from_each_state(layer: Layer, needs: Ints) -> Floats:
        return np.concatenate([layer.at(state, needs) for state in range(len(layer.first))])

    request = replace(request, wants_policy=False)
    _, [(_, lower, upper)], obstacle = _search(process, [criterion], request, from_each_state)
    if request.wants_quick_lattice and np.any(lower < upper):
        raise TooLargeError("The lattice is too coarse for this level.")
    request.require(lower, upper, smallest_size(process, criterion), obstacle, lower)
    return lower


def _search(
    process: IndexedMDP, criteria: list[Target], request: Request, reader: Reader
) -> tuple[Bracket, list[tuple[int, Floats, Floats]], str]:
    """The last bracket, each criterion's (need, lower, upper), and what stopped the search."""
    is_threshold = isinstance(criteria[0], Threshold)
    refiner = Refiner(process, Utility.SUCCESS if is_threshold else Utility.SHORTFALL, request)
    near = _nearby_levels(process, [criterion.level for criterion in criteria])
    levels, floor = (min(near), max(near)), smallest_size(process, criteria[0])
    rounding = return_rounding(process, max(map(abs, near))) if is_threshold else 0.0
    levels = (levels[0], levels[1] + rounding)
    is_misplaced = cache(partial(misplaces_rewards, process))

    def bounds(bracket: Bracket, criterion: Target, level: float) -> tuple[int, Floats, Floats]:
        below, above = bracket.tick.floor_one(level), -bracket.tick.floor_one(-level)
        if isinstance(criterion, Threshold):
            unit = bracket.question.unit
            if below == above and level == criterion.level:
                ticks = _exact_ticks(criterion, unit)
                below, above = math.floor(ticks), math.ceil(ticks)
            below = above = below + 1 if criterion.strict else above
            nearest = round(Fraction(level) / unit)
            if abs(nearest * unit - level) <= rounding:
                below = nearest if is_misplaced(unit, Rounding.UP) else below
                above = nearest + 1 if is_misplaced(unit, Rounding.DOWN) else above
        elif levels[0] == levels[1]:
            below = above  # The question's offset puts this need exactly at the level.
        beyond = 0.0 if is_threshold else max(0.0, criterion.level - level)
        lower = reader(bracket.lower, np.array([above])) - beyond
        upper = np.maximum(lower, reader(bracket.upper, np.array([below])) - beyond)
        # A shortfall is measured back from the next grid point, in which a small level is lost.
        error = 4 * EPSILON * bracket.question.offset
        doubt = np.where(error > _EXACT * np.maximum(abs(level), np.abs(lower)), error, 0.0)
        return above, lower - doubt, np.minimum(upper + doubt, float(is_threshold))

    def read(bracket: Bracket) -> Reading[tuple[Bracket, list[tuple[int, Floats, Floats]]]]:
        found = [bounds(bracket, *asked) for asked in zip(criteria, near, strict=True)]
        excess = max(request.excess(lower, upper, floor) for _, lower, upper in found)
        return Reading(result=(bracket, found), excess=excess, levels=levels)

    return *refiner.refine(levels, read), refiner.obstacle


def _exact_ticks(criterion: Threshold, unit: Fraction) -> Fraction:
    """The level in ticks. The float 1 / 3 means a third, unless the grid has those very digits."""
    given, digits = criterion.exactly("level"), to_fraction(criterion.level)
    return (digits if given == meant(criterion.level) and digits % unit == 0 else given) / unit


def _nearby_levels(process: IndexedMDP, levels: list[float]) -> list[float]:
    """Each level, or where it lies far outside every return, a nearer one that also does."""
    margin = largest_amount(process) or 1.0
    if (
        max(map(abs, levels))
        <= (10_000 if process.is_infinite_undiscounted and process.largest_reward else 2) * margin
    ):
        return levels
    worst, best = overall_range(process)
    near = [min(max(level, worst - margin), best + margin) for level in levels]
    for level in near:
        if process.is_infinite_undiscounted and abs(level) > margin * MOST_TICKS**0.5:
            raise TooLargeError(
                f"The level {level:g} is millions of steps away, too far to plan for. "
                "Use a nearer level, or add a horizon."
            )
    return near
