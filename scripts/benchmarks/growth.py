"""The same work at a usual size and at ten times that: CPU time, and the peak of NumPy's memory."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np

import riskenvs
from benchmarks.timing import Row, spelled
from planners import MDP, CVaR, Mean, solve

Work = Callable[[], object]


def walk_rows(states: int) -> list[tuple[int, int, int, float, int]]:
    """Two actions in each state, each with four outcomes up to five states away."""
    generator = np.random.default_rng(0)
    steps = generator.integers(-5, 6, 8 * states).tolist()
    rewards = generator.integers(10, size=8 * states).tolist()
    return [
        (row // 8, row // 4 % 2, (row // 8 + steps[row]) % states, 0.25, rewards[row])
        for row in range(8 * states)
    ]


def loading(states: int) -> Work:
    return partial(MDP.from_rows, walk_rows(states))


def mean(states: int) -> Work:
    return partial(solve, MDP.from_rows(walk_rows(states), discount=0.95), Mean())


def cvar(states: int, horizon: int = 20) -> Work:
    return partial(solve, MDP.from_rows(walk_rows(states), horizon=horizon), CVaR(0.1))


def playing(episodes: int) -> Work:
    model = MDP.from_rows(walk_rows(1000), horizon=20)
    policy = solve(model, Mean()).policy
    return partial(riskenvs.rollouts, model, policy, episodes=episodes, seed=0)


def cost(work: Work) -> str:
    work()
    begin = time.process_time()
    work()
    duration = time.process_time() - begin
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return f"{spelled(duration)}, {peak / 1e6:.1f} MB"


def tenfold(name: str, prepare: Callable[[int], Work], size: int) -> Row:
    return Row(
        f"growth: {name.format(f'{size:,}')}",
        lambda: f"{cost(prepare(size))}; then {cost(prepare(10 * size))}",
    )


ROWS = [
    tenfold("from_rows, {} states", loading, 5000),
    tenfold("Mean at discount 0.95, {} states", mean, 5000),
    tenfold("CVaR over 20 steps, {} states", cvar, 1000),
    tenfold("CVaR on 100 states, {} steps", partial(cvar, 100), 20),
    tenfold("rollouts of 20 steps, {} episodes", playing, 100_000),
]
