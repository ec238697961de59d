"""The entropic risk of every lottery, with a bound on what rounding did to it."""

import math

import numpy as np

from planners.core.compiled import kernel, lean_kernel
from planners.model.arrays import EPSILON, Floats, Ints
from planners.model.numbers import TINY

_CANCELLATION = 16  # A result this many times smaller than its terms is computed again.


@kernel
def lottery_entropics(
    start: Ints, probability: Floats, logs: Floats, amounts: Floats, beta: float
) -> tuple[Floats, Floats]:
    """`amounts` holds what each outcome is worth.

    `logs` is read only where a probability is too small for a float, and holds its logarithm.
    """
    risks, errors = np.empty(len(start) - 1), np.empty(len(start) - 1)
    for lottery in range(len(risks)):
        first, end = start[lottery], start[lottery + 1]
        least, most, risk, size = np.inf, -np.inf, 0.0, 0.0
        for outcome in range(first, end):
            least, most = min(least, amounts[outcome]), max(most, amounts[outcome])
            risk += probability[outcome] * amounts[outcome]
            size += probability[outcome] * abs(amounts[outcome])
        dominant = least if beta > 0 else most
        if least == most or math.isinf(dominant):
            risks[lottery], errors[lottery] = dominant, 0.0
            continue
        is_accurate = abs(beta) * (most - least) < 1e-17  # Then the risk is the mean.
        is_near = abs(beta * (dominant - risk)) <= 30 and abs(beta) * size < 1e9
        if not (is_accurate or is_near):
            log_total = _log_sum_exp(first, end, probability, logs, amounts, dominant, beta)
            risk, size = dominant - log_total / beta, (1 + 2 * abs(log_total)) / abs(beta)
            is_accurate = size <= _CANCELLATION * abs(risk)
        for _ in range(0 if is_accurate else 3):
            shift, size = _shift(first, end, probability, logs, amounts, risk, beta)
            risk += shift
            if abs(shift) <= _CANCELLATION * abs(risk):
                break
        risks[lottery] = risk
        errors[lottery] = EPSILON * ((end - first + 6) * size + abs(risk))
    return risks, errors


@lean_kernel
def _log_sum_exp(
    first: int,
    end: int,
    probability: Floats,
    logs: Floats,
    amounts: Floats,
    dominant: float,
    beta: float,
) -> float:
    """log E exp(-beta (amount - dominant)), in which no exponent is positive."""
    total, log_rare = 0.0, -np.inf
    for outcome in range(first, end):
        exponent = -beta * (amounts[outcome] - dominant)
        if probability[outcome] > TINY:
            total += probability[outcome] * math.exp(exponent)
        else:
            log_rare = np.logaddexp(log_rare, logs[outcome] + exponent)
    if total > TINY:
        return math.log(total) if log_rare == -np.inf else np.logaddexp(math.log(total), log_rare)
    for outcome in range(first, end):  # The terms of the total underflowed.
        if probability[outcome] > TINY:
            term = math.log(probability[outcome]) - beta * (amounts[outcome] - dominant)
            log_rare = np.logaddexp(log_rare, term)
    return log_rare


@lean_kernel
def _shift(
    first: int,
    end: int,
    probability: Floats,
    logs: Floats,
    amounts: Floats,
    guess: float,
    beta: float,
) -> tuple[float, float]:
    """The risk less a guess that is near it, and the size of the terms that were rounded.

    For a small beta the digits are in how far E exp(-beta (amount - guess)) is from 1.
    """
    excess, size = 0.0, 0.0
    for outcome in range(first, end):
        chance, exponent = probability[outcome], -beta * (amounts[outcome] - guess)
        if chance <= TINY:
            chance = math.exp(logs[outcome])
            term = math.exp(logs[outcome] + exponent) - chance
        elif abs(exponent) < 1e-4:  # Four terms of the series give every digit, and are quicker.
            term = chance * exponent * (1 + exponent * (1 / 2 + exponent * (4 + exponent) / 24))
        else:
            term = chance * math.expm1(exponent)
        excess += term
        size += abs(term) + (term + chance) * min(abs(exponent), 1 / TINY)
    shift = -math.log1p(excess) / beta
    return shift, size / (abs(beta) * (1 + excess)) + abs(shift)
