"""The myopic optimum of Levitt and Ben-Israel's Theorem 2.1.

Suppose that the next state depends on the action alone, and that every reward is K(action,
outcome) + L(state), where L is also the final reward. Then a step with action a adds

    G(a) = discount * S(K / discount + L(next state))

to L(state), and the maximiser of G is best at every step, if it is always available.
"""

from dataclasses import dataclass

import numpy as np

from planners.certainty.recursion import certainty_backup
from planners.core.bellman import TIE, best_pairs
from planners.model.arguments import checked_model
from planners.model.arrays import EPSILON, Floats, Ints
from planners.model.budget import refuses_if_out_of_memory
from planners.model.errors import ModelError
from planners.model.indexed import IndexedMDP
from planners.model.labels import Label
from planners.model.mdp import MDP
from planners.model.numbers import Number, named_fraction, to_float
from planners.model.table import Table

_ROUNDING = 1e-12


@dataclass(frozen=True, kw_only=True)
class Myopic:
    """The result of `myopic`: what one step with each action adds to the certainty equivalent.

    Attributes
    ----------
    gains : dict
        The one-step gain of each action, by its label. This is G in Theorem 2.1 of Levitt and
        Ben-Israel.
    action : label
        The first action with the largest gain.

    Examples
    --------
    >>> from planners import MDP, myopic
    >>> myopic(MDP.from_rows([(0, "rest", 0, 1, 1), (0, "work", 0, 1, 3)], horizon=5), 0.1)
    Myopic(gains={'rest': 1.0, 'work': 3.0}, action='work')
    """

    gains: dict[Label, float]
    action: Label


@refuses_if_out_of_memory
def myopic(model: MDP, beta: Number) -> Myopic:
    """Find each action's one-step gain in the certainty equivalent, and the best action.

    The model must have the myopic form: the next state depends on the action alone, and every
    reward is a part for the action and its outcome plus a part for the state. To learn whether
    always playing the best action is optimal, use
    `solve(model, CertaintyEquivalent(beta), method="myopic")`.

    Parameters
    ----------
    model : MDP
        A model of the myopic form, without terminal states. If it has a horizon, each state's
        final reward must be that state's part of the rewards.
    beta : number
        The risk aversion in the certainty equivalent E X - beta Var X / 2.

    Returns
    -------
    Myopic
        The gain of each action, and the action with the largest.

    Raises
    ------
    ModelError
        If the model does not have the myopic form. The message names the condition that fails.
    ValueError
        If `beta` is not a finite number.

    Examples
    --------
    >>> from planners import MDP, myopic
    >>> rows = [(0, "safe", 0, 1, 4), (0, "bet", 0, 0.5, 0), (0, "bet", 0, 0.5, 10)]
    >>> myopic(MDP.from_rows(rows, horizon=5), 0.1).gains
    {'safe': 4.0, 'bet': 3.75}
    """
    gains = myopic_gains(checked_model(model).process, to_float(named_fraction("beta", beta)))
    used = np.flatnonzero(gains > -np.inf)
    return Myopic(
        gains={model.actions[action]: float(gains[action]) for action in used},
        action=model.actions[_maximisers(gains)[0]],
    )


def myopic_gains(process: IndexedMDP, beta: float) -> Floats:
    """G by action index."""
    table, discount = process.table, process.discount
    if table.terminal.any():
        raise _unmet("every state to have an action, and this model has a terminal state")
    if discount == 0 and beta:
        raise _unmet("a discount above 0")
    actions, first = np.unique(table.pair_action, return_index=True)
    example = first[np.searchsorted(actions, table.pair_action)]
    _require_same_lotteries(table, example)
    worth = _state_part(table)
    if not _is_separable(table, worth, example):
        raise _unmet("each reward to be a part for the action plus a part for the state")
    if process.horizon is not None:
        worth = process.final
        if not _is_separable(table, worth, example):
            raise _unmet("the final reward of each state to equal that state's part of the rewards")
    pair_values, _ = certainty_backup(table, worth, beta, discount)
    gains = np.full(actions.max() + 1, -np.inf)
    gains[actions] = (pair_values - worth[table.pair_state])[first]
    return gains


def myopic_pairs(process: IndexedMDP, gains: Floats) -> Ints:
    """Each state's pair: a maximiser of G that stays available, or else the best on offer."""
    table, fault = process.table, ""
    states = np.arange(table.state_count)
    for action in _maximisers(gains):
        pairs = table.find_pairs(states, np.full(len(states), action))
        if np.any(pairs[process.start > 0] < 0):
            fault = "the best action to be available in the first state"
        elif process.horizon != 1 and np.any(pairs[table.moves(pairs[pairs >= 0][:1]).state] < 0):
            fault = "the best action to be available in every state that it can lead to"
        else:
            _, on_offer = best_pairs(table, gains[table.pair_action], process.final)
            return np.where(pairs < 0, on_offer, pairs)
    raise _unmet(fault)


def _maximisers(gains: Floats) -> Ints:
    return np.flatnonzero(gains >= gains.max() - TIE * abs(gains.max()))


def _unmet(condition: str) -> ModelError:
    return ModelError(f"The myopic rule needs {condition}. Use solve's default method.")


def _require_same_lotteries(table: Table, example: Ints) -> None:
    """Each pair must draw as its action's example does, up to a sure reward."""
    differs = np.flatnonzero(table.pair_lottery != table.pair_lottery[example])
    keys = table.pair_action[differs] * table.lottery_count + table.pair_lottery[differs]
    for pair in differs[np.unique(keys, return_index=True)[1]]:
        one, other = _sorted_outcomes(table, pair), _sorted_outcomes(table, example[pair])
        chances = [
            np.bincount(own[0].astype(int), own[2], table.state_count) for own in (one, other)
        ]
        if not np.allclose(chances[0], chances[1], rtol=_ROUNDING, atol=0):
            raise _unmet("the next state to depend on the action alone")
        size = _ROUNDING * np.abs(table.reward_range).max()
        if one.shape != other.shape or not np.allclose(one, other, rtol=_ROUNDING, atol=size):
            raise _unmet("the random part of each reward to depend on the action alone")


def _sorted_outcomes(table: Table, pair: int) -> Floats:
    """Rows of next states, rewards above the least, and probabilities, with repeats merged."""
    moves = table.moves(np.array([pair]))
    outcomes = np.array([moves.state, moves.reward - moves.reward.min()])
    distinct, index = np.unique(outcomes, axis=1, return_inverse=True)
    return np.vstack([distinct, np.bincount(index.ravel(), moves.probability)])


def _state_part(table: Table) -> Floats:
    """L, if rewards split at all: passed between states through the actions that they share."""
    reward, state, action = table.mean_reward, table.pair_state, table.pair_action
    worth, own = np.full(table.state_count, np.nan), np.full(action.max() + 1, np.nan)
    while (unknown := np.isnan(worth)).any():
        links = unknown[state] & ~np.isnan(own[action])
        if links.any():
            worth[state[links]] = (reward - own[action])[links]
        else:
            worth[unknown.argmax()] = 0
        links = ~np.isnan(worth[state]) & np.isnan(own[action])
        own[action[links]] = (reward - worth[state])[links]
    return worth


def _is_separable(table: Table, worth: Floats, example: Ints) -> bool:
    own = table.mean_reward - worth[table.pair_state]
    size = np.abs(table.mean_reward).max() + np.abs(worth).max()
    return bool(np.all(np.abs(own - own[example]) <= 64 * EPSILON * size))
