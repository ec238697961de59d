"""Where a repeated gamble first takes the wealth below its start (the paper's Appendix A).

If that is j lower with probability alpha[j], then p(w) = sum of alpha[j] p(w - j). With the like
probabilities h[k] of first being k >= 0 higher, they are the least solution of Wiener and Hopf's

    alpha[j] = q[-j] + sum over k of h[k] alpha[j + k]
    h[k] = q[k] + sum over j of alpha[j] h[k + j]

Everything is *tilted*: multiplied by root**payoff. Then alpha sums to 1, and u(w) = p(w) / root**w
is an average of the values below it, so it neither underflows nor leaves their range.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb, arb_poly, ctx
from scipy.linalg import lu_factor, lu_solve, toeplitz

from planners.model.arrays import Floats
from planners.model.errors import TooLargeError
from planners.solvency import kernels
from planners.solvency.gambles import Gamble, divisor, drift, largest_loss
from planners.solvency.perron import real

WIDEST_SPAN = 5000
# A gain is left out where it makes ruin this many powers of e less likely.
NEGLIGIBLE_DECAY = 700


def longest_gain(gamble: Gamble, decay: Any) -> int:
    """The largest payoff that floats can tell from certain safety."""
    return max([0, *(payoff for payoff in gamble if payoff * float(decay) < NEGLIGIBLE_DECAY)])


def require_span(span: int) -> None:
    if span > WIDEST_SPAN:
        raise TooLargeError(
            f"The payoffs span {span:,} units of wealth, and the limit is {WIDEST_SPAN:,}. "
            "Round them to a larger unit."
        )


def tilted_ladder(gamble: Gamble, decay: Any, bits: int) -> list[Any]:
    """The tilted alpha[1], alpha[2], ... in steps of the gamble's divisor, good to about `bits`.

    Newton's method rises to the least solution. Its residuals are FLINT's, and its steps floats.
    """
    unit = divisor([gamble])
    down, up = largest_loss(gamble) // unit, longest_gain(gamble, decay) // unit + 1
    require_span(down + up - 1)
    if down == 1:
        return [arb(1)]
    is_fair = drift(gamble) == 0
    with ctx.workprec(bits + 64):
        weights = [arb(0)] * (down + up)
        for payoff, chance in gamble.items():
            if payoff // unit < up:
                weights[payoff // unit + down] = (real(chance) * (-payoff * decay).exp()).mid()
        # Entry i is the coefficient of payoff i - down: alpha[down], ..., alpha[1], h[0], ...
        ladder, factors, size = [arb(0)] * (down + up), None, arb(1)
        for _ in range(200 + bits // 4):
            product = arb_poly(ladder[:down]) * arb_poly(ladder[down:])
            errors = [(weights[i] + product[i] - ladder[i]).mid() for i in range(down + up)]
            if is_fair:
                # Without drift the solution is a double root. That h sums to 1 makes it simple.
                errors[down] = (arb(1) - sum(ladder[down:])).mid() if size < 1e-6 else errors[down]
            earlier, size = size, max(abs(error) for error in errors)
            if size < arb(2) ** -bits:
                total = sum(ladder[:down])
                return [(chance / total).mid() for chance in ladder[down - 1 :: -1]]
            if factors is None or size > earlier * 1e-4:
                jacobian = _jacobian(np.array(ladder, dtype=float), down)
                if is_fair and earlier < 1e-6:
                    jacobian[down] = np.arange(down + up) >= down
                factors = lu_factor(jacobian)
            step = lu_solve(factors, np.array([error / size for error in errors], dtype=float))
            ladder = [
                (old + size * new).mid() for old, new in zip(ladder, step.tolist(), strict=True)
            ]
    raise ValueError("A gamble's drift is too close to 0 to solve for. Make it 0, or larger.")


def _jacobian(ladder: Floats, down: int) -> Floats:
    alpha, rises = ladder[:down], ladder[down:]
    by_alpha = toeplitz(np.pad(rises, (0, down)), np.zeros(down))
    by_rises = toeplitz(np.pad(alpha, (0, len(rises))), np.zeros(len(rises)))
    return np.eye(len(ladder)) - np.hstack([by_alpha, by_rises])


@dataclass(frozen=True, eq=False)
class Recurrence:
    """u(w) = sum of weights[j - 1] u(w - j * stride): an average, one for each residue class."""

    weights: Floats
    stride: int

    @classmethod
    def of(cls, gamble: Gamble, decay: Any) -> "Recurrence":
        # The values averaged can differ by root**loss, so small weights need that many more bits.
        bits = 128 + int(2 * largest_loss(gamble) * float(decay))
        weights = np.array(tilted_ladder(gamble, decay, bits), dtype=float)
        return cls(np.maximum(weights, 0), divisor([gamble]))

    @property
    def depth(self) -> int:
        return len(self.weights) * self.stride

    @cached_property
    def by_distance(self) -> Floats:
        """The weight of u(w - 1), u(w - 2), ... down to the depth."""
        weights = np.zeros(self.depth)
        weights[self.stride - 1 :: self.stride] = self.weights
        return weights

    def extend(self, values: Floats, count: int) -> Floats:
        """The next `count` values after these."""
        both = np.append(values[-self.depth :], np.empty(count))
        kernels.continue_averages(self.weights[::-1].copy(), self.stride, both)
        return both[self.depth :]

    def mixture(self, steps: int) -> Floats:
        """The weights of a class's last values, oldest first, in its value `steps` later."""
        size = len(self.weights)
        power = np.eye(1, size)[0]
        for bit in f"{steps + size - 1:b}":
            product = np.zeros(2 * size)
            product[int(bit) :][: 2 * size - 1] = np.convolve(power, power)
            power = product[:size] + product[size:] @ self._later
            power /= power.sum()  # Otherwise each squaring would double the rounding error.
        return power

    @cached_property
    def _later(self) -> Floats:
        """Row i: the weights of the last values in the one that comes i + 1 later."""
        rows = [self.weights[::-1]]
        for _ in self.weights[1:]:
            rows.append(np.append(0, rows[-1][:-1]) + rows[-1][-1] * rows[0])
        return np.array(rows)
