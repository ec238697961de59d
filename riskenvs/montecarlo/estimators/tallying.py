"""From a sampler's episodes to an estimate, without keeping them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from planners.internal import Meter
from riskenvs.montecarlo.episodes import Episodes
from riskenvs.montecarlo.estimators.criteria import Edge, Estimator
from riskenvs.montecarlo.remaining_returns import RemainingReturns
from riskenvs.montecarlo.results import Estimate
from riskenvs.montecarlo.sampling import Sampler


@dataclass(frozen=True)
class Tallies:
    """Tallies of the statistic's least, guessed and greatest values. Equal ones are one object."""

    low: Any
    guess: Any
    high: Any
    unfinished: int

    @classmethod
    def of(cls, estimator: Estimator, remaining: RemainingReturns, episodes: Episodes) -> Self:
        values, tally = estimator.statistic.bounds(remaining, episodes), estimator.tally.of
        guess = tally(values.guess)
        if values.is_known:
            return cls(guess, guess, guess, 0)
        unfinished = np.count_nonzero(~episodes.finished & (values.low != values.high))
        return cls(tally(values.low), guess, tally(values.high), int(unfinished))

    @classmethod
    def pool(cls, parts: Sequence[Self]) -> Self:
        pool = parts[0].guess.pool
        guess = pool([part.guess for part in parts])
        if all(part.low is part.high for part in parts):
            return cls(guess, guess, guess, 0)
        low, high = pool([part.low for part in parts]), pool([part.high for part in parts])
        return cls(low, guess, high, sum(part.unfinished for part in parts))

    def estimate(self, estimator: Estimator, edge: Edge, risk: float) -> Estimate:
        value = estimator.value(self.guess)
        lower = estimator.bound(self.low, edge, -1, risk)
        upper = estimator.bound(self.high, edge, +1, risk)
        if math.isnan(value):  # Returns of both infinities have no mean.
            lower, upper = -math.inf, math.inf
        return Estimate(
            value=value,
            lower=float(min(lower, value)),
            upper=float(max(upper, value)),
            episodes=self.guess.count,
            unfinished=self.unfinished,
        )


def tally_up(
    estimator: Estimator,
    sampler: Sampler,
    count: int,
    seed: np.random.SeedSequence,
    watch: Callable[[Episodes], None] = lambda chunk: None,
) -> Tallies:
    with Meter(f"{count:,} episodes", count) as meter:

        def summarise(chunk: Episodes) -> Tallies:
            meter.tick(len(chunk.states))
            watch(chunk)
            return Tallies.of(estimator, sampler.remaining, chunk)

        so_far: list[Tallies] = []
        for summaries in sampler.sample(seed, summarise):
            so_far = [Tallies.pool(so_far + summaries)]
    return so_far[0]
