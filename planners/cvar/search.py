"""The best CVaR, alone or weighed against a mean, over all history-dependent policies.

    CVaR = max over u of u + E[min(return - u, 0)] / alpha        (Rockafellar and Uryasev)

The two maxima, over u and over policies, can be swapped. One pass of the lattice program gives
the best shortfall at every u, and so serves every alpha. A mean enters that pass as a bonus. At
alpha = 0 a shortfall is forbidden outright.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from planners.augmented.acyclic import within_longest_path
from planners.augmented.boundary import Blend
from planners.augmented.infinite_horizon import reward_direction
from planners.augmented.program import Start, Utility, each_state, start_of
from planners.augmented.refine import Bracket, Reading, Refiner
from planners.augmented.routes import Routes
from planners.augmented.units import largest_amount
from planners.core.bellman import TIE
from planners.core.expected_return import best_means, require_finite
from planners.core.plan import Plan, Request, smallest_size
from planners.criteria.basic import CVaR
from planners.criteria.risk_measures import MeanCVaR
from planners.cvar.maximin import plan_worst_case
from planners.cvar.reachable import best_cvars
from planners.cvar.value_at_risk import best_quantiles, is_unbounded
from planners.model.arrays import Floats
from planners.model.errors import ModelError
from planners.model.indexed import IndexedMDP
from planners.model.numbers import TINY
from planners.model.return_range import return_range

_BLOCK = 256


@dataclass(frozen=True, kw_only=True)
class _Optimum:
    lower: float
    upper: float
    need: int
    levels: tuple[float, float]  # The optimal u lies between these.


_Found = tuple[Bracket, list[_Optimum]]


def plan_cvars(
    process: IndexedMDP, criteria: Sequence[CVaR | MeanCVaR], request: Request
) -> list[Plan]:
    goals = [_with_weight(goal) for goal in criteria]
    for goal in goals:
        require_sides(process, goal)
    routes = Routes(_plan_on_grid, best_cvars)
    return routes.plan(process, goals, request, partial(_depends_on_level, process))


def _with_weight(goal: CVaR | MeanCVaR) -> MeanCVaR:
    alpha: Any = goal.exactly("alpha")
    return MeanCVaR(alpha, 1) if isinstance(goal, CVaR) else goal


def _depends_on_level(process: IndexedMDP, goal: MeanCVaR) -> bool:
    """The mean does not, and neither does the worst case under a horizon or a discount."""
    if goal.alpha == 1 or goal.weight == 0:
        return False
    return goal.alpha > 0 or goal.weight < 1 or process.is_infinite_undiscounted


@within_longest_path
def _plan_on_grid(process: IndexedMDP, goals: Sequence[MeanCVaR], request: Request) -> list[Plan]:
    plans: dict[MeanCVaR, Plan] = {}
    passes: dict[tuple[Utility, Blend | None], list[MeanCVaR]] = {}
    for goal in dict.fromkeys(goals):
        if goal.alpha == 1 or goal.weight == 0:
            plans[goal] = _plan_mean(process, goal)
        elif goal.alpha == 0 and (worst := _worst_case_if_decisive(process, goal, request)):
            plans[goal] = worst
        else:
            passes.setdefault(_objective(goal), []).append(goal)
    for group in passes.values():
        bracket, optima, obstacle = _search(process, group, [start_of(process)], request)
        for goal, optimum in zip(group, optima, strict=True):
            plans[goal] = Plan(
                value=optimum.lower,
                lower=optimum.lower,
                upper=optimum.upper,
                method="lattice",
                level=float(optimum.need * bracket.question.unit),
                make_policy=bracket.policy_maker(optimum.need),
                find_values=partial(_values, process, goal, request),
                obstacle=obstacle,
            )
    return [plans[goal] for goal in goals]


def require_sides(process: IndexedMDP, goal: MeanCVaR) -> None:
    if goal.side and process.table.outcome_side is None and not process.side_final.any():
        raise ModelError(
            "side=True needs side rewards, and this model has none. Give its rows a sixth entry."
        )


def _mean_weight(goal: MeanCVaR) -> float:
    """1 - weight, which in floats would lose its digits where the weight is near 1."""
    return float(1 - goal.exactly("weight"))


def _mean_part(goal: MeanCVaR, share: float) -> Blend:
    return Blend(0, share) if goal.side else Blend(share)


def _price(goal: MeanCVaR) -> float:
    """What one unit of the program's value adds to the criterion."""
    return goal.weight / goal.alpha if goal.alpha else 1.0


def _objective(goal: MeanCVaR) -> tuple[Utility, Blend | None]:
    bonus = _mean_part(goal, _mean_weight(goal) / _price(goal)) if goal.weight < 1 else None
    return Utility.SHORTFALL if goal.alpha else Utility.FLOOR, bonus


def _plan_mean(process: IndexedMDP, goal: MeanCVaR) -> Plan:
    possible = process.start > 0
    sweep = best_means(Blend(goal.weight, _mean_weight(goal)).of(process) if goal.side else process)
    require_finite(sweep.values[0][possible])
    plan = Plan.exact(process, sweep, process.mean_over_start(sweep.values[0]), "lattice")
    return replace(
        plan, level=float(return_range(process)[1][possible].max()) if goal.weight else None
    )


def _worst_case_if_decisive(process: IndexedMDP, goal: MeanCVaR, request: Request) -> Plan | None:
    """The worst case decides where it has all the weight, or has no floor."""
    if goal.weight == 1:
        return plan_worst_case(process, request)
    if (
        process.is_infinite_undiscounted
        and (plan := plan_worst_case(process, request)).value == -np.inf
    ):
        return replace(plan, find_values=partial(_values, process, goal, request))
    return None


def _values(process: IndexedMDP, goal: MeanCVaR, request: Request) -> Floats:
    request = replace(request, wants_policy=False)
    lower = np.zeros(len(process.start))
    if process.is_infinite_undiscounted:
        means = best_means(process).values[0]
        if np.any(means == np.inf):
            starts = each_state(np.arange(len(lower)))
            lower[is_unbounded(process.table, [goal.exactly("alpha")], starts)[:, 0]] = np.inf
        if goal.weight < 1:
            lower += best_means(_mean_part(goal, 1).of(process)).values[0]
        floors = means if goal.alpha else plan_worst_case(process, request).find_values()
        lower[floors == -np.inf] = -np.inf
    upper, states = lower.copy(), np.flatnonzero(np.isfinite(lower))
    if len(states):
        _, optima, obstacle = _search(process, [goal], each_state(states), request)
        lower[states], upper[states] = np.array([(best.lower, best.upper) for best in optima]).T
        request.require(lower, upper, smallest_size(process, goal), obstacle, lower)
    return lower


def _search(
    process: IndexedMDP, goals: list[MeanCVaR], starts: list[Start], request: Request
) -> tuple[Bracket, list[_Optimum], str]:
    """The last bracket, the optimum for each start and goal, and what stopped the search."""
    utility, bonus = _objective(goals[0])
    refiner, floor = Refiner(process, utility, request, bonus), smallest_size(process, goals[0])

    def read(bracket: Bracket) -> Reading[_Found]:
        optima = [best for start in starts for best in _best_levels(bracket, start, goals)]
        lower, upper = np.array([(best.lower, best.upper) for best in optima]).T
        levels = (min(best.levels[0] for best in optima), max(best.levels[1] for best in optima))
        excess = request.excess(lower, upper, floor)
        return Reading(result=(bracket, optima), excess=excess, levels=levels)

    states = np.concatenate([start[0] for start in starts])
    worst, best = return_range(process)
    # The margin covers rounding in the range, and keeps it from being a single level.
    margin = 1e-12 * (largest_amount(process) or 1.0)
    levels = (float(worst[states].min()) - margin, float(best[states].max()) + margin)
    if process.is_infinite_undiscounted:
        return *_search_endless(refiner, starts, goals, levels, read), refiner.obstacle
    return *refiner.refine(levels, read), refiner.obstacle


def _search_endless(
    refiner: Refiner,
    starts: list[Start],
    goals: list[MeanCVaR],
    levels: tuple[float, float],
    read: Callable[[Bracket], Reading[_Found]],
) -> _Found:
    """Returns may be unbounded on one side, so the optimal u is first fenced in."""
    process, (low, high) = refiner.process, levels
    states, alpha = (
        np.concatenate([start[0] for start in starts]),
        max(goal.exactly("alpha") for goal in goals),
    )
    direction, outlook = reward_direction(process), refiner.outlook()
    means, bonus = outlook.missed.values[0][states], outlook.met.values[0][states]
    require_finite(bonus)
    if outlook.bonus is not None:
        means = best_means(process).values[0][states]
    if direction > 0:
        # The optimal u is an alpha-quantile of its policy's return, so at most the best one.
        rough = Request(tolerance=np.inf, wants_policy=False)
        quantiles = best_quantiles(process, [max(alpha, Fraction(TINY))], starts, rough).upper
        require_finite(quantiles)
        ceiling = float(quantiles.max()) + (largest_amount(process) or 1)
        return refiner.refine((low, min(high, ceiling)), read)
    require_finite(means)
    # The optimal u is at least its policy's CVaR, so a value found above the fence clears the rest.
    depth = max(high - float(means.min()), largest_amount(process) / 8)
    while True:
        depth *= 4
        fence = max(low, high - depth)
        bracket, optima = refiner.refine((fence, high), read)
        beyond = [
            goal.weight * fence + _price(goal) * float(odds @ outlook.met.values[0][own])
            for own, odds in starts
            for goal in goals
        ]
        if fence == low or np.all(np.array([best.lower for best in optima]) >= beyond):
            return bracket, optima


def _best_levels(bracket: Bracket, start: Start, goals: list[MeanCVaR]) -> list[_Optimum]:
    """Maximise weight * u + price * V(u) over the grid, and bound it between the grid's points."""
    all_needs, gap = bracket.candidates(start[0]), 0.0 if bracket.is_exact else bracket.tick.size
    all_levels, below = bracket.tick.amount(all_needs), bracket.lower.mixed(start, all_needs)
    above = below if bracket.is_exact else bracket.upper.mixed(start, all_needs)
    blocks = np.arange(0, len(all_needs), _BLOCK)
    tops = np.maximum.reduceat(all_levels, blocks) + gap, np.maximum.reduceat(above, blocks)
    optima = []
    for goal in goals:
        # Only blocks of levels that might beat a sample of the others are searched.
        sampled = np.max(goal.weight * all_levels[blocks] + _price(goal) * below[blocks])
        kept = blocks[
            goal.weight * tops[0] + _price(goal) * tops[1] >= sampled - 1e-9 * abs(sampled)
        ]
        part = slice(max(kept[0] - 1, 0), kept[-1] + _BLOCK) if len(kept) else slice(None)
        needs, levels, achieved, unbeaten = (
            all_needs[part],
            all_levels[part],
            below[part],
            above[part],
        )
        lowers = goal.weight * levels + _price(goal) * achieved
        uppers = goal.weight * (levels + gap) + _price(goal) * unbeaten
        best = float(lowers.max())
        noise = 8 * TIE * (abs(best) + abs(float(levels[lowers.argmax()])))
        # At a far level the two terms cancel, and what is left of them may only seem the best.
        chosen = int(np.argmax(lowers >= best - noise))
        lower = best if best - lowers[chosen] <= 16 * TIE * abs(best) else float(lowers[chosen])
        is_open = np.maximum(uppers, lowers) >= best - noise
        first, last = int(is_open.argmax()), len(needs) - 1 - int(is_open[::-1].argmax())
        optimum = _Optimum(
            lower=lower,
            upper=lower if bracket.is_exact else max(lower, float(uppers.max())),
            need=int(needs[chosen]),
            levels=(float(levels[max(first - 1, 0)]), float(levels[last]) + bracket.tick.size),
        )
        optima.append(optimum)
    return optima
