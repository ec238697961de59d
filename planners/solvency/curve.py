"""The logarithm of a ruin probability at any wealth: a table, and then a pure tail."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from planners.model.arrays import Floats, Ints
from planners.solvency import kernels
from planners.solvency.gambles import Gamble, largest_loss
from planners.solvency.ladder import NEGLIGIBLE_DECAY, Recurrence
from planners.solvency.perron import BITS, decay, exact_rate
from planners.solvency.walk import Steps


@dataclass(frozen=True, eq=False)
class Curve:
    """`logs` holds log(p(w) / root**w) from wealth 1. Without a recurrence, p is 0 beyond."""

    logs: Floats
    rate: Fraction  # -log(root), to more digits than a float's, since wealth multiplies it.
    recurrence: Recurrence | None

    def log_ruin(self, wealth: int) -> float:
        return min(0.0, self.log_tilted(wealth) - float(wealth * self.rate))

    def log_tilted(self, wealth: int) -> float:
        if wealth <= len(self.logs):
            return float(self.logs[wealth - 1])
        if self.recurrence is None:
            return -math.inf
        stride = self.recurrence.stride
        steps, residue = divmod(wealth - len(self.logs) - 1, stride)
        recent = self.logs[-self.recurrence.depth :][residue::stride]
        top = float(recent.max())
        if top == -math.inf:
            return top
        share = float(self.recurrence.mixture(steps + 1) @ np.exp(recent - top))
        return top + math.log(share) if share else -math.inf


def follow(gambles: list[Gamble], choices: Ints) -> Curve:
    """The curve of playing `choices` at wealths 1, 2, ... and the last of them for ever."""
    tail = gambles[choices[-1]]
    if largest_loss(tail) == 0:
        steps = Steps(gambles, rise=min(len(choices), max(max(gamble) for gamble in gambles)))
        never_falls = np.eye(1, steps.depth + 1, steps.depth)[0]
        return Curve(_logs(steps, choices, never_falls), Fraction(0), None)
    rate = decay(tail, BITS)
    recurrence = Recurrence.of(tail, rate)
    # A gain is safety only if it clears the choices, which may be far riskier than the tail.
    reach = len(choices) + (NEGLIGIBLE_DECAY / float(rate) if float(rate) else math.inf)
    steps = Steps(gambles, rise=max([0, *(j for gamble in gambles for j in gamble if j < reach)]))
    choices = np.append(choices, np.full(steps.depth, choices[-1]))
    logs = _logs(steps, choices, steps.pure_ladder(recurrence, float(rate)))
    return Curve(logs + float(rate) * np.arange(1, len(logs) + 1), exact_rate(rate), recurrence)


def _logs(steps: Steps, choices: Ints, above: Floats) -> Floats:
    depth, no_source = steps.depth, np.zeros(len(choices))
    ladders = steps.ladders(choices, above, no_source, np.zeros(steps.rise + 1))[0][: len(choices)]
    mantissa, exponent = np.ones(depth + len(ladders)), np.zeros(depth + len(ladders), np.int64)
    kernels.climb_untilted(ladders, mantissa, exponent)
    with np.errstate(divide="ignore"):
        return (np.log(mantissa) + math.log(2) * exponent)[depth:]
