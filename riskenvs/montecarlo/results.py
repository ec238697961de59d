"""What `rollouts`, `estimate` and `check` return."""

from dataclasses import dataclass

from planners import Value
from planners.internal import Bools, Criterion, Floats, Ints


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Rollouts:
    """Sampled episodes, with one entry per episode in every array.

    `finished` says whether an episode met a terminal state or the horizon. If it did not, its
    return lies in [lower, upper], `returns` holds a guess between them, and `ruined` speaks only
    of the `steps` that were played.

    With `trajectories=True`, `states`, `actions` (both indices) and `rewards` have a row per
    episode, padded with -1, -1 and 0. The rewards are undiscounted and without `final`.

    >>> import planners, riskenvs
    >>> model = planners.MDP.from_rows([("a", "go", "a", 1, 0.1)], horizon=3)
    >>> played = riskenvs.rollouts(model, {"a": "go"}, episodes=2, trajectories=True)
    >>> played.returns.tolist(), played.rewards[0].tolist()
    ([0.3, 0.3], [0.1, 0.1, 0.1])
    """

    returns: Floats
    ruined: Bools
    finished: Bools
    steps: Ints
    lower: Floats
    upper: Floats
    states: Ints | None = None
    actions: Ints | None = None
    rewards: Floats | None = None

    def __repr__(self) -> str:
        return (
            f"Rollouts(episodes={len(self.returns)}, ruined={self.ruined.sum()}, "
            f"unfinished={(~self.finished).sum()}, returns from {self.returns.min():.6g} to "
            f"{self.returns.max():.6g})"
        )


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A criterion's value in a sample, with a confidence interval [lower, upper].

    `unfinished` counts the episodes that were stopped while their result was still open. The
    interval allows for all that they could still have done.

    >>> import planners, riskenvs
    >>> model = planners.MDP.from_rows([("a", "go", "b", 1, 5)])
    >>> riskenvs.estimate(model, {"a": "go"}, planners.Mean(), episodes=10)
    Estimate(value=5.0, lower=5.0, upper=5.0, episodes=10, unfinished=0)
    """

    value: float
    lower: float
    upper: float
    episodes: int
    unfinished: int


@dataclass(frozen=True, kw_only=True)
class Check:
    """An exact value beside its estimate. `passed` says that their intervals overlap.

    `conclusive` is False where they are too wide for a pass to mean anything. `criterion` is
    what both are values of: the one asked for, or `Mean()` in place of a nested one.

    >>> import planners, riskenvs
    >>> model = planners.MDP.from_rows([("a", "go", "b", 0.5, 1), ("a", "go", "b", 0.5, 0)])
    >>> result = riskenvs.check(model, planners.Mean(), episodes=5, seed=0)
    >>> result.passed, result.conclusive
    (True, False)
    """

    exact: Value
    estimate: Estimate
    passed: bool
    conclusive: bool
    criterion: Criterion
