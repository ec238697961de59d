"""The distribution of a return."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from planners.model.arrays import EPSILON, Floats
from planners.model.build import SUM_TOLERANCE
from planners.model.masked import has_masked, mask_of, unmasked, zero_filled
from planners.model.numbers import Numbers

# Probabilities this close, relatively, are one probability rounded in two ways.
PROBABILITY_TIE = 1e-12
LEAST_FLOAT = math.ulp(0.0)


class CutOff(NamedTuple):
    """The episodes behind `missing_mass`: how low and how high they were known to reach."""

    low: Floats
    high: Floats
    log_probabilities: Floats


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Distribution:
    """The distribution of a return, with finitely many values.

    Parameters
    ----------
    values : array_like
        The possible returns, in any order. Equal ones are merged.
    probabilities : array_like
        One for each value. With `missing_mass` they sum to 1.
    value_error : float, default 0
        How far a true return can be from the value that stands for it.
    missing_mass : float, default 0
        The probability of the episodes that were cut off.

    Attributes
    ----------
    values : ndarray
        The distinct values, in rising order.
    probabilities : ndarray
        Their probabilities, which are all positive.
    value_error, missing_mass : float
        As above. Both are 0 when the distribution is exact.

    Raises
    ------
    ValueError
        If the lengths differ, or the probabilities are negative or do not sum to 1.

    Examples
    --------
    >>> from planners import Distribution
    >>> coin = Distribution([10, 0], [0.25, 0.75])
    >>> coin.mean, coin.cdf(0), coin.quantile(0.9)
    (2.5, 0.75, 10.0)
    >>> coin.wasserstein(Distribution.from_samples([0, 0, 0, 6]))
    1.0
    """

    values: Floats
    probabilities: Floats
    _: KW_ONLY
    value_error: float
    missing_mass: float

    # Set by `_with`, where some probabilities are too small for floats or were cut off.
    _logarithms: ClassVar[Floats | None] = None
    _cut_off: ClassVar[CutOff | None] = None

    def __init__(
        self,
        values: ArrayLike,
        probabilities: ArrayLike,
        *,
        value_error: float = 0.0,
        missing_mass: float = 0.0,
    ) -> None:
        points, weights = _column("values", values), _column("probabilities", probabilities)
        if len(points) != len(weights):
            raise ValueError(
                f"There are {len(points)} values and {len(weights)} probabilities. Give one each."
            )
        if has_masked(values) and weights[mask_of(values)].any():
            raise ValueError("A masked value has a probability. Mask that too, or fill it in.")
        if np.any(weights < 0):
            raise ValueError("probabilities has a negative entry. Use ones from 0 to 1.")
        total = float(weights.sum())
        if total == 0 or abs(total + missing_mass - 1) > SUM_TOLERANCE:
            raise ValueError(f"probabilities sum to {total:.10g}. Make that 1.")
        points, index = np.unique(points[weights > 0], return_inverse=True)
        weights = np.bincount(index, weights[weights > 0]).astype(float)
        if abs(total + missing_mass - 1) > 1e-15:
            weights = np.maximum(weights * ((1 - missing_mass) / total), LEAST_FLOAT)
        points.flags.writeable = weights.flags.writeable = False
        vars(self).update(
            values=points,
            probabilities=weights,
            value_error=float(value_error),
            missing_mass=float(missing_mass),
        )

    @classmethod
    def from_samples(cls, returns: ArrayLike) -> Self:
        """The empirical distribution, which gives every sample the same probability.

        Parameters
        ----------
        returns : array_like
            The sampled returns. Masked entries are left out.

        Returns
        -------
        Distribution

        Raises
        ------
        ValueError
            If there is no sample, or one is not a finite number.
        """
        samples = _column("returns", returns)
        if has_masked(returns):
            samples = samples[~mask_of(returns)]
        if len(samples) == 0:
            raise ValueError("Every one of the returns is masked. Give at least one.")
        values, counts = np.unique(samples, return_counts=True)
        return cls(values, counts / counts.sum())

    @property
    def mean(self) -> float:
        """The expected value."""
        return float(self.probabilities @ self.values)

    @cached_property
    def cumulative(self) -> Floats:
        # Extended precision keeps a million equal steps from drifting past PROBABILITY_TIE.
        """P(return <= value) for each of `values`."""
        sums = np.cumsum(self.probabilities, dtype=np.longdouble).astype(float)
        sums[-1] = 1 - self.missing_mass
        return np.minimum(sums, sums[-1])

    @overload
    def cdf(self, level: float) -> float: ...
    @overload
    def cdf(self, level: np.ndarray | list[float]) -> Floats: ...
    def cdf(self, level: Any) -> Any:
        """The distribution function, P(return <= level).

        Parameters
        ----------
        level : float or array_like
            One level of the return, or several.

        Returns
        -------
        float or ndarray
            A probability for each level.

        Raises
        ------
        ValueError
            If a level is NaN.
        """
        levels = np.asarray(unmasked("level", level), dtype=float)
        if np.isnan(levels).any():
            raise ValueError("level is NaN. Give a number.")
        result = np.append(0, self.cumulative)[np.searchsorted(self.values, levels, side="right")]
        return result if result.ndim else float(result)

    @overload
    def quantile(self, fraction: float) -> float: ...
    @overload
    def quantile(self, fraction: np.ndarray | list[float]) -> Floats: ...
    def quantile(self, fraction: Any) -> Any:
        """The least value x with P(return <= x) >= fraction.

        Parameters
        ----------
        fraction : float or array_like
            One probability, or several.

        Returns
        -------
        float or ndarray
            A value for each fraction.

        Raises
        ------
        ValueError
            If a fraction is not from 0 to 1.
        """
        fractions = np.asarray(unmasked("fraction", fraction), dtype=float)
        if not np.all((fractions >= 0) & (fractions <= 1)):
            raise ValueError(f"A quantile needs a fraction from 0 to 1, not {fraction}.")
        # The smaller tail is the one that floats hold accurately.
        index = np.where(
            fractions <= 0.5,
            np.searchsorted(self.cumulative[:-1], fractions * (1 - PROBABILITY_TIE)),
            np.searchsorted(-self._survival, -(1 - fractions) - upper_tail_tie(1 - fractions)),
        )
        result = self.values[np.where(fractions == 1, -1, index)]
        return result if result.ndim else float(result)

    def wasserstein(self, other: "Distribution") -> float:
        """The 1-Wasserstein distance: the area between the two distribution functions.

        Parameters
        ----------
        other : Distribution
            The distribution to compare with.

        Returns
        -------
        float

        Raises
        ------
        ValueError
            If `other` is not a `Distribution`.
        """
        from scipy.stats import wasserstein_distance

        if not isinstance(other, Distribution):
            raise ValueError("other must be a Distribution. See Distribution.from_samples.")
        weights = (self.probabilities.copy(), other.probabilities.copy())
        return float(wasserstein_distance(self.values, other.values, *weights))

    @cached_property
    def _survival(self) -> Floats:
        """1 - cdf at each value but the last, summed from the top."""
        sums = np.cumsum(self.probabilities[:0:-1], dtype=np.longdouble).astype(float)
        return sums[::-1] + self.missing_mass

    @property
    def _log_probabilities(self) -> Floats:
        return np.log(self.probabilities) if self._logarithms is None else self._logarithms

    def _first_above(self, fraction: float, complement: float) -> float:
        """The least value x with P(return <= x) > fraction, given 1 - fraction too."""
        if fraction <= 0.5:
            return float(self.values[np.searchsorted(self.cumulative[:-1], fraction, "right")])
        return float(self.values[np.searchsorted(-self._survival, -complement, "right")])

    def _with(self, **hidden: Any) -> Self:
        vars(self).update({f"_{name}": value for name, value in hidden.items()})
        return self

    def __repr__(self) -> str:
        errors = {"value_error": self.value_error, "missing_mass": self.missing_mass}
        return (
            f"Distribution({len(self.values)} values from {self.values[0]:.6g} to "
            f"{self.values[-1]:.6g}, mean={self.mean:.6g}"
            + "".join(f", {name}={size:.3g}" for name, size in errors.items() if size)
            + ")"
        )


def upper_tail_tie(complement: Any) -> Any:
    """How near to 1 - fraction a probability ties. The fraction's own rounding counts too."""
    return PROBABILITY_TIE * complement + np.minimum(EPSILON, complement / 1000)


def _column(name: str, given: Any) -> Floats:
    array = np.asarray(zero_filled(given))
    if array.ndim != 1 or len(array) == 0:
        raise ValueError(f"{name} must be a flat list of numbers, not of shape {array.shape}.")
    return Numbers.of(array, lambda index: f"{name}[{index}]").floats
