"""Loops over convex piecewise-linear functions of the risk level, which runs from 0 to 1.

A function is a run of pieces, in rising order of slope. Each has a slope, the risk level at which
it ends, and a tag. The value at 0 is kept apart.
"""

import numpy as np

from planners.core.bellman import TIE
from planners.core.compiled import kernel, lean_kernel
from planners.model.arrays import Floats, Ints

SLOPE, END, TAG = 0, 1, 2
_LENGTH = 1  # While they are merged, pieces hold their lengths in place of their ends.


@kernel
def transfer_mass(
    lotteries: Ints,
    outcomes: tuple[Ints, Ints, Floats, Floats],
    discount: float,
    start: Ints,
    pieces: Floats,
    most_exact: int,
    most: int,
    error: float,
) -> tuple[Ints, Floats, bool]:
    """Subroutine 1 for each lottery: the number of its pieces, the pieces, and if any was pruned.

    More than `most_exact` pieces are pruned within `error`, or further until `most` are left.
    """
    lottery_start, outcome_state, probability, reward = outcomes
    counts, found = np.zeros(len(lotteries), np.int64), np.empty((64, 3))
    filled, is_pruned = 0, False
    for position, lottery in enumerate(lotteries):
        first, width = lottery_start[lottery], lottery_start[lottery + 1] - lottery_start[lottery]
        edges = np.zeros(width + 1, np.int64)
        for branch in range(width):
            state = outcome_state[first + branch]
            edges[branch + 1] = edges[branch] + start[state + 1] - start[state]
        runs = np.empty((edges[width], 2))
        for branch in range(width):
            outcome, reached = first + branch, 0.0
            for rank in range(edges[branch + 1] - edges[branch]):
                piece, place = start[outcome_state[outcome]] + rank, edges[branch] + rank
                runs[place, SLOPE] = reward[outcome] + discount * pieces[piece, SLOPE]
                runs[place, _LENGTH] = probability[outcome] * (pieces[piece, END] - reached)
                reached = pieces[piece, END]
        merged = _merge(runs, edges)
        count, allowed = len(merged), error
        limit, is_pruned = most_exact, is_pruned or count > most_exact
        while count > limit:
            count, limit = _prune(merged, count, allowed), most
            allowed = max(2 * allowed, TIE * (merged[count - 1, SLOPE] - merged[0, SLOPE]), 1e-300)
        found, size, reached = _with_room(found, filled + count), 0, 0.0
        for piece in range(count):
            reached = 1.0 if piece == count - 1 else min(reached + merged[piece, _LENGTH], 1.0)
            size = _append(found, filled, size, merged[piece, SLOPE], reached, lottery)
        counts[position], filled = size, filled + size
    return counts, found[:filled], is_pruned


@kernel
def upper_envelopes(
    states: Ints,
    pairs: tuple[Ints, Ints, Floats, Floats],
    final: Floats,
    start: Ints,
    pieces: Floats,
) -> tuple[Ints, Floats]:
    """Equation (4.3) for each state: the number of its pieces, and the pieces, tagged by pair."""
    pair_start, pair_lottery, sure, pair_base = pairs
    counts, found, filled = np.zeros(len(states), np.int64), np.empty((64, 3)), 0
    best, spare = np.empty((64, 3)), np.empty((64, 3))
    for position, state in enumerate(states):
        size, base = _append(best, 0, 0, final[state], 1.0, -1), 0.0
        for pair in range(pair_start[state], pair_start[state + 1]):
            rival = pieces[start[pair_lottery[pair]] : start[pair_lottery[pair] + 1]]
            spare = _with_room(spare, 2 * (size + len(rival)))
            if pair == pair_start[state]:
                size, base = 0, pair_base[pair]
                for piece in range(len(rival)):
                    slope = rival[piece, SLOPE] + sure[pair]
                    size = _append(spare, 0, size, slope, rival[piece, END], pair)
            else:
                size = _higher(best, base, rival, pair_base[pair], sure[pair], pair, spare)
                base = max(base, pair_base[pair])
            best, spare = spare, best
        found = _with_room(found, filled + size)
        for piece in range(size):
            for column in range(3):
                found[filled + piece, column] = best[piece, column]
        counts[position], filled = size, filled + size
    return counts, found[:filled]


@kernel
def _merge(runs: Floats, edges: Ints) -> Floats:
    """Merge sorted runs two by two, adding up the lengths of equal slopes."""
    count, merged = len(edges) - 1, np.empty_like(runs)
    while count > 1:
        filled = 0
        for run in range(0, count, 2):
            left, right, middle = edges[run], edges[run + 1], edges[run + 1]
            end, first = edges[min(run + 2, count)], filled
            while left < middle or right < end:
                is_left = right == end or (left < middle and runs[left, 0] <= runs[right, 0])
                piece = left if is_left else right
                left, right = left + is_left, right + (not is_left)
                slope = runs[piece, SLOPE]
                if filled > first and slope - merged[filled - 1, SLOPE] <= TIE * abs(slope):
                    merged[filled - 1, _LENGTH] += runs[piece, _LENGTH]
                else:
                    merged[filled, SLOPE], merged[filled, _LENGTH] = slope, runs[piece, _LENGTH]
                    filled += 1
            edges[run // 2] = first
        count = (count + 1) // 2
        edges[count], runs, merged = filled, merged, runs
    return runs[: edges[1]]


@lean_kernel
def _prune(pieces: Floats, count: int, error: float) -> int:
    """Replace stretches by their chords, which lie above them by at most `error`."""
    kept, piece = 0, 0
    while piece < count:
        least, length, rise = pieces[piece, SLOPE], pieces[piece, _LENGTH], 0.0
        area = least * length  # Summed apart: least + rise / length cancels after a rare huge loss.
        piece += 1
        while piece < count:
            spread, extra = pieces[piece, SLOPE] - least, pieces[piece, _LENGTH]
            longer, higher = length + extra, rise + spread * extra
            # The stretch lies above its first and last lines, which meet this far below the chord.
            if higher > 0 and higher * (1 - higher / (spread * longer)) > error:
                break
            area += pieces[piece, SLOPE] * extra
            length, rise, piece = longer, higher, piece + 1
        pieces[kept, SLOPE] = area / length if rise > 0 else least
        pieces[kept, _LENGTH] = length
        kept += 1
    return kept


@lean_kernel
def _higher(
    best: Floats, base: float, rival: Floats, rival_base: float, sure: float, tag: int, out: Floats
) -> int:
    """Write the maximum of `best` and `rival`, whose slopes gain `sure`. A tie goes to `best`."""
    size = mine = theirs = 0
    begin, lead, noise = 0.0, rival_base - base, TIE * (abs(base) + abs(rival_base))
    while begin < 1:
        end = min(best[mine, END], rival[theirs, END])
        slope, other, own_tag = best[mine, SLOPE], rival[theirs, SLOPE] + sure, int(best[mine, TAG])
        later = lead + (other - slope) * (end - begin)
        noise += TIE * (abs(slope) + abs(other)) * (end - begin)
        if max(lead, later) <= noise:
            size = _append(out, 0, size, slope, end, own_tag)
        elif min(lead, later) >= -noise:
            size = _append(out, 0, size, other, end, tag)
        else:
            crossing = min(begin + (end - begin) * (lead / (lead - later)), end)
            if lead > 0:
                size = _append(out, 0, size, other, crossing, tag)
                size = _append(out, 0, size, slope, end, own_tag)
            else:
                size = _append(out, 0, size, slope, crossing, own_tag)
                size = _append(out, 0, size, other, end, tag)
        mine, theirs = mine + (best[mine, END] == end), theirs + (rival[theirs, END] == end)
        begin, lead = end, later
    return size


@lean_kernel
def _append(pieces: Floats, first: int, size: int, slope: float, end: float, tag: int) -> int:
    """Add a piece to the `size` that begin at `first`. Slopes that fail to rise are pooled."""
    last = first + size - 1
    if end <= (pieces[last, END] if size else 0.0):
        return size
    while last >= first and slope - pieces[last, SLOPE] <= TIE * abs(slope):
        begin = pieces[last - 1, END] if last > first else 0.0
        share = (pieces[last, END] - begin) / (end - begin)
        if share >= 0.5:
            slope = pieces[last, SLOPE] + (1 - share) * (slope - pieces[last, SLOPE])
            tag = int(pieces[last, TAG])
        else:
            slope += share * (pieces[last, SLOPE] - slope)
        last -= 1
    pieces[last + 1, SLOPE], pieces[last + 1, END], pieces[last + 1, TAG] = slope, end, tag
    return last + 2 - first


@kernel
def _with_room(pieces: Floats, count: int) -> Floats:
    if count <= len(pieces):
        return pieces
    larger = np.empty((2 * count, 3))
    for piece in range(len(pieces)):
        for column in range(3):
            larger[piece, column] = pieces[piece, column]
    return larger
