"""Exact scores of agents: ask for the action at every observation, and evaluate that policy."""

from typing import Any

from planners.internal import Criterion
from riskenvs.scoring.scores import Score, score

__all__ = ["Score", "regret_callback", "score"]


def regret_callback(
    criterion: Criterion, *, every: int = 10_000, env: Any = None, **options: Any
) -> Any:
    """A stable-baselines3 callback that scores the agent every so many steps, and at the end.

    It logs `score/regret`, `score/value` and `score/normalized`, and keeps (steps, Score) in its
    `history`. It scores on `env`, or else on the training one. `options` go to `score`.

    >>> import gymnasium, planners, riskenvs
    >>> from stable_baselines3 import A2C
    >>> callback = riskenvs.regret_callback(planners.CVaR(0.1), every=10)
    >>> agent = A2C("MlpPolicy", gymnasium.make("riskenvs/Inventory-v0"), gamma=1)
    >>> agent = agent.learn(20, callback=callback)
    >>> [steps for steps, result in callback.history]
    [10, 20]
    """
    from riskenvs.scoring.callback import RegretCallback

    return RegretCallback(criterion, every, env, options)
