"""A return's distribution by following every distinct (state, memory, return so far).

This is exact for any policy and any rewards, as long as few histories differ.
"""

from itertools import count

import numpy as np

from planners.core.unroll import branch, distinct_rows
from planners.lattice.atoms import Atoms
from planners.model.arrays import Floats, Ints
from planners.model.budget import memory_limit
from planners.model.errors import TooLargeError
from planners.model.extremes import remaining_range
from planners.model.mdp import MDP
from planners.model.numbers import TINY
from planners.model.policy import Policy
from planners.model.scale import snap

_BYTES_PER_MOVE = 300
_OVERHEAD = 1000  # The fixed cost of a step, in moves.
_NEGLIGIBLE = 1e-16


def follow_histories(
    model: MDP, policy: Policy, most_moves: float, most_missing: float, may_stop: bool = False
) -> Atoms:
    """Past `most_moves` this raises TooLargeError, or if it `may_stop`, bounds what is left."""
    process, table = model.process, model.table
    scale, room = process.return_scale, memory_limit() / _BYTES_PER_MOVE
    states = np.flatnonzero(process.start)
    memories, mass = policy.first_memories(states), process.start[states]
    collected, returns, masses = np.zeros(len(states)), [], []
    for step in count():
        weight = process.discount**step
        ends = table.terminal[states] | (step == process.horizon) | (weight == 0)
        returns.append(snap(collected[ends] + weight * process.final[states[ends]], scale))
        masses.append(mass[ends])
        states, memories = states[~ends], memories[~ends]
        collected, mass = collected[~ends], mass[~ends]
        if len(states) == 0 or (
            process.horizon is None
            and (weight < _NEGLIGIBLE or (process.is_endless and mass.sum() <= most_missing))
        ):
            break
        try:
            moves = branch(model, policy, step, states, memories, min(most_moves, room))
        except TooLargeError:
            if not may_stop:
                raise
            break
        most_moves -= len(moves.owner) + _OVERHEAD
        collected = snap(collected[moves.owner] + weight * moves.reward, scale)
        first, place = distinct_rows(moves.state, moves.memory, _identity(collected, scale))
        mass = np.maximum(np.bincount(place, mass[moves.owner] * moves.probability), TINY)
        states, memories, collected = moves.state[first], moves.memory[first], collected[first]

    values = np.concatenate(returns)
    first, place = distinct_rows(_identity(values, scale))
    totals = np.bincount(place, np.concatenate(masses)).astype(float)
    atoms = Atoms.certain(values[first], totals, bool(scale))
    if len(states) == 0:
        return atoms
    worst, best = remaining_range(process, process.horizon and process.horizon - step)
    low, high = collected + weight * worst[states], collected + weight * best[states]
    middle = collected if process.is_endless else (low + high) / 2
    return atoms.with_rest(low, middle, high, mass, is_cut=process.is_endless)


def _identity(amounts: Floats, scale: int) -> Floats | Ints:
    """Equal for one sum taken in different orders, which off a lattice differ in the last bits."""
    return amounts if scale else ((amounts + 0.0).view(np.int64) + 4) >> 3
