"""Outcomes carry named signals, which stay with them in every table derived from theirs."""

import pickle

import numpy as np
import pytest

from planners import MDP, Policy
from planners.augmented.reachable_states import ReachablePart
from planners.core.chain import as_model, under
from planners.core.unroll import unroll
from planners.distributional.reachable_part import reachable_part
from planners.model.build import dynamics_from_columns
from planners.model.numbers import Numbers
from planners.policies.forms import as_policy

# State, action, next state, probability, reward. Nothing leads to state 3.
ROWS = [(0, 0, 1, 0.5, 1), (0, 0, 0, 0.5, 2), (0, 1, 1, 1, 3), (1, 0, 2, 1, 4), (1, 1, 2, 1, 5)]
ROWS += [(3, 0, 2, 1, 600)]
SIGNALS = {"cost": lambda reward: 10 * reward, "fuel": lambda reward: -(reward**2)}


def two_signals():
    """Each signal is a function of the reward, so a misplaced one shows."""
    state, action, next_state, probability, reward = map(np.array, zip(*ROWS, strict=True))
    dynamics = dynamics_from_columns(
        states=range(4),
        actions=range(2),
        state=state,
        action=action,
        next_state=next_state,
        probability=Numbers(probability),
        reward=Numbers(reward * 1.0),
        signals={name: Numbers(of(reward * 1.0)) for name, of in SIGNALS.items()},
        where=str,
    )
    return MDP._from_dynamics(dynamics, initial=0, horizon=3)


MODEL = two_signals()
FIXED = as_policy(MODEL, {0: 0, 1: 1, 3: 0})
RANDOM = as_policy(MODEL, {0: {0: 0.5, 1: 0.5}, 1: {0: 0.5, 1: 0.5}, 3: 0})
WITH_MEMORY = Policy.from_function(MODEL, lambda state, step, collected: int(collected > 1))
TABLES = {
    "built": lambda: MODEL.table,
    "pickled": lambda: pickle.loads(pickle.dumps(MODEL)).table,
    "fixed policy": lambda: under(MODEL, FIXED).table,
    "random policy": lambda: under(MODEL, RANDOM).table,
    "as a model": lambda: as_model(under(MODEL, RANDOM))[0].table,
    "unrolled": lambda: unroll(MODEL, WITH_MEMORY).process.table,
    "reached by a policy": lambda: reachable_part(MODEL, FIXED).table,
    "reached by any": lambda: ReachablePart.of(MODEL.process).process.table,
}


@pytest.mark.parametrize("name", TABLES)
def test_signals_stay_with_their_outcomes(name):
    table = TABLES[name]()
    moves = table.moves(np.arange(table.pair_count))
    assert len(moves.reward) >= 3
    found = {signal: column.tolist() for signal, column in table.signals_at(moves.outcome).items()}
    assert found == {signal: of(moves.reward).tolist() for signal, of in SIGNALS.items()}


def test_the_side_reward_is_the_signal_side():
    table = MDP.from_rows([("a", "go", "b", 1, 5, 7)]).table
    assert {name: list(column) for name, column in table.outcome_signals.items()} == {"side": [7]}
