"""The recursion V[t](s) = max over actions of discount * S(reward / discount + V[t + 1]).

With S(X) = E X - beta Var X / 2 and Y = reward + discount * V[t + 1], a backup is

    E Y - beta / discount * Var Y / 2

It rises with every outcome as long as beta / discount * (Y - E Y) is at most 1. Beyond that the
recursion need not be a contraction.
"""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from planners.core.bellman import OptimalValues, backward_induction, better_pairs
from planners.model.arrays import EPSILON, Floats
from planners.model.budget import DEFAULT_WORK, sweeps_within
from planners.model.errors import ModelError
from planners.model.indexed import IndexedMDP
from planners.model.lattice import snap
from planners.model.table import Table

_NOISE = 1e-11  # A change this small, relatively, that no longer shrinks is rounding.


class DivergenceError(ModelError):
    """The recursion has no limit. Where it may only be slow, `last` is how far it got.

    `changes` is how far each state's value moved in the last sweep, if that is known.
    """

    last: OptimalValues | None = None
    changes: Floats | None = None


def equivalents(table: Table, amounts: Floats, aversion: float) -> tuple[Floats, float]:
    """Each pair's E Y - aversion Var Y / 2, and the largest aversion * (Y - E Y).

    `amounts` is Y by outcome, without the sure reward.
    """
    starts, lottery, chance = (
        table.lottery_start[:-1],
        table.outcome_lottery,
        table.outcome_probability,
    )
    means = np.add.reduceat(chance * amounts, starts)
    deviations = amounts - means[lottery]
    # A second pass takes out the rounding of the first, which matters beside a small variance.
    drift = np.add.reduceat(chance * deviations, starts)
    deviations -= drift[lottery]
    penalties = np.add.reduceat(chance * deviations * (aversion / 2 * deviations), starts)
    strain = float(np.nan_to_num((aversion * deviations).max(initial=0), nan=np.inf, posinf=np.inf))
    return table.pair_reward + (means + drift - penalties)[table.pair_lottery], strain


class Recursion:
    """Runs when built. `strain` is the largest beta * (X - E X) met, which is safe up to 1."""

    def __init__(self, process: IndexedMDP, betas: Floats, sweeps: int | None = None) -> None:
        """`betas` holds one for each step, or one for all. `sweeps` cuts an iteration short."""
        self._sweeps = sweeps or max(2000, sweeps_within(DEFAULT_WORK, process.table.size))
        self._process, self._betas, self.strain = process, betas, 0.0
        self._base = _common_reward(process)
        self._centred = lru_cache(maxsize=1)(partial(_less, self._base))
        with np.errstate(over="ignore", invalid="ignore"):
            if process.horizon is None:
                sweep = self._fixed_point()
            else:
                sweep = backward_induction(
                    process, self._backup, process.final, by_step=len(betas) > 1
                )
        possible = process.start > 0
        starts, chance = sweep.values[0][possible], process.start[possible]
        if not np.all(np.abs(starts) < 1e150):
            raise divergence("its values grow without bound")
        deviations = starts - chance @ starts
        self.strain = max(self.strain, float((betas[0] * deviations).max()))
        offset = self._base * _annuity(process) if self._base else 0.0
        self.value = offset + float(chance @ starts - betas[0] / 2 * chance @ deviations**2)
        self.sweep = replace(sweep, values=sweep.values + offset)

    def _backup(self, table: Table, values: Floats, step: int) -> Floats:
        discount, beta = self._process.discount, self._betas[min(step, len(self._betas) - 1)]
        table = self._centred(table) if self._base else table
        amounts = table.outcome_reward + discount * values[table.outcome_state]
        pair_values, strain = equivalents(table, amounts, beta / discount)
        self.strain = max(self.strain, strain)
        is_lost = ~np.isfinite(pair_values)
        if is_lost.any() and (beta <= 0 or self._process.horizon is None):
            changes = table.over_pairs(
                np.maximum, np.where(is_lost, np.inf, 0), np.zeros(len(values))
            )
            raise divergence("its values grow without bound", changes)
        # Under aversion only losses overflow, and the best policy may steer clear of them.
        return np.where(is_lost, -np.inf, pair_values)

    def _fixed_point(self) -> OptimalValues:
        process, table = self._process, self._process.table
        values, pairs = np.where(table.terminal, process.final, 0.0), np.full(table.state_count, -1)
        can_leap = process.discount < 1 and not table.terminal.any()
        leak, least, least_before = float(1 - process.exact_discount), np.inf, np.inf
        for sweep in range(1, self._sweeps):
            before, self.strain = values, 0.0
            values, pairs = better_pairs(
                table, self._backup(table, before, 0), process.final, pairs
            )
            # A constant passes through the backup, so only differences between states must settle.
            change = values - before
            gap, size = np.ptp(change) if can_leap else np.abs(change).max(), np.abs(values).max()
            least, is_stuck = min(least, gap), False
            if sweep >= 512 and sweep & (sweep - 1) == 0:
                could_shrink = process.discount ** (sweep / 2) < 0.5 or sweep > 8192 + 4 * len(
                    values
                )
                is_stuck, least_before, least = (
                    could_shrink and least > 0.999 * least_before,
                    least,
                    np.inf,
                )
            if gap <= 4 * EPSILON * size or (is_stuck and gap <= _NOISE * size):
                leap = process.discount / leak * change.mean() if can_leap else 0.0
                return OptimalValues.stationary(table, values + leap, pairs)
            if is_stuck:
                break
            if can_leap:
                values = values - values[0]
        raise divergence(
            "its values keep changing" if is_stuck else "it converges too slowly, if at all",
            np.abs(change - change[process.start.argmax()] if can_leap else change),
            OptimalValues.stationary(table, values, pairs),
        )


def divergence(
    symptom: str, changes: Floats | None = None, last: OptimalValues | None = None
) -> DivergenceError:
    error = DivergenceError(
        f"The certainty-equivalent recursion diverges: {symptom}. Use a beta nearer to 0, "
        "a smaller discount or a short horizon."
    )
    error.changes, error.last = changes, last
    return error


def _common_reward(process: IndexedMDP) -> float:
    """A large part that all rewards share. Where no episode ends early it decides nothing."""
    least, greatest = process.table.reward_range
    if process.is_infinite_undiscounted or len(least) == 0 or process.table.terminal.any():
        return 0.0
    return float(least.min()) if abs(least.min()) > 1000 * (greatest.max() - least.min()) else 0.0


def _less(base: float, table: Table) -> Table:
    first = table.outcome_reward[table.lottery_start[:-1]]
    return replace(
        table,
        pair_reward=snap(
            snap(table.pair_reward + first[table.pair_lottery], table.scale) - base, table.scale
        ),
        outcome_reward=snap(table.outcome_reward - first[table.outcome_lottery], table.scale),
    )


def _annuity(process: IndexedMDP) -> float:
    """The return of a reward of 1 at every step."""
    leak = float(1 - process.exact_discount)
    if process.horizon is None:
        return 1 / leak
    return float(-np.expm1(process.horizon * np.log1p(-leak)) / leak) if leak else process.horizon
