"""Statistics over tasks and seeds, after Agarwal et al. (2021).

Scores are one array for each task, with an entry for each seed. The stratified bootstrap draws
seeds again within each task, and keeps the tasks.
"""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.internal import Floats

RESAMPLES = 10_000
CONFIDENCE = 0.95
_TAILS = [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]
_DECIMALS = 9  # Scores that differ by float rounding alone are tied.


class Interval(NamedTuple):
    """The bounds are NaN where a task has one seed, which says nothing of the spread."""

    value: float
    lower: float
    upper: float


class Sample:
    """An agent's scores, and their resamples. Row 0 of each table is the sample itself."""

    def __init__(self, scores: Sequence[Sequence[float]], generator: np.random.Generator) -> None:
        self.scores = [np.round(np.asarray(seeds, float), _DECIMALS) for seeds in scores]
        self._picks = [
            np.vstack([np.arange(n), generator.integers(n, size=(RESAMPLES, n))])
            for n in map(len, scores)
        ]
        # By task: the share of each seed in each resample.
        self.shares = [
            np.stack([(picks == seed).mean(axis=1) for seed in range(picks.shape[1])], axis=1)
            for picks in self._picks
        ]

    @property
    def has_spread(self) -> bool:
        return all(len(seeds) > 1 for seeds in self.scores)

    def on(self, tasks: Sequence[int]) -> "Sample":
        """The same resamples, of these tasks alone."""
        part = copy.copy(self)
        part.scores, part._picks, part.shares = (
            [own[task] for task in tasks] for own in (self.scores, self._picks, self.shares)
        )
        return part

    def pooled(self) -> Floats:
        return np.hstack(
            [task[picks] for task, picks in zip(self.scores, self._picks, strict=True)]
        )


def interquartile_mean(sample: Sample) -> Interval:
    """The mean of all runs but the best and the worst quarter, rounded down to whole runs."""
    from scipy.stats import trim_mean

    return _interval(trim_mean(sample.pooled(), 0.25, axis=1), sample.has_spread)


def mean(sample: Sample) -> Interval:
    means = [share @ task for share, task in zip(sample.shares, sample.scores, strict=True)]
    return _interval(np.mean(means, axis=0), sample.has_spread)


def improvement(one: Sample, other: Sample) -> Interval:
    """The chance that a run of `one` beats a run of `other` on a random task. A tie counts half."""
    chances = []
    for task, (ours, theirs) in enumerate(zip(one.scores, other.scores, strict=True)):
        wins = (1 + np.sign(ours[:, None] - theirs)) / 2
        chances.append(np.einsum("rj,rj->r", one.shares[task] @ wins, other.shares[task]))
    return _interval(np.mean(chances, axis=0), one.has_spread and other.has_spread)


def profile(sample: Sample, levels: Sequence[float]) -> list[Interval]:
    """At each level: the share of a random task's runs that score strictly above it."""
    above = np.vstack([task[:, None] > np.asarray(levels) for task in sample.scores])
    shares = np.hstack(sample.shares) / len(sample.scores)
    distinct, places = np.unique(above.T, axis=0, return_inverse=True)
    intervals = [_interval((shares @ runs).clip(max=1), sample.has_spread) for runs in distinct]
    return [intervals[place] for place in places.ravel()]


def mean_over_seeds(values: Sequence[float]) -> Interval:
    """With Student's t interval, since a bootstrap of a single task's few seeds is too narrow."""
    from scipy.special import stdtrit

    count = len(values)
    centre = sum(values) / count
    if count == 1 or not math.isfinite(centre):
        return Interval(centre, math.nan, math.nan)
    if min(values) == max(values):
        return Interval(values[0], values[0], values[0])
    half = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * np.std(values, ddof=1) / math.sqrt(count)
    return Interval(centre, centre - float(half), centre + float(half))


def mean_band(curves: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean of a row for each seed, and its pointwise bootstrap bounds."""
    seeds = len(curves)
    curves = np.where(np.isfinite(curves), curves, np.nan)
    if seeds == 1:
        return curves[0], curves[0] * np.nan, curves[0] * np.nan
    counts = np.random.default_rng(0).multinomial(seeds, [1 / seeds] * seeds, RESAMPLES)
    lower, upper = np.transpose([np.quantile(counts @ own / seeds, _TAILS) for own in curves.T])
    return curves.mean(axis=0), lower, upper


def _interval(values: Floats, has_spread: bool) -> Interval:
    lower, upper = np.quantile(values[1:], _TAILS) if has_spread else (np.nan, np.nan)
    return Interval(float(values[0]), float(lower), float(upper))
