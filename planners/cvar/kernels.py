"""A risk measure of every lottery. `amounts` holds what each outcome is worth."""

import math

import numpy as np

from planners.core.compiled import kernel
from planners.model.arrays import Floats, Ints


@kernel
def lottery_entropics(start: Ints, probability: Floats, amounts: Floats, beta: float) -> Floats:
    """Each is measured from the amount that dominates it, so that nothing overflows."""
    result = np.empty(len(start) - 1)
    for lottery in range(len(result)):
        first, end = start[lottery], start[lottery + 1]
        least, most, mean = np.inf, -np.inf, 0.0
        for outcome in range(first, end):
            least, most = min(least, amounts[outcome]), max(most, amounts[outcome])
            mean += probability[outcome] * amounts[outcome]
        anchor = least if beta > 0 else most
        if least == most or math.isinf(anchor):
            result[lottery] = anchor
        elif abs(beta) * (most - least) < 1e-17:
            result[lottery] = mean
        else:
            # For a small beta the digits are in how far the expectation falls short of 1.
            short, total = 0.0, 0.0
            for outcome in range(first, end):
                short += probability[outcome] * math.expm1(-beta * (amounts[outcome] - anchor))
            if short <= -0.5:
                for outcome in range(first, end):
                    total += probability[outcome] * math.exp(-beta * (amounts[outcome] - anchor))
            result[lottery] = anchor - (math.log(total) if total else math.log1p(short)) / beta
    return result
