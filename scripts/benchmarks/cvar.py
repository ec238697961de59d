import time
import warnings
from functools import partial

import numpy as np

import planners
import riskenvs
from benchmarks.timing import Row, seconds, spelled


def curve_against_one(problem: str, **arguments: object) -> str:
    model = riskenvs.model_of(f"riskenvs/{problem}-v0", **arguments)
    curve = [planners.CVaR(alpha) for alpha in np.linspace(0.01, 1, 100)]
    one = seconds(lambda: planners.solve(model, planners.CVaR(0.1)))
    many = seconds(lambda: planners.solve_many(model, curve))
    return f"{many / one:.1f}x ({spelled(many)})"


def discounted_bounds(states: int) -> str:
    draw = np.random.default_rng(0).integers
    rows = [
        (row // 6, row // 3 % 2, int(draw(states)), 1 / 3, int(draw(-3, 4)))
        for row in range(6 * states)
    ]
    model, begin = planners.MDP.from_rows(rows, discount=0.9, initial=0), time.process_time()
    with warnings.catch_warnings(action="ignore", category=planners.ToleranceWarning):
        best = planners.solve(model, planners.CVaR(0.1))
    return f"{best.lower:.4f} to {best.upper:.4f} in {spelled(time.process_time() - begin)}"


ROWS = [
    Row(
        "CVaR: 100 alphas against one, inventory of capacity 100 over 52 periods",
        partial(curve_against_one, "Inventory", capacity=100, horizon=52),
    ),
    Row(
        "CVaR: 100 alphas against one, discounted taxicab",
        partial(curve_against_one, "Taxicab"),
    ),
    *(
        Row(f"CVaR: discounted bounds, {states:,} states", partial(discounted_bounds, states))
        for states in (1000, 10_000)
    ),
]
