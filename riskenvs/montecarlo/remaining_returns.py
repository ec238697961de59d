"""What an episode could still do: the returns within its reach, and whether it can be ruined."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from planners.internal import (
    SURVEY_WORK,
    Bools,
    Floats,
    IndexedMDP,
    Ints,
    is_unchanged,
    remaining_range,
    survey_sweeps,
    value_iteration,
)
from riskenvs.montecarlo.episodes import Episodes

# A discount never underflows to 0, so that a late reward keeps its sign.
_LEAST_WEIGHT = 1e-300
# An unbounded return is bounded for all episodes but this share.
_NEGLIGIBLE_CHANCE = 1e-15


@dataclass(frozen=True)
class ReturnBounds:
    """A quantity per episode, which lies from `low` to `high`. One array where it is known."""

    low: Floats
    guess: Floats
    high: Floats

    @property
    def is_known(self) -> bool:
        return self.low is self.high


class RemainingReturns:
    """The prospects in a process, whose table may be narrowed to the pairs that a policy uses."""

    def __init__(self, process: IndexedMDP) -> None:
        self.process = process
        self.scale = float(process.return_scale)
        self._remaining = cache(lambda steps_left: remaining_range(process, steps_left))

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
            least, most = self._remaining(None if horizon is None else horizon - int(step))
            worst[group], best[group] = least[episodes.states[group]], most[episodes.states[group]]
        low, high = ending_with(worst), ending_with(best)
        guess = np.clip(ending_with(np.zeros(len(low))), low, high)
        is_bounded = np.isfinite(low) & np.isfinite(high)
        guess[is_bounded] = (low[is_bounded] + high[is_bounded]) / 2
        return ReturnBounds(low, guess, high)

    def may_be_ruined(self, episodes: Episodes) -> Bools:
        return episodes.ruined | (~episodes.finished & self.can_fail[episodes.states])

    @cached_property
    def can_fail(self) -> Bools:
        return self._leading_to(self.process.failure)

    @cached_property
    def can_end(self) -> Bools:
        return self._leading_to(self.process.table.terminal)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The lowest and the highest return. Either may be infinite."""
        return self._bounds_within(self.process.horizon)

    @cached_property
    def likely_bounds(self) -> tuple[float, float]:
        """`bounds`, with an infinite one replaced by what all but 1e-15 of episodes stay within."""
        lowest, highest = self.bounds
        if math.isfinite(highest - lowest) or (steps := self._longest_likely_episode()) is None:
            return lowest, highest
        low, high = self._bounds_within(steps)
        return (low if lowest == -math.inf else lowest, high if highest == math.inf else highest)

    @cached_property
    def _lattice_weights(self) -> Floats:
        process = self.process
        assert process.horizon is not None
        powers = (process.exact_discount**step for step in range(process.horizon + 1))
        return np.array([float(process.return_scale * power) for power in powers])

    def _bounds_within(self, steps: int | None) -> tuple[float, float]:
        worst, best = self._remaining(steps)
        possible = self.process.start > 0
        return float(worst[possible].min()), float(best[possible].max())

    def _longest_likely_episode(self) -> int | None:
        """The steps after which an episode has next to no chance to collect more, if any."""
        from planners.internal import all_pairs, reachable

        table = self.process.table
        worst, best = self._remaining(None)
        is_open = ~table.terminal & ((worst != 0) | (best != 0))
        is_open &= reachable(table, self.process.start > 0, all_pairs(table))
        at_end = np.zeros(table.state_count)

        def backup(survival: Floats) -> Floats:
            ahead = table.expect(survival[table.outcome_state])
            return is_open * table.over_pairs(np.maximum, ahead, at_end)

        last, _ = value_iteration(
            backup,
            is_open.astype(float),
            sweeps=max(100, survey_sweeps(SURVEY_WORK, table.size)),
            until=lambda sweep: sweep.values.max() <= _NEGLIGIBLE_CHANCE or is_unchanged(sweep),
        )
        if (survival := last.values.max()) <= _NEGLIGIBLE_CHANCE:
            return last.number
        if is_unchanged(last) or survival > 1 - 1e-9:
            return None
        # Every further run of as many steps is survived with at most the same chance.
        return last.number * math.ceil(math.log(_NEGLIGIBLE_CHANCE) / math.log(survival))

    def _leading_to(self, targets: Bools) -> Bools:
        from planners.internal import all_pairs, approach

        return approach(self.process.table, targets, all_pairs(self.process.table))[0]
