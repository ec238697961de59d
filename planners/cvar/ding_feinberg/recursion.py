"""The recursion over all steps: where it starts, how far it is pruned, and what is kept of it.

Every shortcut replaces a convex function by a chord, so the result only ever rises. Steps that are
not planned get the chord from the best mean at risk level 0 to the best mean at 1.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from planners.augmented.boundary import Blend
from planners.augmented.units import largest_amount
from planners.core.bellman import OptimalValues
from planners.core.compiled import threads
from planners.core.expected_return import best_means, require_finite, resting_places
from planners.core.graph import all_pairs, reachable
from planners.cvar.ding_feinberg.curves import CurveBackup, Curves, Pruning
from planners.cvar.ding_feinberg.policies import Switches
from planners.model.arrays import Bools, Floats
from planners.model.budget import (
    DEFAULT_MEMORY,
    DEFAULT_WORK,
    ENTRY_BYTES,
    QUICK_WORK,
    memory_limit,
    require_memory,
)
from planners.model.errors import ModelError
from planners.model.indexed import IndexedMDP
from planners.model.value_iteration import Sweep, value_iteration

_PIECE_COST = 15  # Merging one piece, in multiplications.
_MOST_EXACT_PIECES = 20_000
_LEAST_STEPS, _MOST_STEPS = 20, 10_000
_USUAL_LENGTH = 128  # Stands in for the number of steps where there is no telling.


@dataclass(frozen=True, kw_only=True, eq=False)
class RiskLevelRecursion:
    """`first` is V at step 0, and `layers` is V at every step if nothing was pruned or cut.

    `switches` has an entry per planned step, after which the actions of `afterwards` apply.
    Without `afterwards`, one entry and one layer serve every step.
    """

    first: Curves
    layers: list[Curves] | None
    switches: list[Switches]
    afterwards: np.ndarray | None


def recurse(process: IndexedMDP, second: Blend, error: float, alpha: float) -> RiskLevelRecursion:
    """V with this `second` cost. Pruning should raise it by at most `error` at `alpha`."""
    side, both = second.of(process), Blend(1 + second.main, second.side).of(process)
    with threads() as spread:
        backup = CurveBackup(process, side, spread)
        if process.is_infinite_undiscounted:
            chords, matters = _first_chords(process, side, both, bool(second.side))
            return _to_fixed_point(backup, chords, matters, error, alpha)
        return _backward_induction(backup, both, error, alpha)


def _backward_induction(
    backup: CurveBackup, both: IndexedMDP, error: float, alpha: float
) -> RiskLevelRecursion:
    """Half of the error is spent on leaving late steps out, and half on pruning."""
    process, side = backup.process, backup.side
    steps = _steps(process, error / 2 / alpha)
    require_memory(60.0 * steps * len(process.start), "Algorithm CVaR", "Use fewer steps.")
    keep = steps if process.horizon and steps < process.horizon else 0
    means = best_means(both, keep)
    if steps == process.horizon:
        curves = Curves.lines(side.final, process.final)
    else:
        base = _at_most(best_means(side, keep), steps)
        curves = Curves.lines(base, _at_most(means, steps) - base)

    # Pieces grow as 1 / sqrt(error), and these shares make their total the least.
    shares = process.discount ** (np.arange(steps) / 3)
    errors = error / 2 / shares.sum() / shares**2
    limits, is_whole = _limits(process, steps), steps == process.horizon or not process.discount
    layers, switches = [], []
    for step in reversed(range(steps)):
        curves = backup(curves, replace(limits, error=errors[step]))
        switches.append(Switches.of(curves))
        if is_whole and not curves.is_pruned:
            layers.append(curves)
    return RiskLevelRecursion(
        first=curves,
        layers=layers[::-1] if len(layers) == steps else None,
        switches=switches[::-1],
        afterwards=means.actions,
    )


def _at_most(means: OptimalValues, step: int = 0) -> Floats:
    """Upper bounds on the best means."""
    values = means.values_at(step)
    return values if means.error is None else values + np.where(values > -np.inf, means.error, 0)


def _steps(process: IndexedMDP, error: float) -> int:
    """The steps to plan, so that the rest can change a return by `error` at most."""
    steps, discount = min(process.horizon or _MOST_STEPS, _MOST_STEPS), process.discount
    if discount in (0, 1):
        return steps if discount else 1
    share = max(error / (largest_amount(process) or 1.0), 1e-17)
    needed, visible = (math.log(size) / math.log(discount) for size in (share, 1e-17))
    return min(steps, math.ceil(max(needed, min(visible, _LEAST_STEPS))))


def _limits(process: IndexedMDP, steps: int) -> Pruning:
    size = process.table.size
    at_once = min(DEFAULT_MEMORY, memory_limit()) / ENTRY_BYTES
    most = max(4, int(min(DEFAULT_WORK / _PIECE_COST / steps, at_once) / size))
    exact = min(most, _MOST_EXACT_PIECES, int(QUICK_WORK / _PIECE_COST / steps / size))
    return Pruning(most_exact=max(1, exact), most=most)


def _first_chords(
    process: IndexedMDP, side: IndexedMDP, both: IndexedMDP, is_side: bool
) -> tuple[Curves, Bools]:
    """Lines above V to start from, and the states whose V must converge."""
    table = both.table
    matters = reachable(table, both.start > 0, all_pairs(table))
    base, top = _at_most(best_means(side)), _at_most(best_means(both))
    is_needed = matters if is_side else both.start > 0
    require_finite(np.append(base[is_needed], top[is_needed]))
    # From any other state without a finite mean every policy loses for ever, and V falls likewise.
    matters &= np.isfinite(top)
    rests = resting_places(process.table).members & matters
    if np.any(top[rests] > 0) or np.any(base[rests] > 0):
        raise ModelError(
            "Algorithm CVaR needs a horizon or a discount here: an episode can wait for ever at no "
            "cost while there is more to gain, so the recursion has many solutions. Add one, or "
            "leave the method out."
        )
    base = np.where(matters, base, max(side.final.max(), 0))
    top = np.where(matters, top, max(both.final.max(), 0))
    return Curves.lines(base, top - base), matters


def _to_fixed_point(
    backup: CurveBackup, curves: Curves, matters: Bools, error: float, alpha: float
) -> RiskLevelRecursion:
    """Value iteration. V falls towards the fixed point, so every sweep gives an upper bound."""
    pruning = replace(_limits(backup.process, 4 * _USUAL_LENGTH), error=error / _USUAL_LENGTH)
    reviewed = np.full(matters.sum(), np.inf)

    def has_converged(sweep: Sweep[Curves]) -> bool:
        """Whether V is fixed, or has hardly fallen since the number of sweeps was half this."""
        nonlocal reviewed
        if sweep.number >= _USUAL_LENGTH // 2 and sweep.number.bit_count() == 1:
            earlier, reviewed = reviewed, sweep.values.at(alpha)[matters]
            if np.all(earlier - reviewed <= error):
                return True
        return sweep.values.equals(sweep.before, matters)

    pruned = partial(backup, pruning=pruning)
    (_, before, curves), _ = value_iteration(pruned, curves, _MOST_STEPS - 1, until=has_converged)
    return RiskLevelRecursion(
        first=curves,
        layers=[curves] if curves.equals(before, matters) and not curves.is_pruned else None,
        switches=[Switches.of(curves)],
        afterwards=None,
    )
