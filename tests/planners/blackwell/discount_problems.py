"""Problems whose breakpoints are known by construction."""

import random
from fractions import Fraction

from tests.oracles.generators import IRREGULAR_REWARDS, LATTICE_REWARDS, infinite_horizon_problem
from tests.oracles.problem import Problem

METHODS = ["policy_iteration", "simplex"]


def times(*factors):
    """The product of polynomials, whose coefficients start from the constant."""
    product = [1]
    for factor in factors:
        terms = [0] * (len(product) + len(factor) - 1)
        for i, a in enumerate(product):
            for j, b in enumerate(factor):
                terms[i + j] += a * b
        product = terms
    return product


def streams(**polynomials):
    """In each named state, "stop" pays nothing and "go" pays the coefficients one after another.

    So "go" is better exactly at the discounts where the state's polynomial is positive.
    """
    rows = []
    for name, rewards in polynomials.items():
        path = [name, *(f"{name}{step}" for step in range(1, len(rewards))), "end"]
        rows.append((name, "stop", "end", 1, 0))
        rows += [(path[step], "go", path[step + 1], 1, pay) for step, pay in enumerate(rewards)]
    return Problem(rows=rows, initial={rows[0][0]: 1})


def random_problem(seed):
    """Odd seeds have ties and terminal states. Even ones have more breakpoints, and cycles."""
    if seed % 2:
        pools = LATTICE_REWARDS + IRREGULAR_REWARDS
        return infinite_horizon_problem(seed, rewards=pools, size=1 + seed % 7)
    chance = random.Random(seed)
    size, rows = chance.randint(3, 7), []
    for state in range(size):
        level = chance.randint(-20, 20)
        for action in range(3):
            weights = [chance.randint(1, 9) for _ in range(chance.choice([1, 1, 2, 3]))]
            reward = level + chance.randint(-4, 4)
            rows += [
                (state, action, chance.randrange(size), Fraction(weight, sum(weights)), reward)
                for weight in weights
            ]
    return Problem(rows=rows, initial={0: 1})
