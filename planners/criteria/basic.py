"""Criteria: small frozen values that say what is wanted. They hold no planning algorithm."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from planners.criteria.distribution import Distribution
from planners.model.arrays import Bools, Floats
from planners.model.numbers import named_fraction, to_float
from planners.model.rounding import meant


class Criterion:
    """What all criteria share. `str()` gives the spelling of the command line."""

    name: ClassVar[str]
    is_minimised: ClassVar[bool] = False

    def of(self, distribution: Distribution) -> float:
        """The criterion's value for a return with this distribution."""
        raise ValueError(
            f"{self!r} is not a function of the return's distribution. Use planners.evaluate."
        )

    @property
    def is_of_return(self) -> bool:
        """Whether the return's distribution decides the value."""
        return True

    @property
    def is_concave(self) -> bool:
        """Whether spreading a return out around its mean can never raise the value."""
        return False

    def __str__(self) -> str:
        return self.name

    def exactly(self, field: str) -> Fraction:
        """A parameter as it was given, which may have more digits than its float."""
        return vars(self).get(f"_exact_{field}") or meant(getattr(self, field))

    def _keep_number(self, field: str) -> float:
        given = getattr(self, field)
        exact = named_fraction(field, given)
        number = to_float(exact)
        object.__setattr__(self, field, number)
        if not isinstance(given, float | np.floating | np.ndarray) and exact != meant(number):
            object.__setattr__(self, f"_exact_{field}", exact)
        return number

    def _keep_fraction(self, field: str) -> None:
        number = self._keep_number(field)
        if not 0 <= number <= 1:
            hint = f" For {number:g}%, write {number / 100:g}." if 1 < number <= 100 else ""
            if field == "alpha" and 50 < number < 100:
                hint = (
                    f" It is the worst fraction of outcomes. For a confidence level of {number:g}%,"
                    f" which means the worst {100 - number:g}%, write {(100 - number) / 100:g}."
                )
            raise ValueError(f"{field} must be from 0 to 1, not {number:g}.{hint}")


@dataclass(frozen=True)
class Mean(Criterion):
    """The expected return.

    >>> from planners import Distribution, Mean
    >>> Mean().of(Distribution([0, 10], [0.75, 0.25]))
    2.5
    """

    name = "mean"

    def of(self, distribution: Distribution) -> float:
        return checked_distribution(distribution).mean

    @property
    def is_concave(self) -> bool:
        return True


@dataclass(frozen=True)
class Ruin(Criterion):
    """The probability of ever entering `model.failure`. It alone is minimised.

    >>> from planners import MDP, Ruin, solve
    >>> rows = [("up", "run", "up", 0.5, 1), ("up", "run", "down", 0.5, 0)]
    >>> solve(MDP.from_rows(rows, horizon=2, failure=["down"]), Ruin()).value
    0.75
    """

    name = "ruin"
    is_minimised = True

    @property
    def is_of_return(self) -> bool:
        return False


@dataclass(frozen=True)
class Threshold(Criterion):
    """P(return > level), or P(return >= level) when not `strict`.

    >>> from planners import Distribution, Threshold
    >>> coin = Distribution([0, 10], [0.75, 0.25])
    >>> Threshold(10).of(coin), Threshold(10, strict=False).of(coin)
    (0.0, 0.25)
    """

    name = "threshold"
    level: float
    strict: bool = True

    def __post_init__(self) -> None:
        self._keep_number("level")
        if self.strict not in (True, False):
            raise ValueError(f"strict must be True or False, not {self.strict!r}.")

    def of(self, distribution: Distribution) -> float:
        is_met = self.is_met_by(checked_distribution(distribution).values)
        return min(1.0, float(distribution.probabilities[is_met].sum()))

    def is_met_by(self, returns: Floats) -> Bools:
        return returns > self.level if self.strict else returns >= self.level

    def __str__(self) -> str:
        return f"{self.name}:{spell(self.level)}{'' if self.strict else ',strict=false'}"


@dataclass(frozen=True)
class Shortfall(Criterion):
    """E[min(return - level, 0)]: minus the expected amount by which the level is missed.

    >>> from planners import Distribution, Shortfall
    >>> Shortfall(4).of(Distribution([0, 10], [0.75, 0.25]))
    -3.0
    """

    name = "shortfall"
    level: float

    def __post_init__(self) -> None:
        self._keep_number("level")

    def of(self, distribution: Distribution) -> float:
        missed = np.minimum(checked_distribution(distribution).values - self.level, 0)
        return float(distribution.probabilities @ missed)

    @property
    def is_concave(self) -> bool:
        return True

    def __str__(self) -> str:
        return f"{self.name}:{spell(self.level)}"


@dataclass(frozen=True)
class CVaR(Criterion):
    """The mean of the worst `alpha` of returns. `CVaR(1)` is the mean, `CVaR(0)` the worst case.

    >>> from planners import CVaR, Distribution
    >>> CVaR(0.5).of(Distribution([0, 10], [0.25, 0.75]))
    5.0
    """

    name = "cvar"
    alpha: float

    def __post_init__(self) -> None:
        self._keep_fraction("alpha")

    def of(self, distribution: Distribution) -> float:
        level = checked_distribution(distribution).quantile(self.alpha)
        if self.alpha == 0:
            return level
        if self.alpha == 1:
            return distribution.mean
        below = int(np.searchsorted(distribution.values, level))
        values, probabilities = distribution.values[:below], distribution.probabilities[:below]
        at_level = self.alpha - float(probabilities.sum())
        if at_level > 1e-4 * self.alpha:
            return level + float(probabilities @ (values - level)) / self.alpha
        # A level that barely counts may be huge, and measuring from it would cancel the rest.
        if self.alpha > 0.5:
            at_level = float(distribution._survival[below - 1]) - float(1 - self.exactly("alpha"))
        return (float(probabilities @ values) + at_level * level) / self.alpha

    @property
    def is_concave(self) -> bool:
        return True

    def __str__(self) -> str:
        return f"{self.name}:{spell(self.alpha)}"


@dataclass(frozen=True)
class Average(Criterion):
    """The long-run reward per step. It ignores the model's horizon and discount.

    >>> from planners import MDP, Average, solve
    >>> rows = [("day", "go", "night", 1, 3), ("night", "go", "day", 1, 1)]
    >>> solve(MDP.from_rows(rows), Average()).value
    2.0
    """

    name = "average"

    @property
    def is_of_return(self) -> bool:
        return False


@dataclass(frozen=True)
class Blackwell(Criterion):
    """`Average`, by a policy that is also optimal at every discount near 1.

    >>> from planners import MDP, Blackwell, solve
    >>> rows = [(0, "late", 1, 1, 0), (0, "early", 2, 1, 1), (1, "late", 2, 1, 1)]
    >>> solve(MDP.from_rows(rows), Blackwell()).policy.as_dict()[0]
    'early'
    """

    name = "blackwell"

    @property
    def is_of_return(self) -> bool:
        return False


def spell(number: float) -> str:
    """The shortest text that reads back as this number."""
    return repr(number).removesuffix(".0")


def checked_criterion(criterion: Any) -> Criterion:
    if isinstance(criterion, type) and issubclass(criterion, Criterion):
        raise ValueError(f"criterion is the class itself. Call it: {criterion.__name__}(...).")
    if not isinstance(criterion, Criterion):
        raise ValueError(
            f"criterion must be one such as planners.Mean() or planners.CVaR(0.1), "
            f"not {criterion!r}."
        )
    return criterion


def checked_distribution(distribution: Any) -> Distribution:
    if not isinstance(distribution, Distribution):
        raise ValueError(
            f"A criterion applies to a Distribution, not to {type(distribution).__name__}. "
            "For sampled returns, use Distribution.from_samples."
        )
    return distribution
