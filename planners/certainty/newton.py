"""The recursion's fixed point by Newton's method, in FLINT's intervals of 300 digits.

Newton's method evaluates each policy, and policy iteration improves it. At the end, a step from a
whole box of values lands inside that box, which proves that the policy's equations have one
solution there (the interval Newton test).
"""

import numpy as np
from flint import arb, ctx

from planners.core.elimination import AbsorbingChain
from planners.core.enclosure import Enclosure
from planners.core.graph import all_pairs, approach, end_components, reachable
from planners.core.rational import RationalModel, anchors_of, rational
from planners.model.arrays import Bools, Floats
from planners.model.budget import PYTHON_OPERATION, Budget
from planners.model.indexed import IndexedMDP
from planners.model.numbers import to_fraction

_BITS = 1024
_MOST_STEPS = 60
_OPERATION = 2 * PYTHON_OPERATION
# Relative to the largest value: the step that ends the search, the box, and a tie between pairs.
_SOLVED, _BOX, _TIE = 2.0**-700, 2.0**-600, 2.0**-500


def newton(
    process: IndexedMDP, beta: float, states: Bools, guess: Enclosure, budget: Budget
) -> Enclosure | None:
    """The fixed point on a set of states that no pair leaves, or None if none is proved."""
    with ctx.workprec(_BITS):
        search = _NewtonSearch(process, beta, states, guess, budget)
        if not (search.converges() and search.is_proved()):
            return None
        values = np.array([search.rounded(value) for value in search.values])
        is_tied = search.tied_pairs()
    pairs = guess.pairs.copy()
    pairs[list(search.pairs)] = list(search.pairs.values())
    above = _gain_from_waiting(process, is_tied, guess.values - values)
    return Enclosure.around(values, pairs, np.zeros(len(values)), above, np.abs(values))


def _gain_from_waiting(process: IndexedMDP, is_tied: Bools, fall: Floats) -> Floats:
    """A free cycle can keep what a long horizon offered, though the values then `fall` further."""
    table = process.table
    if not process.is_infinite_undiscounted:
        return np.zeros(len(fall))
    waiting = end_components(table, is_tied).members
    most = fall[reachable(table, waiting, all_pairs(table))].max(initial=0)
    return approach(table, waiting, all_pairs(table))[0] * most


class _NewtonSearch:
    def __init__(
        self, process: IndexedMDP, beta: float, states: Bools, guess: Enclosure, budget: Budget
    ) -> None:
        self._model = model = RationalModel(process, budget)
        self._pair_count = process.table.pair_count
        self._aversion = arb(rational(to_fraction(beta)) / model.discount)
        acting = np.flatnonzero(states & (guess.pairs >= 0)).tolist()
        self.pairs = {state: int(guess.pairs[state]) for state in acting}
        by_state = zip(guess.values.tolist(), model.final, process.table.terminal, strict=True)
        self.values = [arb(end if is_end else value) for value, end, is_end in by_state]
        self._size = arb(float(np.abs(guess.values[states]).max()) + process.largest_size or 1.0)

    def converges(self) -> bool:
        for _ in range(_MOST_STEPS):
            before, is_solved = list(self.values), self._evaluate()
            if not is_solved:  # This policy may have no value, while a better one has.
                self.values = before
            if not self._improve():
                return is_solved
        return False

    def _evaluate(self) -> bool:
        for _ in range(_MOST_STEPS):
            step = self._solve(self.values, self._advantages())
            if not all(change.is_finite() for change in step.values()):
                return False
            for state, change in step.items():
                self.values[state] = (self.values[state] + change).mid()
            if all(abs(change) < _SOLVED * self._size for change in step.values()):
                return True
        return False

    def is_proved(self) -> bool:
        radius, advantages = _BOX * self._size, self._advantages()
        free = self._free_states()
        box = [v + arb(0, radius) if s in free else v for s, v in enumerate(self.values)]
        step = self._solve(box, advantages)
        # A solution that the recursion moves away from takes a negative time to forget a change.
        times = self._solve(box, dict.fromkeys(self.pairs, arb(1)))
        return all(abs(step[state]) < radius and times[state] > 0 for state in free) and all(
            abs(advantages[state]) < _TIE * self._size for state in self.pairs.keys() - free
        )

    def rounded(self, value: arb) -> float:
        return 0.0 if abs(value) < _BOX * self._size else float(value)

    def tied_pairs(self) -> Bools:
        is_tied = np.zeros(self._pair_count, dtype=bool)
        for state in self.pairs:
            for pair in self._model.pairs(state):
                loss = self.values[state] - self._backup(pair, self.values)[0]
                is_tied[pair] = not loss > _TIE * self._size
        return is_tied

    def _improve(self) -> bool:
        before = dict(self.pairs)
        for state, held in before.items():
            best = self._backup(held, self.values)[0]
            for pair in self._model.pairs(state):
                if (worth := self._backup(pair, self.values)[0]) > best + _TIE * self._size:
                    self.pairs[state], best = pair, worth
        return self.pairs != before

    def _advantages(self) -> dict[int, arb]:
        values = self.values
        return {s: self._backup(pair, values)[0] - values[s] for s, pair in self.pairs.items()}

    def _backup(self, pair: int, values: list[arb]) -> tuple[arb, dict[int, arb]]:
        """The pair's value, and its derivative by the value of each next state."""
        model = self._model
        chances, slopes = model.chances(pair), dict[int, arb]()
        model.budget.spend(15 * (len(chances) + 1) * _OPERATION)
        amounts = {
            o: model.outcome_reward[o] + model.discount * values[model.next_state[o]]
            for o in chances
        }
        mean = value = sum((amounts[o] * chance for o, chance in chances.items()), arb(0))
        for outcome, chance in chances.items():
            deviation, target = amounts[outcome] - mean, model.next_state[outcome]
            value -= self._aversion / 2 * chance * deviation * deviation
            slope = (1 - self._aversion * deviation) * chance * model.discount
            slopes[target] = slopes.get(target, 0) + slope
        return value + model.pair_reward[pair], slopes

    def _free_states(self) -> set[int]:
        """Without a discount, one state of each closed class keeps the value that it came with."""
        model = self._model
        targets = {
            state: [model.next_state[outcome] for outcome in model.chances(pair)]
            for state, pair in self.pairs.items()
        }
        return set(self.pairs).difference(anchors_of(targets) if model.discount == 1 else ())

    def _solve(self, values: list[arb], right: dict[int, arb]) -> dict[int, arb]:
        """x = right + J x, where J is the derivative of the policy's backup at these values."""
        free, leak = self._free_states(), arb(1 - self._model.discount)
        rows = {state: self._backup(self.pairs[state], values)[1] for state in free}
        factors = AbsorbingChain(rows, leak, self._model.budget, _OPERATION).factors
        return factors.solve({state: right[state] for state in free})
