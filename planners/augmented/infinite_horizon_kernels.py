"""The augmented MDP without steps: one target after another, each for all states."""

from typing import NamedTuple

import numpy as np

from planners.core.compiled import lean_kernel
from planners.model.arrays import Bools, Floats, Ints, owners_of, starts_of
from planners.model.numbers import TINY


class RowMoves(NamedTuple):
    """Row i of the table is for the target `origin + direction * i`.

    A move goes back `distance` rows. Before row 0, V is min(intercept - slope * target, if_met).
    Where rows are unevenly spaced, a move goes to row `earlier[row, distance]` instead.
    """

    origin: int
    direction: int
    intercept: Floats
    slope: float
    if_met: Floats
    pair_bonus: Floats
    move_start: Ints
    move_state: Ints
    move_probability: Floats
    move_distance: Ints
    earlier: Ints

    def keeping(self, kept: Bools, repeats: Floats) -> "RowMoves":
        """The kept moves, where each pair is drawn `repeats` times on average."""
        owner = owners_of(self.move_start)
        return self._replace(
            pair_bonus=self.pair_bonus * repeats,
            move_start=starts_of(np.bincount(owner[kept], minlength=len(repeats))),
            move_state=self.move_state[kept],
            move_probability=(self.move_probability * repeats[owner])[kept],
            move_distance=self.move_distance[kept],
        )


@lean_kernel
def _pair_value(walk: RowMoves, table: Floats, row: int, pair: int) -> float:
    value = walk.pair_bonus[pair]
    for move in range(walk.move_start[pair], walk.move_start[pair + 1]):
        distance, state = walk.move_distance[move], walk.move_state[move]
        earlier = walk.earlier[row, distance] if len(walk.earlier) else row - distance
        if earlier >= 0:
            ahead = table[earlier, state]
        else:
            target = walk.origin + walk.direction * earlier
            ahead = min(walk.intercept[state] - walk.slope * target, walk.if_met[state])
        value += walk.move_probability[move] * ahead
    return value


@lean_kernel
def fill_pairs(walk: RowMoves, table: Floats, row: int, out: Floats) -> None:
    for pair in range(len(out)):
        out[pair] = _pair_value(walk, table, row, pair)


@lean_kernel
def fill_rows(
    walk: RowMoves,
    first_row: int,
    end_row: int,
    order: Ints,
    pair_start: Ints,
    if_resting: Floats,
    favourite: Ints,
    tie: float,
    table: Floats,
    choices: np.ndarray,
) -> None:
    """Fill in the states of `order`, which puts each after those it reaches without a reward.

    A pair without moves stays put for ever. That is worth `if_resting[row]`, unless a bonus keeps
    falling. The favourite pair wins ties.
    """
    for row in range(first_row, end_row):
        for state in order:
            best, chosen = -np.inf, favourite[state]
            for pair in range(pair_start[state], pair_start[state + 1]):
                if walk.move_start[pair] < walk.move_start[pair + 1]:
                    value = _pair_value(walk, table, row, pair)
                else:
                    value = -np.inf if walk.pair_bonus[pair] else if_resting[row]
                margin = tie * abs(value)
                wins = (value + margin if pair == favourite[state] else value - margin) > best
                best, chosen = value if wins else best, pair if wins else chosen
            # A chance of missing must not underflow into certainty.
            table[row, state] = -TINY if -TINY < best < 0 else best
            choices[row, state] = chosen


@lean_kernel
def fill_padded_rows(
    first_row: int,
    end_row: int,
    farthest: int,
    tie: float,
    cells: Floats,
    choices: np.ndarray,
    states: Ints,
    pairs: np.ndarray,
    bonus: Floats,
    chance: Floats,
    back: np.ndarray,
    scratch: Floats,
    chosen: np.ndarray,
) -> None:
    """`fill_rows` where no move is free or leaves the table, so that all states go at once.

    Arrays are by turn, then move, then state, and the first turn wins ties. A move reads the cell
    `back` on from the row `farthest` earlier. `cells` is the table, flattened.
    """
    width, best, value = choices.shape[1], scratch[0], scratch[1]
    for row in range(first_row, end_row):
        recent = cells[(row - farthest) * width :]
        for turn in range(len(pairs)):
            for i in range(len(states)):
                value[i] = bonus[turn, i]
            for move in range(chance.shape[1]):
                shares, places = chance[turn, move], back[turn, move]
                for i in range(len(states)):
                    value[i] += shares[i] * recent[places[i]]
            own = pairs[turn]
            for i in range(len(states)):
                if turn == 0 or value[i] - tie * abs(value[i]) > best[i]:
                    best[i], chosen[i] = value[i], own[i]
        now, picked = cells[row * width :], choices[row]
        for i in range(len(states)):
            state = np.uint64(states[i])
            now[state], picked[state] = -TINY if -TINY < best[i] < 0 else best[i], chosen[i]
