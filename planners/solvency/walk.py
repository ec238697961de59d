"""A solvency game as arrays, tilted at the root of the gamble that it ends with.

With u(w) = p(w) / root**w, a gamble's backup is u(w) = sum of chance[j] root**j u(w + j).
"""

from dataclasses import dataclass

import numpy as np
from flint import ctx

from planners.model.arrays import Floats, Ints, starts_of
from planners.model.budget import require_memory
from planners.model.numbers import to_float
from planners.solvency import kernels
from planners.solvency.gambles import Gamble, largest_loss
from planners.solvency.ladder import Recurrence, longest_gain, require_span
from planners.solvency.perron import BITS, decay, exact_rate, real

# A larger factor marks a loss that rules its gamble out, and must not overflow a sum.
HUGE = 1e305


class Steps:
    """Gambles as runs of (payoff, chance). A gain above `rise` counts as certain safety."""

    def __init__(self, gambles: list[Gamble], rise: int) -> None:
        self.gambles, self.depth, self.rise = gambles, max(map(largest_loss, gambles)), max(rise, 0)
        require_span(self.depth + self.rise)
        self.start = starts_of(np.array([len(gamble) for gamble in gambles]))
        self.payoff = np.array([min(j, self.rise + 1) for gamble in gambles for j in gamble])
        self.chance = np.array([to_float(p) for gamble in gambles for p in gamble.values()])

    def pure_ladder(self, recurrence: Recurrence, decay: float) -> Floats:
        """A pure tail's row of `kernels.eliminate`, which is untilted."""
        weights = recurrence.by_distance
        rates = -decay * np.arange(1, len(weights) + 1)
        row = np.zeros(self.depth + 1)
        row[self.depth - len(weights) : self.depth] = (weights * np.exp(rates))[::-1]
        row[self.depth] = -weights @ np.expm1(rates)
        return row

    def ladders(
        self, choices: Ints, above: Floats, source: Floats, powers: Floats
    ) -> tuple[Floats, Floats]:
        """`kernels.eliminate` for a window of choices, with the row `above` beyond it."""
        rows = len(choices) + self.rise
        require_memory(8.0 * rows * self.depth, "This game", "Round its payoffs to a larger unit.")
        ladders, carried = np.empty((rows, self.depth + 1)), np.zeros(rows)
        ladders[len(choices) :] = above
        gambles = (self.start, self.payoff, self.chance)
        kernels.eliminate(*gambles, choices, source, powers, ladders, carried)
        return ladders, carried


class Walk(Steps):
    """`floors[a]` is the highest wealth at which gamble a is banned. Ruin is wealth <= 0."""

    def __init__(self, gambles: list[Gamble], floors: list[int], tail: int) -> None:
        rate = decay(gambles[tail], BITS)
        self.floors, self.tail, self.decay = np.array(floors), tail, exact_rate(rate)
        super().__init__(gambles, max(longest_gain(gamble, self.decay) for gamble in gambles))
        moves = [move for gamble in gambles for move in gamble.items()]
        with ctx.workprec(BITS):
            tilts = [(-payoff * rate).exp() for payoff in range(-self.depth, self.rise + 1)]
            weights = [real(p) * tilts[self.depth + j] if j <= self.rise else 0 for j, p in moves]
        self.weight = np.minimum(np.array(weights, dtype=float), HUGE)
        tilt = np.minimum(np.array(tilts, dtype=float), HUGE)
        self.growth, self.powers = tilt[: self.depth], tilt[self.depth :]
        self.recurrence = Recurrence.of(gambles[tail], rate)
        self.tail_ladder = self.pure_ladder(self.recurrence, float(self.decay))

    def backups(self, values: Floats, source: Floats) -> Floats:
        """Each gamble's value at each cell. `values` also spans the depth and the rise."""
        out = source.copy()
        kernels.expect(self.start, self.payoff, self.weight, values, self.depth, out)
        return out

    def window(self, base: int, below: Floats, size: int) -> "Window":
        """The wealths base + 1 to base + size. `below` holds u under them, and 0 where ruined."""
        wealth = base + 1 + np.arange(size)
        source = np.zeros((len(self.gambles), size))
        near = wealth[wealth <= self.depth]
        for action in range(len(self.gambles)):
            moves = slice(self.start[action], self.start[action + 1])
            losing = np.append(0, np.cumsum(self.chance[moves]))
            ruin = losing[np.searchsorted(self.payoff[moves], -near, side="right")]
            source[action, : len(near)] = ruin * self.growth[self.depth - near]
        source[wealth <= self.floors[:, None]] = np.inf
        return Window(self, below, source)


@dataclass(frozen=True, eq=False)
class Window:
    """The paper's finite model: u = min over gambles of source + backup, under the pure tail.

    Arrays of values run from `depth` below the window to `rise` above it.
    """

    walk: Walk
    below: Floats
    source: Floats

    @property
    def size(self) -> int:
        return self.source.shape[1]

    def inside(self, values: Floats) -> Floats:
        return values[self.walk.depth :][: self.size]

    def evaluate(self, choices: Ints) -> Floats:
        walk = self.walk
        # The top of the window plays the tail, whose ladders are known.
        changes = np.flatnonzero((choices != walk.tail) | (self.source[walk.tail] != 0))
        count = max(walk.depth, int(changes.max(initial=0)) + 1)
        source = self.source[choices[:count], np.arange(count)]
        ladders, carried = walk.ladders(choices[:count], walk.tail_ladder, source, walk.powers)
        values = np.append(self.below, np.empty(count))
        kernels.climb(ladders, walk.growth, carried, values)
        return np.append(values, walk.recurrence.extend(values, self.size + walk.rise - count))

    def backups(self, values: Floats) -> Floats:
        return self.walk.backups(values, self.source)

    def tail_or_allowed(self) -> Ints:
        """The tail wherever it is allowed, and elsewhere the gamble that is allowed soonest."""
        walk = self.walk
        return np.where(np.isfinite(self.source[walk.tail]), walk.tail, walk.floors.argmin())
