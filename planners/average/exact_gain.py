"""Howard's policy iteration for the gain, in rationals. It ends only at a policy that is best."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from planners.core.rational import RationalModel, Terms, nearest_floats
from planners.model.arrays import Floats, Ints
from planners.model.budget import Budget
from planners.model.indexed import IndexedMDP


def exact_gain(process: IndexedMDP, pairs: Ints, budget: Budget) -> tuple[Floats, Floats, Ints]:
    """The best gain, with the bias and the pairs of a policy that has it, starting from `pairs`."""
    model = RationalModel(replace(process, exact_discount=Fraction(1)), budget)
    policy = {state: int(pairs[state]) for state in process.table.acting.tolist()}

    def rank(pair: int) -> Terms:
        return model.backup(pair, model.chances(pair), values)

    while True:
        values = model.evaluate({s: (pair, model.chances(pair)) for s, pair in policy.items()}, 2)
        before, policy = policy, model.improved(policy, rank)
        if policy == before:
            gain, bias = map(nearest_floats, zip(*values, strict=True))
            return gain, bias, np.array([policy.get(state, -1) for state in range(len(pairs))])
