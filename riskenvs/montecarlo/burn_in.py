"""How long the runs for a gain must be, and how far their start can still mislead.

Under a policy with transition matrix P, gain g and bias h, the mean reward is g + h - P h. The sum
telescopes, so the average over the steps from B to B + T has the expectation

    g + (P^B h - P^(B+T) h) / T.

Both terms are averages of the entries of P^k h, for any k up to B. So the error is at most
span(P^k h) / T, in multichain and periodic chains too. Only such spreads are taken from the model,
never the level of the gain.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

import planners
from planners.internal import EPSILON, SURVEY_ENTRIES, Floats, IndexedMDP, as_model, playing

_SHORTEST, _LONGEST = 2**10, 2**20
_WARM_UP_SHARE = 8  # A run first plays an eighth as many steps as it counts.
_FEWEST_RUNS = 1024
_WANTED_ALLOWANCE = 1e-3  # As a share of the rewards' range.
_MOST_PRODUCTS = 2**14
_STRAY_CHANCE = 1e-15


@dataclass(frozen=True, kw_only=True)
class RunLengths:
    """`runs` runs, which skip `warm_up` steps and average the rewards of the next `counted`.

    Their expectation is within `allowance` of the gain. No reward lies outside `rewards`, and two
    runs all but never differ by more than `spread`.
    """

    runs: int
    warm_up: int
    counted: int
    allowance: float
    rewards: tuple[float, float]
    spread: float

    @property
    def length(self) -> int:
        return self.warm_up + self.counted

    @property
    def rounding(self) -> float:
        return EPSILON * self.counted * max(map(abs, self.rewards))


def plan_runs(chain: IndexedMDP, episodes: int, spare_steps: int) -> RunLengths:
    """Double the runs' length until the allowance is small, or the steps run out.

    There are `_SHORTEST` steps for each episode, and at least `spare_steps` in all.
    """
    budget = max(_SHORTEST * episodes, spare_steps)
    longest = min(_LONGEST, budget // min(episodes, _FEWEST_RUNS))
    profile = _Profile(chain)
    low, high = profile.rewards
    counted = _SHORTEST
    while True:
        warm_up = counted // _WARM_UP_SHARE
        allowance = profile.span_after(warm_up) / counted
        runs = min(episodes, budget // counted)
        # Where runs settle in classes with different gains, only their number narrows the interval.
        wanted = max(_WANTED_ALLOWANCE * (high - low), profile.span_of_gains / math.sqrt(runs))
        if allowance <= wanted or low == high or 2 * counted > longest:
            break
        counted *= 2
    return RunLengths(
        runs=runs,
        warm_up=warm_up,
        counted=counted,
        allowance=allowance,
        rewards=(low, high),
        spread=profile.spread_of_averages(counted),
    )


class _Profile:
    """The rewards, gains and bias of a chain, on the states that it can reach from its start."""

    def __init__(self, chain: IndexedMDP) -> None:
        table = chain.table
        chain = playing(chain, np.where(table.terminal, -1, table.pair_start[:-1]))
        self._table = table = chain.table
        self._is_reached = chain.start > 0
        self._is_reached[table.outcome_state] = True
        idle = np.zeros(int(table.terminal[self._is_reached].any()))
        rewards = np.concatenate([*table.reward_range, idle])
        self.rewards = float(rewards.min()), float(rewards.max())
        self._gains = self._bias = np.zeros(table.state_count)
        if table.pair_count:
            unpaid = replace(chain, final=np.zeros(table.state_count))  # Runs count no exit reward.
            solved = planners.solve(as_model(unpaid)[0], planners.Average())
            self._gains, self._bias = np.array(solved.values), np.array(solved.bias)
        self.span_of_gains = self._span(self._gains)
        self._later_bias, self._products = self._bias.copy(), 0

    def span_after(self, steps: int) -> float:
        """span(P^k h), for the largest k up to `steps` that is quick to find."""
        table, later = self._table, self._later_bias
        steps = min(steps, _MOST_PRODUCTS, SURVEY_ENTRIES // table.size)
        for _ in range(self._products, steps):
            later[table.acting] = (table.lottery_matrix @ later)[table.pair_lottery]
        self._products = steps
        return self._span(later) + 4 * EPSILON * (steps + 1) * self._span(self._bias)

    def spread_of_averages(self, steps: int) -> float:
        """A run's rewards sum to its gains, a difference of h, and a martingale (Azuma)."""
        table = self._table
        worth = table.outcome_reward + self._bias[table.outcome_state]
        if not len(worth):
            return 0.0
        surprise = table.over_outcomes(np.maximum, worth) - table.over_outcomes(np.minimum, worth)
        noise = float(surprise.max()) * math.sqrt(math.log(2 / _STRAY_CHANCE) / (2 * steps))
        return self.span_of_gains + 2 * (self._span(self._bias) / steps + noise)

    def _span(self, per_state: Floats) -> float:
        return float(np.ptp(per_state[self._is_reached]))
