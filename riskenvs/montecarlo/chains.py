"""A policy with memory as a chain, where building one is worth the time."""

from planners import MDP, Policy
from planners.internal import SURVEY_MOVES, Chain, TooLargeError, unroll

_LEAST_MOVES, _MOVES_PER_EPISODE = SURVEY_MOVES // 20, 2


def chain_if_small(model: MDP, policy: Policy, episodes: int) -> Chain | None:
    moves = min(SURVEY_MOVES, max(_LEAST_MOVES, _MOVES_PER_EPISODE * episodes))
    try:
        return unroll(model, policy, moves)
    except TooLargeError:
        return None
