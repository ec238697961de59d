"""The optimal strategy at every wealth, and the proof of its tail.

A window is solved under the tail's exact boundary condition. If another gamble is better just above
it, the window grows. Higher up, the gap by which a gamble trails the tail is a constant, the Perron
term, plus the other roots' terms. Like u, each gap is an average of the last few, so those terms
never carry it outside their range. Once the last few gaps are positive, the tail is locally optimal
at every higher wealth, and so optimal (Proposition 3.5). Where gambles tie in the limit, the search
ends when no gap is negative beyond rounding.
"""

from enum import Enum, auto

import numpy as np

from planners.model.arrays import Floats
from planners.model.budget import DEFAULT_MEMORY, LONG_WORK, memory_limit
from planners.solvency.methods import solve_window
from planners.solvency.walk import Walk

# Relative differences under these may be rounding: when choosing, and when improving.
DOUBT = 1e-11
_IMPROVEMENT = 1e-13
# Wealths this many powers of e below a window's top no longer feel what is played above it.
_INSULATION = 36
_DOUBLINGS = 8  # How far a near tie is followed, in the hope that it passes.


class Ending(Enum):
    """What is known of the tail. Old pickles hold these members, so they keep their names."""

    CERTIFIED = auto()  # The tail is strictly best at every higher wealth.
    SETTLED = auto()  # The tail is as good as any, up to rounding.
    OPEN = auto()  # The work ran out. Nothing is known beyond the table.


def search(walk: Walk, method: str) -> tuple[Floats, Ending]:
    """u at wealths 1, 2, ..., beyond which it follows the tail, and what is proved of the tail."""
    insulation = walk.depth + _INSULATION / float(walk.decay)
    room = min(DEFAULT_MEMORY / 3, memory_limit() / 2)  # The rest is for the windows already done.
    largest = room / (8 * walk.depth + 40 * len(walk.gambles))
    full_size = int(min(max(4 * insulation, 8 * walk.depth, 2000), largest))
    done: list[Floats] = []
    base, below, work = 0, np.zeros(walk.depth), 0.0
    size, guess = max(4 * walk.depth, 64), np.zeros(0, dtype=np.int64)
    while True:
        window = walk.window(base, below, size)
        choices = np.append(guess, window.tail_or_allowed()[len(guess) :])
        values, choices = solve_window(window, choices, method)
        values = values[: walk.depth + size]
        ending, doubtful = _follow_tail(walk, values)
        if ending is not None:
            later = walk.recurrence.extend(values, doubtful)
            return np.concatenate([*done, values[walk.depth :], later]), ending
        work += size * (3 * walk.depth * walk.rise + 100 * len(walk.payoff) + 5000)
        final = max(0, int(size - insulation)) if size >= full_size else 0
        done.append(values[walk.depth :][:final])
        if size >= full_size and (final < size / 10 or work > LONG_WORK):
            return np.concatenate(done), Ending.OPEN
        base, below, guess = base + final, values[final:][: walk.depth], choices[final:]
        size = max(size, min(full_size, max(3 * size, size + 2 * doubtful)))


def _follow_tail(walk: Walk, values: Floats) -> tuple[Ending | None, int]:
    """How the tail fares above these values (None if it is beaten), and up to where it is close."""
    others = np.arange(len(walk.gambles)) != walk.tail
    if not others.any():
        return Ending.CERTIFIED, 0
    recent, passed, doubtful, count = values[-walk.depth :], 0, 0, 2 * walk.depth
    for _ in range(_DOUBLINGS):
        ahead = np.append(recent, walk.recurrence.extend(recent, count + walk.rise))
        backups = walk.backups(ahead, np.zeros((len(others), count)))
        with np.errstate(over="ignore"):
            gaps = backups[others].min(axis=0) / ahead[walk.depth :][:count] - 1
        if gaps.min() < -_IMPROVEMENT:
            return None, passed + int(np.flatnonzero(gaps < -_IMPROVEMENT)[-1])
        if gaps.min() < DOUBT:
            doubtful = passed + int(np.flatnonzero(gaps < DOUBT)[-1]) + 1
        if gaps[-walk.depth :].min() >= DOUBT:
            return Ending.CERTIFIED, doubtful
        recent, passed, count = ahead[count:][: walk.depth], passed + count, 2 * count
    return Ending.SETTLED, 0
