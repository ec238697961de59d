"""A model cut down to what a policy can meet, so that nothing else sets the size of a grid."""

import contextlib
from dataclasses import replace

import numpy as np

from planners.core.chain import reachable_picks
from planners.core.graph import all_pairs, reachable
from planners.model.arrays import Bools, items_of
from planners.model.build import dynamics_from_lotteries
from planners.model.mdp import MDP
from planners.model.numbers import Numbers
from planners.policies.policy import Policy


def reachable_part(model: MDP, policy: Policy) -> MDP:
    """The model without the pairs that the policy never plays. Every state keeps its index."""
    table, dynamics = model.table, model.dynamics
    is_played = _played(model, policy)
    is_reached = reachable(table, model.process.start > 0, is_played)
    pairs = np.flatnonzero(is_played & is_reached[table.pair_state])
    if len(pairs) == 0 or (len(pairs) == table.pair_count and is_reached.all()):
        return model
    lotteries, pair_lottery = np.unique(table.pair_lottery[pairs], return_inverse=True)
    _, outcomes = items_of(table.lottery_start, lotteries)
    part = dynamics_from_lotteries(
        states=model.states,
        actions=model.actions,
        pair_state=table.pair_state[pairs],
        pair_action=table.pair_action[pairs],
        pair_reward=dynamics.sure_rewards[pairs],
        pair_lottery=pair_lottery,
        lottery_sizes=np.diff(table.lottery_start)[lotteries],
        outcome_state=table.outcome_state[outcomes],
        outcome_probability=Numbers(table.outcome_probability[outcomes]),
        outcome_reward=dynamics.further_rewards[outcomes],
        outcome_signals={name: signal[outcomes] for name, signal in dynamics.signals.items()},
    )
    final = {state: amount for state, amount in model.settings.final.items() if is_reached[state]}
    return MDP(part, replace(model.settings, final=final))


def _played(model: MDP, policy: Policy) -> Bools:
    """The pairs that the policy may play at some step."""
    if policy.steady_from == 0:
        with contextlib.suppress(ValueError):  # Following the policy names a fault that it meets.
            return np.isin(np.arange(model.table.pair_count), reachable_picks(model, policy).pairs)
    return all_pairs(model.table)
