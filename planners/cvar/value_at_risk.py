"""The best VaR: the highest level that some policy misses with probability at most alpha.

One pass of the lattice program gives the least chance of missing every level.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from planners.augmented.acyclic import within_longest_path
from planners.augmented.infinite_horizon import reward_direction
from planners.augmented.program import Layer, Start, Utility, each_state, start_of
from planners.augmented.refine import Bracket, Reading, Refiner
from planners.augmented.routes import Routes
from planners.augmented.units import MOST_TICKS, largest_amount
from planners.core.bellman import TIE
from planners.core.certified import certified_optimum
from planners.core.expected_return import chance_of_reaching, resting_places
from planners.core.graph import all_pairs, approach, end_components, reach_surely
from planners.core.plan import Plan, Request, smallest_size
from planners.core.stopping import StoppingProblem
from planners.criteria.distribution import PROBABILITY_TIE
from planners.criteria.risk_measures import VaR
from planners.cvar.maximin import plan_worst_case
from planners.cvar.near_ties import NearTies
from planners.cvar.reachable import best_vars
from planners.model.arrays import Bools, Floats, Ints
from planners.model.errors import ModelError, TooLargeError
from planners.model.indexed import IndexedMDP
from planners.model.numbers import to_fraction
from planners.model.return_range import return_range
from planners.model.table import Table

_NEARLY_ONE = 0.999
_CERTIFIED = 1e-9  # The relative error of a probability without a horizon.
_UNDECIDED_TIE = "a probability is too close to alpha to tell which is larger"


@dataclass(frozen=True, kw_only=True, eq=False)
class Quantiles:
    """Bounds by start and alpha, and the needs at which a policy achieves the lower ones."""

    bracket: Bracket
    lower: Floats
    upper: Floats
    needs: Ints
    obstacle: str = ""


def plan_quantiles(process: IndexedMDP, criteria: Sequence[VaR], request: Request) -> list[Plan]:
    routes = Routes(_plan_on_grid, best_vars)
    return routes.plan(
        process, criteria, request, lambda goal: goal.alpha or process.is_infinite_undiscounted
    )


@within_longest_path
def _plan_on_grid(process: IndexedMDP, criteria: Sequence[VaR], request: Request) -> list[Plan]:
    plans, groups = {}, dict[bool, list[VaR]]()
    for goal in dict.fromkeys(criteria):
        if goal.alpha == 0:
            plans[goal] = replace(plan_worst_case(process, request), level=None)
        else:
            groups.setdefault(goal.alpha > _NEARLY_ONE, []).append(goal)
    for goals in groups.values():
        alphas = [goal.exactly("alpha") for goal in goals]
        found = _proved_quantiles(process, alphas, [start_of(process)], request)
        if np.any(found.lower == np.inf):
            raise ModelError(
                "The VaR is unbounded: enough episodes gain for ever. Add a horizon or a discount."
            )
        for column, goal in enumerate(goals):
            plans[goal] = Plan(
                value=float(found.lower[0, column]),
                lower=float(found.lower[0, column]),
                upper=float(found.upper[0, column]),
                method="lattice",
                make_policy=found.bracket.policy_maker(int(found.needs[0, column])),
                find_values=partial(_values, process, alphas[column], request),
                obstacle=found.obstacle,
            )
    return [plans[goal] for goal in criteria]


def _values(process: IndexedMDP, alpha: float | Fraction, request: Request) -> Floats:
    starts, request = (
        each_state(np.arange(len(process.start))),
        replace(request, wants_policy=False),
    )
    found = _proved_quantiles(process, [to_fraction(alpha)], starts, request)
    lower, upper = found.lower[:, 0], found.upper[:, 0]
    if request.wants_quick_lattice and np.any(lower < upper):
        raise TooLargeError(f"The lattice leaves the VaR open: {found.obstacle}.")
    request.require(lower, upper, smallest_size(process, VaR(0)), found.obstacle, lower)
    return lower


def _proved_quantiles(
    process: IndexedMDP, alphas: list[Fraction], starts: list[Start], request: Request
) -> Quantiles:
    """`best_quantiles`, with each near tie proved to qualify, or else left out of `lower`."""
    found, ties = best_quantiles(process, alphas, starts, request), NearTies(process)
    needed, distance = _needed(process, alphas)
    clear, clear_needs = _highest(found.bracket, found.bracket.lower, starts, needed + distance)
    doubts = [
        (row, column)
        for row, column in np.argwhere(np.isfinite(found.lower) & (clear < found.lower))
        if not ties.are_ties(starts[row][0].tolist(), alphas[column], 2 * distance[column])
    ]
    if doubts and not request.wants_policy:
        return _proved_quantiles(process, alphas, starts, replace(request, wants_policy=True))
    labels = (tuple(range(len(process.start))), ()) if doubts else ((), ())
    for row, column in doubts:
        need, states = int(found.needs[row, column]), starts[row][0]
        make_policy, level = found.bracket.policy_maker(need), need * found.bracket.question.unit
        assert make_policy is not None
        if not ties.is_met(states.tolist(), alphas[column], make_policy(*labels), level):
            worst = (
                return_range(process)[0][states].min() if clear[row, column] == -np.inf else None
            )
            found.lower[row, column] = clear[row, column] if worst is None else worst
            found.needs[row, column] = clear_needs[row, column] if worst is None else need
            found = replace(found, obstacle=_UNDECIDED_TIE)
    return found


def _needed(process: IndexedMDP, alphas: list[Fraction]) -> tuple[Floats, Floats]:
    """The least value of the program that meets each alpha, and how far rounding can move it.

    Floats hold only a small probability accurately, so near 1 it is that of meeting the level.
    """
    needed = np.array([float(int(_utility(alphas).if_met) - alpha) for alpha in alphas])
    return needed, np.abs(needed) * max(PROBABILITY_TIE, TIE * (process.horizon or 0))


def _utility(alphas: list[Fraction]) -> Utility:
    return Utility.SUCCESS if float(min(alphas)) > _NEARLY_ONE else Utility.MISS


def _highest(
    bracket: Bracket, layer: Layer, starts: list[Start], needed: Floats
) -> tuple[Floats, Ints]:
    """The highest level that is met often enough. Infinite means outside the question."""
    rows = []
    for start in starts:
        needs = bracket.candidates(start[0])
        least_miss = np.minimum.accumulate(-layer.mixed(start, needs)[::-1])[::-1]
        met = np.searchsorted(least_miss, -needed, side="right")
        found = np.where(met == len(needs), np.inf, bracket.tick.amount(needs[met - 1]))
        rows.append((np.where(met == 0, -np.inf, found), needs[met - 1]))
    found, needs = (np.array(column) for column in zip(*rows, strict=True))
    return found, needs


def best_quantiles(
    process: IndexedMDP, alphas: list[Fraction], starts: list[Start], request: Request
) -> Quantiles:
    """A probability within rounding of alpha counts as alpha, so only `upper` is proved."""
    refiner, floor = Refiner(process, _utility(alphas), request), smallest_size(process, VaR(0))
    needed, distance = _needed(process, alphas)
    states, step = np.concatenate([start[0] for start in starts]), largest_amount(process) or 1.0
    worst, best = return_range(process)
    low, high = float(worst[states].min()) - step, float(best[states].max()) + step
    endless = _endless_quantiles(process, alphas, starts)

    def highest(bracket: Bracket, layer: Layer) -> tuple[Floats, Ints]:
        found, needs = _highest(bracket, layer, starts, needed - distance)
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

    reach = 4 * step if process.is_infinite_undiscounted else np.inf
    while True:
        levels = (max(low, -reach), min(high, reach))
        found = refiner.refine(levels, read)
        if np.isfinite([found.lower[endless == 0], found.upper[endless == 0]]).all():
            return replace(found, obstacle=refiner.obstacle)
        if levels == (low, high):  # Rounding carried a return past the true range.
            low, high = low - (high - low), high + (high - low)
        reach *= 2
        # Past every path without a cycle, only moves too rare for floats keep a tie with alpha.
        clear = _highest(found.bracket, found.bracket.upper, starts, needed + distance)[0]
        is_tied = np.any((found.upper == np.inf) & (clear < np.inf) & (endless == 0))
        most_steps = 16 * len(process.start) + 1000 if is_tied else MOST_TICKS
        if process.is_infinite_undiscounted and reach > most_steps * step:
            raise TooLargeError(
                "Episodes last too long to put a bound over the VaR. Add a horizon or a discount."
            )


def _endless_quantiles(process: IndexedMDP, alphas: list[Fraction], starts: list[Start]) -> Floats:
    """By start and alpha: the quantile where it is infinite, and otherwise 0."""
    if not process.is_infinite_undiscounted:
        return np.zeros((len(starts), len(alphas)))
    table = process.table
    if reward_direction(process) > 0:
        return np.where(is_unbounded(table, alphas, starts), np.inf, 0.0)
    ends = table.terminal | resting_places(table).members
    return np.where(_is_likely(table, ends, alphas, starts), 0.0, -np.inf)


def is_unbounded(table: Table, alphas: list[Fraction], starts: list[Start]) -> Bools:
    """By start and alpha, whether enough episodes can gain for ever. No reward is negative."""
    cycles = end_components(table, all_pairs(table))
    pays = cycles.inside & (table.reward_range[1] > 0)
    gains = np.isin(cycles.component, cycles.component[table.pair_state[pays]])
    return _is_likely(table, gains, alphas, starts)


def _is_likely(table: Table, targets: Bools, alphas: list[Fraction], starts: list[Start]) -> Bools:
    """By start and alpha, whether a policy misses the targets with probability at most alpha."""
    chances = chance_of_reaching(table, targets)
    chance = np.array([[odds @ chances[states]] for states, odds in starts])
    is_likely = chance >= np.array([float(1 - alpha) for alpha in alphas]) * (1 - PROBABILITY_TIE)
    if min(alphas) < 1 - _NEARLY_ONE and np.any(is_likely) and not np.all(targets):
        misses = _least_chance_of_missing(table, targets)
        miss = np.array([[odds @ misses[states]] for states, odds in starts])
        is_likely &= miss <= np.array(alphas, dtype=float) * (1 + _CERTIFIED)
    return is_likely


def _least_chance_of_missing(table: Table, targets: Bools) -> Floats:
    """1 less `chance_of_reaching`, with the digits of a tiny chance kept."""
    is_sure = reach_surely(table, targets, all_pairs(table))[0]
    can_reach, pairs = approach(table, is_sure, all_pairs(table))
    is_open = (can_reach & ~is_sure)[table.pair_state]
    if not is_open.any():
        return np.where(is_sure, 0.0, 1.0)
    free = end_components(table, is_open)
    problem = StoppingProblem(
        table=table,
        reward=np.zeros(table.pair_count),
        stop=np.where(is_sure, 0.0, -1.0),
        allowed=is_open,
        first_policy=pairs,
        can_cycle=bool(free.inside.any()),
        free=free,
    )
    return -certified_optimum(problem).values
