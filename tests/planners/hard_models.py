"""Small models with probabilities down to 1e-30, rewards from 1e-9 to 1e12, and free cycles."""

import random
from fractions import Fraction as F

END = "end"


def hard_rows(seed, states=3, signs=(-1, 1)):
    draw, rows = random.Random(seed), []
    sizes = draw.choice([[0, 1, 2], [0, 0, 0, 1], [0, 1, 3, 10**12], [0, F(1, 10**9), 1, 10**12]])
    for state in range(states):
        for action in range(draw.randint(1, 2)):
            rare = [F(1, 10 ** draw.choice([3, 9, 13, 18, 30])) for _ in range(draw.randint(0, 1))]
            usual = draw.choice([[1], [1], [F(1, 2), F(1, 2)], [F(1, 4), F(3, 4)]])
            for chance in [*rare, usual[0] - sum(rare), *usual[1:]]:
                ahead = draw.choice([*range(states), *range(states), END])
                rows.append((state, action, ahead, chance, draw.choice(signs) * draw.choice(sizes)))
    return rows
