"""The paper's three ways to solve a window (section 4.2 and Appendix C)."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, product

import numpy as np

from planners.model.arrays import Floats, Ints
from planners.model.budget import LONG_WORK, QUICK_WORK
from planners.model.errors import TooLargeError
from planners.solvency import kernels
from planners.solvency.walk import Window

# A gamble must be better by this much, relatively, to displace another.
SWITCH = 2e-14
_ITERATION_GAP = 1e-11
_LARGEST_COEFFICIENT = 1e9


def policy_iteration(window: Window, choices: Ints, noise: float = 0.0) -> tuple[Floats, Ints]:
    """Improve the choices until none can be (Proposition 3.5), keeping them on a tie.

    `noise` is for values of both signs, which are accurate only relative to the largest.
    """
    cells, tried = np.arange(window.size), set()
    while True:
        tried.add(hash(choices.tobytes()))
        values = window.evaluate(choices)
        backups = window.backups(values)
        held = backups[choices, cells]
        margin = SWITCH * np.abs(held) + noise * np.abs(values).max()
        improved = np.where(backups.min(axis=0) < held - margin, backups.argmin(axis=0), choices)
        if hash(improved.tobytes()) in tried:
            return values, choices
        choices = improved


def iterates(window: Window, values: Floats) -> Iterator[Floats]:
    """Value iteration from these values, which are updated in place."""
    walk = window.walk
    gambles = (walk.start, walk.payoff, walk.weight)
    while True:
        kernels.sweep(*gambles, window.source, walk.recurrence.by_distance, walk.depth, values)
        yield values


def value_iteration(window: Window, choices: Ints) -> Floats:
    """Iterates from 0 rise to the optimum, and those from any strategy's values fall to it."""
    above = window.evaluate(choices)
    under = np.append(window.below, np.zeros(len(above) - len(window.below)))
    both = zip(iterates(window, under), iterates(window, above), strict=True)
    for lower, upper in islice(both, int(1.5 * LONG_WORK / (2 * _sweep_work(window) + 2e4))):
        if np.all(upper - lower <= _ITERATION_GAP * upper):
            return lower
    raise TooLargeError('Value iteration is too slow for this game. Use "policy_iteration".')


def linear_program(window: Window, choices: Ints) -> Floats:
    """The largest u that is at most every gamble's backup, and that follows the tail."""
    from scipy.optimize import linprog
    from scipy.sparse import csr_array, diags_array, eye_array, vstack

    walk, size = window.walk, window.size
    known = window.evaluate(choices)
    depth, count = walk.depth, len(known)
    # Variables are shares of a known strategy's values, so the solver's tolerances are relative.
    units = np.where(known > 0, known, 1)

    def rows(first: int, height: int, payoffs: Ints, weights: Floats) -> csr_array:
        offsets = [first + payoff for payoff in payoffs[weights > 0].tolist()]
        own = eye_array(height, count, k=first)
        if offsets:
            own = own - diags_array(list(weights[weights > 0]), offsets=offsets, shape=own.shape)
        return csr_array(diags_array(1 / units[first:][:height]) @ own @ diags_array(known))

    moves = [slice(*walk.start[action : action + 2]) for action in range(len(walk.gambles))]
    with np.errstate(over="ignore"):
        backups = vstack([rows(depth, size, walk.payoff[own], walk.weight[own]) for own in moves])
        limits = (window.source / window.inside(units)).ravel()
    # A banned or hopeless gamble binds nothing, and its numbers would upset the solver.
    can_bind = np.maximum(limits, abs(backups).max(axis=1).toarray().ravel()) < _LARGEST_COEFFICIENT
    tail = walk.recurrence.by_distance
    solve = partial(
        linprog,
        -np.ones(count),
        A_ub=csr_array(backups)[can_bind],
        A_eq=rows(depth + size, walk.rise, -1 - np.arange(len(tail)), tail) if walk.rise else None,
        b_eq=np.zeros(walk.rise) if walk.rise else None,
        b_ub=limits[can_bind],
        options={"presolve": False},
    )
    # Near ties lead a solver to bases that run the recurrence in its unstable direction. Which
    # ones it meets depends on its method and on the bounds, none of which binds.
    for method, bounds in product(("highs-ds", "highs-ipm"), ((0, None), (None, 2), (None, None))):
        result = solve(bounds=[(1, 1)] * depth + [bounds] * (count - depth), method=method)
        if result.success:
            return result.x * known
    raise ValueError(f'The linear program failed: {result.message} Use "policy_iteration".')


def warm_up(window: Window, choices: Ints) -> Floats:
    """A few sweeps cost less than the evaluations that they save policy iteration."""
    values, walk = window.evaluate(choices), window.walk
    work = max(QUICK_WORK / 10, 0.3 * window.size * walk.depth * walk.rise)
    affordable = work / _sweep_work(window)
    for _ in islice(iterates(window, values), int(min(affordable, walk.depth * walk.rise / 20))):
        pass
    return values


def _sweep_work(window: Window) -> float:
    return window.size * len(window.walk.payoff) + window.walk.rise * window.walk.depth


METHODS: dict[str, Callable[[Window, Ints], Floats]] = {
    "policy_iteration": warm_up,
    "value_iteration": value_iteration,
    "linear_program": linear_program,
}


def solve_window(window: Window, choices: Ints, method: str) -> tuple[Floats, Ints]:
    """The method's values propose a strategy. Policy iteration confirms it, or mends near ties."""
    backups = window.backups(METHODS[method](window, choices))
    held = backups[choices, np.arange(window.size)]
    is_beaten = backups.min(axis=0) < held * (1 - SWITCH)
    return policy_iteration(window, np.where(is_beaten, backups.argmin(axis=0), choices))
