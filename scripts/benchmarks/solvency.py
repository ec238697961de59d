import numpy as np

from benchmarks.timing import timed
from planners import SolvencyGame

FIRST_GAME = {"A": {-1: 0.5, 15: 0.5}, "B": {-10: 0.5, 150: 0.5}}
# Close roots, and payoffs that nearly share a divisor, put the tail far out.
CLOSE_GAME = {n: {n - 200: 0.3 + n / 1000, 299 - n: 0.7 - n / 1000} for n in range(10)}


def dense_game() -> dict[int, dict[int, float]]:
    generator, payoffs = np.random.default_rng(0), range(-200, 301)
    return {
        n: dict(zip(payoffs, generator.dirichlet(np.ones(501)), strict=True)) for n in range(10)
    }


ROWS = [
    timed("solvency: the paper's first game", lambda: SolvencyGame(FIRST_GAME).solve()),
    timed(
        "solvency: 10 actions, each with every payoff from -200 to 300",
        lambda: SolvencyGame(dense_game()).solve(),
    ),
    timed(
        "solvency: 10 two-payoff actions in that range, with close roots",
        lambda: SolvencyGame(CLOSE_GAME).solve(),
    ),
]
