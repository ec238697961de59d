"""The returns that unfinished episodes could still reach, and whether they can still be ruined."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planners.internal import Bools, Floats, IndexedMDP, Ints, ReturnRanges
from riskenvs.montecarlo.episodes import Episodes

# A discount never underflows to 0, so that a late reward keeps its sign.
_LEAST_WEIGHT = 1e-300


@dataclass(frozen=True)
class ReturnBounds:
    """A quantity per episode, which lies from `low` to `high`. One array where it is known."""

    low: Floats
    guess: Floats
    high: Floats

    @property
    def is_known(self) -> bool:
        return self.low is self.high


class RemainingReturns(ReturnRanges):
    """Bounds on the return of each episode in play, from its state and its total so far."""

    def __init__(self, process: IndexedMDP) -> None:
        super().__init__(process)
        self.scale = float(process.return_scale)

    def weights(self, steps: Ints) -> Floats:
        """What a reward of 1 at each of these steps adds to an episode's `total`."""
        discount = self.process.exact_discount
        if discount == 1:
            return np.full(len(steps), self.scale or 1.0)
        if discount == 0:
            return np.where(steps == 0, self.scale or 1.0, 0.0)
        if self.scale:
            return self._lattice_weights[steps]
        with np.errstate(under="ignore"):
            return np.maximum(float(discount) ** steps, _LEAST_WEIGHT)

    def returns(self, episodes: Episodes) -> ReturnBounds:
        """The whole return of each episode, with `final` or with what it could still collect."""
        weights = self.weights(episodes.steps)

        def ending_with(rest: Floats) -> Floats:
            if self.scale:
                return (episodes.total + np.rint(weights * rest)) / self.scale + 0.0
            return episodes.total + weights * rest

        worst = self.process.final[episodes.states]
        if episodes.finished.all():
            returns = ending_with(worst)
            return ReturnBounds(returns, returns, returns)
        best, horizon = worst.copy(), self.process.horizon
        for step in [0] if horizon is None else np.unique(episodes.steps[~episodes.finished]):
            group = ~episodes.finished & (horizon is None or episodes.steps == step)
            least, most = self.remaining_range(None if horizon is None else horizon - int(step))
            worst[group], best[group] = least[episodes.states[group]], most[episodes.states[group]]
        low, high = ending_with(worst), ending_with(best)
        guess = np.clip(ending_with(np.zeros(len(low))), low, high)
        is_bounded = np.isfinite(low) & np.isfinite(high)
        guess[is_bounded] = (low[is_bounded] + high[is_bounded]) / 2
        return ReturnBounds(low, guess, high)

    def may_be_ruined(self, episodes: Episodes) -> Bools:
        return episodes.ruined | (~episodes.finished & self.can_fail[episodes.states])

    @cached_property
    def _lattice_weights(self) -> Floats:
        process = self.process
        assert process.horizon is not None
        powers = (process.exact_discount**step for step in range(process.horizon + 1))
        return np.array([float(process.return_scale * power) for power in powers])
