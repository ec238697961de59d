"""Probabilities that cannot underflow, however rare a history is."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from planners.core.unroll import Branches
from planners.criteria.distribution import LEAST_FLOAT
from planners.model.arrays import Floats, Ints
from planners.model.exact import exact_numbers, exact_start
from planners.model.indexed import IndexedMDP
from planners.model.rounding import meant


@dataclass(frozen=True, eq=False)
class Masses:
    """The numbers fraction * 2**exponent. They round just as floats do."""

    fraction: Floats
    exponent: Ints
    bits = 0  # What an entry takes beyond its place in the arrays.

    @classmethod
    def of(cls, floats: Floats, exponent: Any = 0) -> Self:
        fraction, own = np.frexp(floats)
        return cls(fraction, own.astype(np.int64) + exponent)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(
            np.concatenate([part.fraction for part in parts]),
            np.concatenate([part.exponent for part in parts]),
        )

    @property
    def floats(self) -> Floats:
        return np.maximum(_scaled(self.fraction, self.exponent), LEAST_FLOAT)

    @property
    def logarithms(self) -> Floats:
        return np.log(self.fraction) + math.log(2) * self.exponent

    def __getitem__(self, index: Any) -> Self:
        return type(self)(self.fraction[index], self.exponent[index])

    def times(self, factors: Floats) -> Self:
        own = self.of(factors, self.exponent)
        return type(self)(own.fraction * self.fraction, own.exponent)

    def summed(self, group: Ints, count: int) -> Self:
        """The total of each group, none of which is empty."""
        largest = np.full(count, np.iinfo(np.int64).min)
        np.maximum.at(largest, group, self.exponent)
        terms = _scaled(self.fraction, self.exponent - largest[group])
        return self.of(np.bincount(group, terms, count).astype(float), largest)

    def after(self, moves: Branches, group: Ints, count: int) -> Self:
        """The mass of each group of branches."""
        masses = self[moves.owner].times(moves.outcome_probability)
        if np.any(moves.action_probability != 1):
            masses = masses.times(moves.action_probability)
        return masses.summed(group, count)


@dataclass(frozen=True, eq=False)
class ExactMasses:
    """The same in FLINT's rationals, for the ties that floats cannot decide."""

    rationals: np.ndarray
    outcome_probability: np.ndarray

    @classmethod
    def at_start(cls, process: IndexedMDP) -> Self:
        start = [chance for chance in exact_start(process) if chance]
        return cls(_rationals(start), _rationals(exact_numbers(process.table).outcome_probability))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        rationals = np.concatenate([part.rationals for part in parts])
        return cls(rationals, parts[0].outcome_probability)

    @property
    def bits(self) -> int:
        sample = self.rationals[:: len(self.rationals) // 16 + 1]
        return 1000 + 2 * max((mass.q.bit_length() for mass in sample), default=0)

    @property
    def floats(self) -> Floats:
        return self.rationals.astype(float)

    def __getitem__(self, index: Any) -> Self:
        return type(self)(self.rationals[index], self.outcome_probability)

    def after(self, moves: Branches, group: Ints, count: int) -> Self:
        terms = self.rationals[moves.owner] * self.outcome_probability[moves.outcome]
        if np.any(moves.action_probability != 1):
            terms = terms * _action_probabilities(moves)
        totals = np.zeros(count, dtype=object)
        np.add.at(totals, group, terms)
        return type(self)(totals, self.outcome_probability)


def _action_probabilities(moves: Branches) -> np.ndarray:
    """By branch. An episode's likeliest action takes what the others leave, so they sum to 1."""
    is_new = (np.diff(moves.owner, prepend=-1) != 0) | (np.diff(moves.action, prepend=-1) != 0)
    owner, floats = moves.owner[is_new], moves.action_probability[is_new]
    distinct, place = np.unique(floats, return_inverse=True)
    exact = _rationals(map(meant, distinct.tolist()))[place]
    first = np.flatnonzero(np.diff(owner, prepend=-1))
    exact[np.lexsort((-floats, owner))[first]] += 1 - np.add.reduceat(exact, first)
    return exact[np.cumsum(is_new) - 1]


def _rationals(fractions: Any) -> np.ndarray:
    from flint import fmpq

    return np.array([fmpq(own.numerator, own.denominator) for own in fractions], dtype=object)


def _scaled(fraction: Floats, exponent: Ints) -> Floats:
    return np.ldexp(fraction, np.maximum(exponent, -2000).astype(np.int32))
