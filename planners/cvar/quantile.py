"""The best VaR: the highest level that some policy misses with probability at most alpha.

One pass of the lattice program gives the least chance of missing every level.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from planners.core.expected import chance_of_endless_gain, chance_of_reaching, resting_places
from planners.core.plan import Plan, Request, smallest_size
from planners.cvar.reachable import best_vars
from planners.cvar.worst_case import plan_worst_case
from planners.lattice.acyclic import within_longest_path
from planners.lattice.endless import reward_direction
from planners.lattice.program import Layer, Start, Utility, each_state, start_of
from planners.lattice.refine import Bracket, Reading, Refiner
from planners.lattice.routes import Routes
from planners.lattice.units import largest_amount
from planners.model.arrays import Bools, Floats, Ints
from planners.model.distribution import PROBABILITY_TIE
from planners.model.errors import ModelError
from planners.model.extremes import return_range
from planners.model.process import Process
from planners.model.risk_measures import VaR


@dataclass(frozen=True, kw_only=True, eq=False)
class Quantiles:
    """Bounds by start and alpha, and the needs at which a policy achieves the lower ones."""

    bracket: Bracket
    lower: Floats
    upper: Floats
    needs: Ints
    obstacle: str = ""


def plan_quantiles(process: Process, criteria: Sequence[VaR], request: Request) -> list[Plan]:
    routes = Routes(_plan_on_grid, best_vars)
    return routes.plan(process, criteria, request, lambda goal: goal.alpha or process.is_endless)


@within_longest_path
def _plan_on_grid(process: Process, criteria: Sequence[VaR], request: Request) -> list[Plan]:
    alphas, plans = sorted({criterion.alpha for criterion in criteria}), {}
    if alphas[0] == 0:
        plans[alphas.pop(0)] = replace(plan_worst_case(process, request), level=None)
    if alphas:
        found = best_quantiles(process, alphas, [start_of(process)], request)
        if np.any(found.lower == np.inf):
            raise ModelError(
                "The VaR is unbounded: enough episodes gain for ever. Add a horizon or a discount."
            )
        for column, alpha in enumerate(alphas):
            plans[alpha] = Plan(
                value=float(found.lower[0, column]),
                lower=float(found.lower[0, column]),
                upper=float(found.upper[0, column]),
                method="lattice",
                make_policy=found.bracket.policy_maker(int(found.needs[0, column])),
                find_values=partial(_values, process, alpha, request),
                obstacle=found.obstacle,
            )
    return [plans[criterion.alpha] for criterion in criteria]


def _values(process: Process, alpha: float, request: Request) -> Floats:
    starts = each_state(np.arange(len(process.start)))
    found = best_quantiles(process, [alpha], starts, replace(request, wants_policy=False))
    lower, upper = found.lower[:, 0], found.upper[:, 0]
    request.require(lower, upper, smallest_size(process, VaR(alpha)), found.obstacle, lower)
    return lower


def is_unbounded(chance_of_gain: Floats, alpha: float | Floats) -> Bools:
    return chance_of_gain >= (1 - alpha) * (1 - PROBABILITY_TIE)


def best_quantiles(
    process: Process, alphas: list[float], starts: list[Start], request: Request
) -> Quantiles:
    refiner, floor = Refiner(process, Utility.MISS, request), smallest_size(process, VaR(0))
    allowed = np.array(alphas) * (1 + PROBABILITY_TIE)
    states, step = np.concatenate([start[0] for start in starts]), largest_amount(process) or 1.0
    worst, best = return_range(process)
    low, high = float(worst[states].min()) - step, float(best[states].max()) + step
    endless = _endless_quantiles(process, np.array(alphas), starts)

    def highest(bracket: Bracket, layer: Layer) -> tuple[Floats, Ints]:
        """The highest level that is met often enough. Infinite means outside the question."""
        rows = []
        for start in starts:
            needs = bracket.candidates(start[0])
            least_miss = np.minimum.accumulate(-layer.mixed(start, needs)[::-1])[::-1]
            met = np.searchsorted(least_miss, allowed, side="right")
            found = np.where(met == len(needs), np.inf, bracket.tick.amount(needs[met - 1]))
            rows.append((np.where(met == 0, -np.inf, found), needs[met - 1]))
        found, needs = (np.array(column) for column in zip(*rows, strict=True))
        return np.where(endless == 0, found, endless), needs

    def read(bracket: Bracket) -> Reading[Quantiles]:
        (lower, needs), (upper, _) = (
            highest(bracket, bracket.lower),
            highest(bracket, bracket.upper),
        )
        found = Quantiles(bracket=bracket, lower=lower, upper=upper, needs=needs)
        least, most = lower[endless == 0], upper[endless == 0]
        if not np.isfinite([least, most]).all() or len(least) == 0:
            return Reading(result=found, excess=0, levels=levels)
        slack = float((most - least).max()) + bracket.tick.size
        narrowed = (float(least.min()) - slack, float(most.max()) + slack)
        return Reading(result=found, excess=request.excess(least, most, floor), levels=narrowed)

    reach = 4 * step if process.is_endless else np.inf
    while True:
        levels = (max(low, -reach), min(high, reach))
        found = refiner.refine(levels, read)
        if np.isfinite([found.lower[endless == 0], found.upper[endless == 0]]).all():
            return replace(found, obstacle=refiner.obstacle)
        if levels == (low, high):  # Rounding carried a return past the true range.
            low, high = low - (high - low), high + (high - low)
        reach *= 2


def _endless_quantiles(process: Process, alphas: Floats, starts: list[Start]) -> Floats:
    """By start and alpha: the quantile where it is infinite, and otherwise 0."""
    if not process.is_endless:
        return np.zeros((len(starts), len(alphas)))
    table, rises = process.table, reward_direction(process) > 0
    if rises:
        chance = chance_of_endless_gain(table)
    else:
        chance = chance_of_reaching(table, table.terminal | resting_places(table).members)
    is_likely = is_unbounded(np.array([[odds @ chance[states]] for states, odds in starts]), alphas)
    return np.where(is_likely, np.inf, 0.0) if rises else np.where(is_likely, 0.0, -np.inf)
