"""The best gambles where floats cannot tell them apart.

u is held in long integers. Each round measures exactly how far it is from solving the optimality
equation, and solves for the correction in floats, which gains about twelve digits. The gap between
two gambles can shrink geometrically with wealth, so rounds go on for as long as they decide
something.
"""

from typing import Any

import numpy as np
from flint import ctx, fmpz_poly

from planners.model.arrays import Bools, Floats
from planners.solvency.ladder import tilted_ladder
from planners.solvency.methods import policy_iteration
from planners.solvency.perron import decay, real
from planners.solvency.walk import Walk, Window

_FIRST_BITS = 640
_SPARE_BITS = 128
# Gambles tie if this many more bits separate none that were still tied.
_PATIENCE_BITS = 256
_SAFETY = 1e6


class _Equations:
    """The tilted backups in fixed point, with `bits` binary places."""

    def __init__(self, walk: Walk, bits: int) -> None:
        self.walk, self.bits = walk, bits
        tail = walk.gambles[walk.tail]
        rate = decay(tail, bits + 64)
        with ctx.workprec(bits + 128):
            tilts = {j: (-j * rate).exp() for j in range(-walk.depth, walk.rise + 1)}
            self.moves = [
                {j: self._fixed(real(p) * tilts[j]) for j, p in gamble.items() if j <= walk.rise}
                for gamble in walk.gambles
            ]
            self.ruined = [self._fixed(1 / tilts[wealth]) for wealth in range(1 - walk.depth, 1)]
            self.ladder = np.array(
                [self._fixed(p) for p in tilted_ladder(tail, rate, bits)], dtype=object
            )

    def _fixed(self, number: Any) -> int:
        mantissa, exponent = number.mid().man_exp()
        shift = int(exponent) + self.bits
        return int(mantissa) << shift if shift >= 0 else int(mantissa) >> -shift

    def complete(self, values: np.ndarray) -> np.ndarray:
        """The values of a window, with ruin below them and the tail above."""
        walk, stride = self.walk, self.walk.recurrence.stride
        full = np.concatenate(
            [np.array(self.ruined, dtype=object), values, np.zeros(walk.rise, object)]
        )
        for cell in range(len(full) - walk.rise, len(full)):
            full[cell] = (
                self.ladder @ full[cell - stride :: -stride][: len(self.ladder)] >> self.bits
            )
        return full

    def backups(self, full: np.ndarray) -> np.ndarray:
        walk = self.walk
        count, rows = len(full) - walk.depth - walk.rise, []
        for moves in self.moves:
            if len(moves) <= 16:
                terms = (weight * full[walk.depth + j :][:count] for j, weight in moves.items())
                rows.append(sum(terms, np.zeros(count, dtype=object)))
            else:
                weights = [moves.get(j, 0) for j in range(walk.rise, -walk.depth - 1, -1)]
                product = fmpz_poly(full.tolist()) * fmpz_poly(weights)
                rows.append([int(product[len(weights) - 1 + cell]) for cell in range(count)])
        return np.array(rows, dtype=object) >> self.bits


def decide(walk: Walk, values: Floats, count: int) -> Bools:
    """By gamble and wealth up to `count`: whether it is best. `values` is u in floats."""
    equations = _Equations(walk, _FIRST_BITS + max(0, -int(np.log2(values.min()))))
    exact = _shifted(values, equations.bits)
    is_banned = np.arange(1, len(values) + 1) <= walk.floors[:, None]
    contenders, progress_at = np.inf, 0
    while True:
        full = equations.complete(exact)
        excess = equations.backups(full) - exact
        excess[is_banned] = 1 << (equations.bits + 2000)
        scale = max(int(np.abs(excess.min(axis=0)).max()).bit_length(), 32)
        source = np.where(is_banned, np.inf, _floats(excess, scale))
        window = Window(walk, np.zeros(walk.depth), source)
        correction, _ = policy_iteration(window, source.argmin(axis=0), noise=1e-13)
        error = _SAFETY * max(1.0, float(np.abs(correction).max())) / min(1.0, values.min())
        is_best = (source <= source.min(axis=0) + error)[:, :count]
        known_bits = equations.bits - scale - int(np.log2(error))
        if is_best.sum() < contenders:
            contenders, progress_at = is_best.sum(), known_bits
        if (contenders == count and known_bits > 150) or known_bits > progress_at + _PATIENCE_BITS:
            break
        exact = exact + _shifted(window.inside(correction), scale)
        if scale < _SPARE_BITS:
            exact, equations = exact << equations.bits, _Equations(walk, 2 * equations.bits)
    return is_best


def _shifted(values: Floats, bits: int) -> np.ndarray:
    """values * 2**bits, as integers."""
    ratios = map(float.as_integer_ratio, values.tolist())
    return np.array([(above << bits) // below for above, below in ratios], dtype=object)


def _floats(values: np.ndarray, bits: int) -> Floats:
    """values / 2**bits. Those far too large to matter are capped."""
    return (np.minimum(values, 1 << (bits + 800)) / (1 << bits)).astype(float)
