"""Policy iteration in FLINT's arithmetic, for the stopping problems that floats cannot decide.

Rationals decide every comparison, but their digits grow with the number of states. Large models
use intervals instead. A pair whose advantage may then be as much as d can add at most d for each
step of an episode, and the precision is chosen to make that negligible.

Every policy here stops, so a value is one number. `rational.py` serves policies that never do.
"""

import math
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from flint import arb, ctx, fmpq

from planners.core.elimination import AbsorbingChain
from planners.core.graph import approach
from planners.core.policy_iteration import never_stops
from planners.core.rational import rational
from planners.core.stopping import StoppingOptimum, StoppingProblem
from planners.model.arrays import EPSILON, Floats, Ints
from planners.model.budget import PYTHON_OPERATION, Budget
from planners.model.errors import ModelError
from planners.model.exact import exact_numbers
from planners.model.numbers import TINY
from planners.model.table import Table

_SHORT_RATIONALS = 4000  # Bits. Up to here, rationals cost little more than intervals.
_FLOAT_RANGE = 2200  # Bits, from the largest float down to the smallest.
_FIRST_PRECISION = 512  # Bits. It decides most models that have no ties.
_CONVERSION = 30  # Python operations to turn an entry of the table into a fraction.


class ExactIteration:
    """Solves stopping problems on one table. Raises TooLargeError when the budget is spent."""

    def __init__(self, table: Table, budget: Budget) -> None:
        budget.spend(_CONVERSION * PYTHON_OPERATION * table.size)
        self._table, self._budget = table, budget
        chances, targets = exact_numbers(table).outcome_probability, table.outcome_state.tolist()
        self._lotteries: list[dict[int, Any]] = []
        for first, end in pairwise(table.lottery_start.tolist()):
            lottery: dict[int, Any] = {}
            for target, chance in zip(targets[first:end], chances[first:end], strict=True):
                lottery[target] = lottery.get(target, 0) + rational(chance)
            self._lotteries.append(lottery)

    def solve(
        self, problem: StoppingProblem, pairs: Ints, needs_rationals: bool
    ) -> StoppingOptimum:
        """Improve a policy that is sure to stop. Only rationals can tell a gain from 0."""
        digits = float(self._most_per_state(self._denominator_bits, problem).sum())
        digits += math.log2(problem.discount.denominator) * len(pairs)
        if needs_rationals or digits <= _SHORT_RATIONALS:
            return self._iterate(problem, pairs, precision=0)
        enough = _FLOAT_RANGE + 2 * self._episode_bits(problem)
        for precision in (_FIRST_PRECISION, enough):
            with ctx.workprec(precision):
                found = self._iterate(problem, pairs, precision)
            if found.is_exact:
                break
            pairs = found.pairs
        return found

    def _iterate(self, problem: StoppingProblem, pairs: Ints, precision: int) -> StoppingOptimum:
        """Policy iteration in intervals of `precision` bits, or in rationals if that is 0."""
        number = arb if precision else fmpq
        table, allowed, discount = self._table, problem.allowed, rational(problem.discount)
        given = _rewards(problem)
        reward, stop = ([number(rational(x)) for x in column] for column in given)
        lotteries = [
            {target: number(discount * chance) for target, chance in lottery.items()}
            for lottery in self._lotteries
        ]
        owners, lottery_of = table.pair_state.tolist(), table.pair_lottery.tolist()
        rows, leak = [lotteries[lottery] for lottery in lottery_of], number(1 - discount)
        twin = list(zip(lottery_of, given[0], strict=True))  # Equal pairs tie without any doubt.
        is_unbounded = np.zeros(table.state_count, dtype=bool)
        while True:
            cost = self._operation_cost(problem, pairs, precision)
            self._budget.spend(4 * cost * table.size)
            played = {state: pair for state, pair in enumerate(pairs.tolist()) if pair >= 0}
            chain = AbsorbingChain(
                {s: rows[p] for s, p in played.items()}, leak, self._budget, cost
            )
            values = chain.totals({s: reward[p] for s, p in played.items()}, stop)
            ahead = [sum(p * values[state] for state, p in row.items()) for row in lotteries]
            best, improved, doubt = list(values), pairs.copy(), number(0)
            for state in np.flatnonzero(problem.can_stop & (pairs >= 0)).tolist():
                if stop[state] > values[state]:
                    best[state], improved[state] = stop[state], -1
                elif precision:
                    doubt = max(doubt, (stop[state] - values[state]).upper())
            for pair in np.flatnonzero(allowed).tolist():
                state, worth = owners[pair], reward[pair] + ahead[lottery_of[pair]]
                if worth > best[state]:
                    best[state], improved[state] = worth, pair
                elif precision and (pairs[state] < 0 or twin[pair] != twin[pairs[state]]):
                    doubt = max(doubt, (worth - values[state]).upper())
            if np.array_equal(improved, pairs):
                break
            # A strict improvement that never stops has closed a cycle that gains.
            if problem.can_cycle and (is_trapped := never_stops(table, improved)).any():
                is_unbounded |= approach(table, is_trapped, allowed)[0]
                allowed = allowed & ~is_unbounded[table.pair_state]
                improved[is_unbounded] = -1
            pairs = improved

        floats, error = _nearest_floats(values), np.zeros(len(values))
        if precision:
            missed = doubt * arb(2) ** self._episode_bits(problem)
            error = np.array([float(2 * (value.rad() + missed)) for value in values])
        return StoppingOptimum(
            values=np.where(is_unbounded, np.inf, floats),
            pairs=pairs,
            error=error + EPSILON * np.abs(floats),
            is_exact=bool(np.all(error <= EPSILON * np.abs(floats))),
        )

    def _operation_cost(self, problem: StoppingProblem, pairs: Ints, precision: int) -> float:
        if precision:
            return PYTHON_OPERATION + 2 * (precision / 64) ** 1.6
        lotteries = self._table.pair_lottery[pairs[pairs >= 0]]
        bits = self._denominator_bits[lotteries] + math.log2(problem.discount.denominator)
        return PYTHON_OPERATION + 10 * (float(bits.sum()) / 64) ** 1.6

    def _episode_bits(self, problem: StoppingProblem) -> int:
        """log2 of a bound on the mean length of an episode, under any policy that stops.

        From every state, some path that repeats no state leads to a stop.
        """
        if problem.discount < 1:
            return math.ceil(-math.log2(problem.leak))
        rarest = self._most_per_state(self._rarest_bits, problem)
        return math.ceil(rarest.sum() + math.log2(len(rarest))) + 1

    def _most_per_state(self, per_lottery: Floats, problem: StoppingProblem) -> Floats:
        per_pair = np.where(problem.allowed, per_lottery[self._table.pair_lottery], 0)
        return self._table.over_pairs(np.maximum, per_pair, np.zeros(self._table.state_count))

    @cached_property
    def _denominator_bits(self) -> Floats:
        common = (math.lcm(*(int(p.q) for p in row.values())) for row in self._lotteries)
        return np.array([math.log2(denominator) for denominator in common])

    @cached_property
    def _rarest_bits(self) -> Floats:
        rarest = (min(row.values()) for row in self._lotteries)
        return np.array([math.log2(int(p.q)) - math.log2(int(p.p)) for p in rarest])


def _rewards(problem: StoppingProblem) -> tuple[list[Fraction], list[Fraction]]:
    if problem.exact_rewards is not None:
        return problem.exact_rewards()
    stop = np.where(problem.can_stop, problem.stop, 0)
    return list(map(Fraction, problem.reward.tolist())), list(map(Fraction, stop.tolist()))


def _nearest_floats(values: list[Any]) -> Floats:
    """A value that is certainly not 0 keeps its sign, however small it is."""
    with ctx.workprec(64):
        floats = np.array([float(arb(value)) for value in values])
    if not np.isfinite(floats).all():
        raise ModelError(
            "The expected return is too large for floats. Add a horizon or a discount."
        )
    signs = np.array([(value > 0) - (value < 0) for value in values])
    return np.where(floats == 0, TINY * signs, floats)
