"""Howard's policy iteration for the gain, in rationals. It ends only at a policy that is best."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from planners.core.rational import RationalModel, nearest_floats
from planners.model.arrays import Floats, Ints
from planners.model.budget import Budget
from planners.model.indexed import IndexedMDP


def exact_gain(process: IndexedMDP, pairs: Ints, budget: Budget) -> tuple[Floats, Floats, Ints]:
    """The best gain, with the bias and the pairs of a policy that has it, starting from `pairs`."""
    model = RationalModel(replace(process, exact_discount=Fraction(1)), budget)
    acting, pairs = process.table.acting.tolist(), pairs.copy()
    while True:
        before = pairs.tolist()
        values = model.evaluate({s: (before[s], model.chances(before[s])) for s in acting}, 2)
        for state in acting:
            worth = {p: model.backup(p, model.chances(p), values) for p in model.pairs(state)}
            pairs[state] = max([before[state], *worth], key=worth.__getitem__)
        if np.array_equal(pairs, before):
            gain, bias = map(nearest_floats, zip(*values, strict=True))
            return gain, bias, pairs
