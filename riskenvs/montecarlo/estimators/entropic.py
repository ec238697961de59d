"""Confidence bounds on the entropic risk and on EVaR.

With the temperature t = 1 / beta, the entropic risk rises with the mean of the utility
t (1 - exp(-return / t)), so Gaffke's bound on that mean gives one on the risk. EVaR is the largest
entropic risk plus t log(alpha), and its bounds are the largest such sums of the risk's bounds.
"""

import math

import numpy as np

from planners.internal import Floats
from riskenvs.montecarlo.estimators.intervals import least_probability, margin_of_mean
from riskenvs.montecarlo.estimators.tallies import Histogram

_MOST_VALUES = 2**15
_TEMPERATURES, _ZOOMS = 32, 3
_RAISED_RANKS = (1, 30, 1000)


def entropic_bound(sample: Histogram, beta: float, edge: float, side: int, risk: float) -> float:
    """The lower (`side` -1) or upper (+1) bound, for a beta other than 0."""
    if beta < 0:
        return -entropic_bound(sample.negated(), -beta, -edge, -side, risk)
    return float(_bounds(sample, np.array([1 / beta]), edge, side, risk)[0])


def evar_bound(sample: Histogram, alpha: float, edge: float, side: int, risk: float) -> float:
    """The lower (`side` -1) or upper (+1) bound, for 0 < alpha < 1."""
    worst, penalty = min(float(sample.values[0]), edge), -math.log(alpha)
    known = np.append(sample.values, edge)
    if math.isinf(worst):
        return worst
    if not (span := float(np.ptp(known[np.isfinite(known)]))):
        return worst if np.isfinite(known).all() or side < 0 else math.inf
    sample = _coarse(sample, side)
    low, high = 1e-12 * span, 1e3 * span / penalty
    for zoom in range(_ZOOMS):
        temperatures = np.geomspace(low, high, _TEMPERATURES)
        found = _bounds(sample, temperatures, edge, side, risk) - penalty * temperatures
        best = int(np.argmax(found))
        if best == _TEMPERATURES - 1 and zoom == 0 and side > 0:
            return edge
        low, high = temperatures[max(best - 1, 0)], temperatures[min(best + 1, _TEMPERATURES - 1)]
    return max(worst, float(found[best]))


def _bounds(sample: Histogram, temperatures: Floats, edge: float, side: int, risk: float) -> Floats:
    edge = side * max(side * edge, side * sample.values[-(side > 0)])
    if math.isinf(worst := min(sample.values[0], edge)):
        return np.full(len(temperatures), worst)
    values, counts = np.append(sample.values, edge), np.append(sample.counts, 1)
    if side < 0:
        return np.maximum(_gaffke(values, counts, temperatures, side, risk), edge)
    # Where the few worst returns outweigh the rest, the gamma law is far too wide. Raising them
    # can only raise Gaffke's bound, and so can moving all others to infinity.
    best = np.full(len(temperatures), edge)
    for floor in {sample.ranked(rank) for rank in _RAISED_RANKS if rank <= sample.count}:
        share = least_probability(
            int(sample.counts[sample.values <= floor].sum()), sample.count, risk
        )
        raised = _gaffke(np.maximum(values, floor), counts, temperatures, side, risk)
        best = np.fmin(np.fmin(best, raised), floor - temperatures * math.log(share))
    return best


def _gaffke(
    values: Floats, counts: np.ndarray, temperatures: Floats, side: int, risk: float
) -> Floats:
    worst, total = values.min(), int(counts.sum())
    with np.errstate(all="ignore"):
        # Measured from the worst value, every utility lies from 0 to 1.
        utilities = -np.expm1((worst - values) / temperatures[:, None])
        mean = (utilities * counts).sum(axis=1) / total
        squares = (utilities - mean[:, None]) ** 2
        second, fourth = (squares * counts).sum(axis=1), (squares**2 * counts).sum(axis=1)
        bound = np.clip(mean + side * margin_of_mean(total, second, fourth, risk), 0, 1)
        return worst - temperatures * np.log1p(-bound)


def _coarse(sample: Histogram, side: int) -> Histogram:
    """Many distinct values, each moved outwards to the end of its narrow bin."""
    if len(sample.values) <= _MOST_VALUES:
        return sample
    finite = sample.values[np.isfinite(sample.values)]
    bins = np.floor((sample.values - finite[0]) / np.ptp(finite) * _MOST_VALUES)
    firsts = np.flatnonzero(np.append(True, bins[1:] != bins[:-1]))
    outermost = np.minimum if side < 0 else np.maximum
    return Histogram(
        outermost.reduceat(sample.values, firsts), np.add.reduceat(sample.counts, firsts)
    )
