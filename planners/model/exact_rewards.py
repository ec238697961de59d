"""Exact rewards as whole numbers over one denominator."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from planners.model.arrays import Ints
from planners.model.errors import TooLargeError
from planners.model.exact import exact_numbers
from planners.model.lattice import snap
from planners.model.numbers import to_fraction
from planners.model.stored import stored
from planners.model.table import Moves, Table

_LONGEST_DENOMINATOR = 20_000  # Bits.


@stored
class IntegerRewards:
    """A table's rewards, each a whole multiple of 1 / `denominator`."""

    def __init__(self, table: Table) -> None:
        self.table = table

    @property
    def denominator(self) -> int:
        return self.table.scale or self._parts[2]

    def numerators(self, pairs: Ints, moves: Moves) -> np.ndarray:
        if self.table.scale:
            return np.rint(moves.reward * float(self.table.scale)).astype(np.int64)
        sure, further, _ = self._parts
        return sure[pairs][moves.owner] + further[moves.outcome]

    def is_possible(self, state: int, action: int, next_state: int, reward: float) -> bool:
        """Whether the table has this move."""
        if (state, action) not in self._moves:
            pairs = self.table.find_pairs(np.array([state]), np.array([action]))
            moves = self.table.moves(pairs[pairs >= 0])
            outcomes = zip(moves.state.tolist(), moves.reward.tolist(), strict=True)
            self._moves[state, action] = set(outcomes)
        return (next_state, reward) in self._moves[state, action]

    def behind(self, state: int, action: int, next_state: int, reward: float) -> Fraction:
        """The exact reward of the move that paid this float, or if none does, its digits."""
        table = self.table
        if table.scale and snap(reward, table.scale) == reward:
            return Fraction(round(reward * table.scale), table.scale)
        pairs = table.find_pairs(np.array([state]), np.array([action]))
        moves = table.moves(pairs[pairs >= 0])
        for move in np.flatnonzero((moves.state == next_state) & (moves.reward == reward))[:1]:
            return Fraction(int(self.numerators(pairs, moves)[move]), self.denominator)
        return to_fraction(reward)

    @cached_property
    def _moves(self) -> dict[tuple[int, int], set[tuple[int, float]]]:
        return {}

    @cached_property
    def _parts(self) -> tuple[np.ndarray, np.ndarray, int]:
        exact = exact_numbers(self.table)
        both, denominator = whole_multiples(exact.pair_reward + exact.outcome_reward)
        return both[: self.table.pair_count], both[self.table.pair_count :], denominator


def whole_multiples(numbers: Sequence[Fraction]) -> tuple[np.ndarray, int]:
    """The numerators of these numbers over their least common denominator, and that."""
    common = 1
    for denominator in {number.denominator for number in numbers}:
        common = math.lcm(common, denominator)
        if common.bit_length() > _LONGEST_DENOMINATOR:
            raise TooLargeError("These numbers are too long to compute with exactly. Round them.")
    numerators = [number.numerator * (common // number.denominator) for number in numbers]
    return np.array(numerators, dtype=object), common
