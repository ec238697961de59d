"""Coverage is computed exactly, by summing over all samples, wherever the sample space allows."""

import math

import numpy as np
import pytest
from scipy import stats

from riskenvs.montecarlo.estimators import intervals
from riskenvs.montecarlo.estimators.tallies import Histogram, Moments

RISK = 0.005


def mean_interval(values, low, high, risk=RISK):
    sample = Moments.of(np.asarray(values, dtype=float))
    return [intervals.mean_bound(sample, e, side, risk) for e, side in ((low, -1), (high, 1))]


def cvar_interval(sample, alpha, low, high):
    return [
        intervals.cvar_bound(sample, alpha, e, side, RISK) for e, side in ((low, -1), (high, 1))
    ]


def true_cvar(values, probabilities, alpha):
    return np.diff(np.minimum(np.cumsum([0, *probabilities]), alpha)) @ values / alpha


@pytest.mark.parametrize(("successes", "count"), [(0, 10), (3, 10), (10, 10), (1, 10**6)])
def test_probability_bounds_are_those_of_the_exact_binomial_test(successes, count):
    expected = stats.binomtest(successes, count).proportion_ci(0.99, method="exact")
    assert intervals.least_probability(successes, count, RISK) == pytest.approx(expected.low, 1e-3)
    assert intervals.greatest_probability(successes, count, RISK) == pytest.approx(expected.high)


@pytest.mark.parametrize("risk", [0.025, 0.005, 1e-5])
@pytest.mark.parametrize("count", [1, 2, 5, 30, 200])
def test_mean_interval_of_coin_flips_contains_the_clopper_pearson_one(count, risk):
    for ones in range(count + 1):
        lower, upper = mean_interval([1] * ones + [0] * (count - ones), 0, 1, risk)
        assert lower <= (stats.beta.ppf(risk, ones, count - ones + 1) if ones else 0) + 1e-12
        assert (
            upper >= (stats.beta.isf(risk, ones + 1, count - ones) if ones < count else 1) - 1e-12
        )


def test_mean_interval_contains_simulated_dirichlet_quantiles():
    generator = np.random.default_rng(0)
    for count in [3, 10, 40] * 8:
        sample = generator.standard_cauchy(count)
        low = sample.min() - generator.exponential(3)
        means = generator.dirichlet(np.ones(count + 1), 20_000) @ np.append(sample, low)
        assert np.mean(means < mean_interval(sample, low, np.inf)[0]) <= 1.3 * RISK


@pytest.mark.parametrize("alpha", [0.01, 0.1, 0.5, 0.9])
@pytest.mark.parametrize(
    ("values", "probabilities", "count"),
    [
        ([-1000, 0, 1], [0.002, 0.498, 0.5], 25),  # A deep loss that most samples miss.
        ([-1, 0, 5], [0.1, 0.4, 0.5], 25),  # Atoms that end exactly at a quantile.
        ([0, 1, 2], [0.05, 0.9, 0.05], 25),
        ([0, 1, 100], [0.3, 0.3, 0.4], 3),
        ([-50, 1], [0.01, 0.99], 600),
        ([0, 1], [0.095, 0.905], 600),
    ],
)
def test_cvar_interval_covers(values, probabilities, count, alpha):
    truth, values = true_cvar(values, probabilities, alpha), np.array(values, dtype=float)
    splits = [(a, count - a) for a in range(count + 1)]
    if len(values) == 3:
        splits = [(a, b, rest - b) for a, rest in splits for b in range(rest + 1)]
    covered, chances = 0.0, stats.multinomial.pmf(splits, count, probabilities)
    for counts, chance in zip(np.array(splits), chances, strict=True):
        if chance > 1e-6:
            sample = Histogram(values[counts > 0], counts[counts > 0])
            lower, upper = cvar_interval(sample, alpha, values[0], values[-1])
            covered += chance * (lower - 1e-9 <= truth <= upper + 1e-9)
    assert covered >= 0.99


def test_cvar_interval_covers_for_a_continuous_return():
    generator = np.random.default_rng(1)
    found = [cvar_interval(Histogram.of(generator.random(2000)), 0.2, 0, 1) for _ in range(500)]
    assert np.mean([lower <= 0.1 <= upper for lower, upper in found]) >= 0.98


def test_large_samples_get_nearly_the_normal_interval():
    count, alpha, z = 10**6, 0.1, stats.norm.isf(RISK)
    sample = np.random.default_rng(2).random(count)
    lower, upper = mean_interval(sample, 0, 1)
    assert upper - lower == pytest.approx(2 * z * math.sqrt(1 / 12 / count), rel=0.01)
    lower, upper = cvar_interval(Histogram.of(sample), alpha, 0, 1)
    variance = (alpha**3 / 3 - alpha**4 / 4) / alpha**2
    assert upper - lower == pytest.approx(2 * z * math.sqrt(variance / count), rel=0.02)


def test_a_small_sample_of_an_unbounded_return_has_an_unbounded_interval():
    assert mean_interval([1, 2, 3], -np.inf, np.inf) == [-np.inf, np.inf]
    sample = Histogram.of(np.array([1.0, 2.0, 3.0]))
    assert cvar_interval(sample, 0.5, -np.inf, np.inf) == [-np.inf, np.inf]


def test_pooled_moments_are_those_of_the_whole_sample():
    sample = 1e6 + np.random.default_rng(3).exponential(size=1000)
    pooled = Moments.pool([Moments.of(part) for part in np.split(sample, [1, 10, 700])])
    expected = [len(sample) * stats.moment(sample, order) for order in (2, 3, 4)]
    assert [pooled.second, pooled.third, pooled.fourth] == pytest.approx(expected)
