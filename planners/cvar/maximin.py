"""CVaR at alpha = 0: the best return that a policy can be sure of.

    W(s) = max over actions of min over outcomes of reward + discount * W(next state)

Without a horizon or a discount that would count infinite paths of probability 0. There, W is the
highest level that is missed with probability 0.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from planners.augmented.infinite_horizon import reward_direction
from planners.augmented.program import Bracket, Layer
from planners.augmented.refine import AugmentedMDP
from planners.core.expected_return import best_means, resting_places
from planners.core.graph import reach_surely
from planners.core.plan import Plan, Request, smallest_size
from planners.core.value_iteration import iterate
from planners.criteria.basic import CVaR
from planners.criteria.utilities import MISS
from planners.model.arrays import Floats, Ints
from planners.model.budget import QUICK_WORK, sweeps_within
from planners.model.errors import ModelError
from planners.model.indexed import IndexedMDP
from planners.model.lattice import snap
from planners.model.table import Table


def plan_worst_case(process: IndexedMDP, request: Request) -> Plan:
    states = np.flatnonzero(process.start)
    if process.is_infinite_undiscounted:
        return _plan_infinite_horizon(process, states, request)

    def backup(table: Table, values: Floats, step: int) -> Floats:
        ahead = table.outcome_reward + process.discount * values[table.outcome_state]
        worst = table.pair_reward + table.over_outcomes(np.minimum, ahead)
        return snap(worst, process.return_scale)

    sweep, upper = iterate(process, backup)
    value = float(sweep.values[0][states].min())
    return replace(
        Plan.exact(process, sweep, value, "lattice"),
        upper=float(upper[states].min()),
        level=value,
        obstacle="the discount is too close to 1 for the iteration to end",
    )


def _plan_infinite_horizon(process: IndexedMDP, states: Ints, request: Request) -> Plan:
    if reward_direction(process) < 0 and _losses_have_no_floor(process.table, states):
        plan = Plan.exact(process, replace(best_means(process), error=None), -np.inf, "lattice")
        return replace(plan, level=-np.inf, find_values=partial(_values, process, request))
    bracket, lower, upper = _search(process, states, request)
    value = float(lower.min())
    if value == np.inf:
        raise ModelError(
            "The return is unbounded: a policy is sure to gain for ever. "
            "Add a horizon or a discount."
        )
    target = bracket.tick.floor_one(value) if value > -np.inf else bracket.grid.last + 1
    plan = bracket.plan(value, upper.min(), target, partial(_values, process, request))
    return replace(plan, level=value)


def _losses_have_no_floor(table: Table, states: Ints) -> bool:
    """Whether the graph soon shows that one of these states risks any number of losses.

    A state has a floor if a policy is sure to reach one that has, and pays only on getting there.
    """
    has_floor, moves = table.terminal | resting_places(table).members, None
    for _ in range(sweeps_within(QUICK_WORK, table.move_count(np.arange(table.pair_count))) // 100):
        moves = moves or table.moves(np.arange(table.pair_count))
        is_risky = (moves.reward != 0) & ~has_floor[moves.state]
        allowed = np.bincount(moves.owner, is_risky, table.pair_count) == 0
        earlier, has_floor = has_floor, reach_surely(table, has_floor, allowed)[0]
        if has_floor[states].all():
            return False
        if np.array_equal(earlier, has_floor):
            return True
    return False


def _values(process: IndexedMDP, request: Request) -> Floats:
    states = np.arange(len(process.start))
    bracket, lower, upper = _search(process, states, replace(request, wants_policy=False))
    request.require(lower, upper, smallest_size(process, CVaR(0)), bracket.obstacle, lower)
    return lower


def _search(process: IndexedMDP, states: Ints, request: Request) -> tuple[Bracket, Floats, Floats]:
    # Only what is possible matters, and even odds keep a remote miss from underflowing.
    table, direction = process.table, reward_direction(process)
    even = 1 / np.diff(table.lottery_start)[table.outcome_lottery]
    evened = replace(process, table=replace(table, outcome_probability=even))
    augmented, floor = AugmentedMDP(evened, MISS, request), smallest_size(process, CVaR(0))
    # A finite worst case is met on a path that repeats no state.
    step = process.largest_reward + float(np.abs(process.final).max()) or 1.0
    farthest, reach = 2 * step * (table.state_count + 1), 4 * step
    while True:
        levels = (-2 * step, reach) if direction > 0 else (-reach, 2 * step)
        for misses in augmented.solutions(levels):
            lower, upper = (_assured(misses, own, states) for own in (misses.lower, misses.upper))
            is_inside = (np.isfinite(lower) & np.isfinite(upper)) | (reach >= farthest)
            augmented.narrow(request.excess(lower[is_inside], upper[is_inside], floor))
        if is_inside.all():
            return replace(misses, obstacle=augmented.obstacle), lower, upper
        reach = min(4 * reach, farthest)


def _assured(bracket: Bracket, layer: Layer, states: Ints) -> Floats:
    """Each state's highest level that is never missed. Infinite means outside the grid."""
    targets = np.arange(bracket.grid.first, bracket.grid.last + 1)
    met = np.array([np.count_nonzero(layer.at(state, targets) == 0) for state in states])
    levels = bracket.tick.amount(targets[0] + met - 1)
    return np.where(met == 0, -np.inf, np.where(met == len(targets), np.inf, levels))
