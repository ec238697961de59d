"""A model under a policy of the state and the step: a process with one choice per state."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from planners.core.bellman import require_steps
from planners.model.arrays import Floats, Ints, items_of, starts_of
from planners.model.budget import require_memory
from planners.model.build import Dynamics
from planners.model.exact import exact_entries, exact_numbers, shares_of
from planners.model.indexed import IndexedMDP
from planners.model.lattice import snap
from planners.model.mdp import MDP
from planners.model.numbers import TINY, Numbers
from planners.model.table import ExactNumbers, Table
from planners.policies.forms import pairs_chosen
from planners.policies.policy import Policy
from planners.policies.tables import StochasticPolicy, TablePolicy


@dataclass(frozen=True, eq=False)
class Picks:
    """The pairs that a policy plays at one step, in order of state, with their probabilities."""

    pairs: Ints
    weights: Floats


@dataclass(frozen=True, eq=False)
class MixedMoves:
    """Lotteries that mix a policy's random actions. Each move is a pair and outcome of `table`."""

    table: Table
    lottery_start: Ints
    pair: Ints
    outcome: Ints
    action_probability: Floats

    def as_table(self, pair_start: Ints, pair_action: Ints, outcome_state: Ints) -> Table:
        """The table in which each pair has one of these lotteries."""
        table, outcome = self.table, self.outcome
        probability = self.action_probability * table.outcome_probability[outcome]
        reward = table.pair_reward[self.pair] + table.outcome_reward[outcome]
        return Table(
            pair_start=pair_start,
            pair_action=pair_action,
            pair_reward=np.zeros(len(pair_action)),
            pair_lottery=np.arange(len(pair_action)),
            lottery_start=self.lottery_start,
            outcome_state=outcome_state,
            outcome_probability=np.maximum(probability, TINY),
            outcome_reward=snap(reward, table.scale),
            outcome_signals=table.signals_at(outcome),
            scale=table.scale,
            source=self._exact_numbers,
        )

    def _exact_numbers(self) -> ExactNumbers:
        given, outcomes = exact_numbers(self.table), self.outcome.tolist()
        shares = zip(Numbers(self.action_probability).exact(), outcomes, strict=True)
        weights = [share * given.outcome_probability[outcome] for share, outcome in shares]
        moves = zip(self.pair.tolist(), outcomes, strict=True)
        return ExactNumbers(
            outcome_probability=shares_of(weights, self.lottery_start),
            pair_reward=[Fraction(0)] * (len(self.lottery_start) - 1),
            outcome_reward=[given.pair_reward[i] + given.outcome_reward[j] for i, j in moves],
        )


def is_markov(model: MDP, policy: Policy) -> bool:
    """Whether `under` can follow this policy."""
    return not policy.has_memory and (policy.steady_from == 0 or model.horizon is not None)


def under(model: MDP, policy: Policy) -> IndexedMDP:
    """The process in which the policy has made every choice. Its optimum is the policy's value."""
    process, table = model.process, model.table
    if policy.steady_from == 0:
        return replace(process, table=restricted(table, _steady_picks(model, policy)))
    assert model.horizon is not None
    require_steps(model.horizon, 16 * model.horizon * table.state_count)
    picks, states = [], np.flatnonzero(process.start)
    for step in range(model.horizon):
        picks.append(_ask(model, policy, step, states))
        states = table.next_states(picks[-1].pairs)
    return replace(process, stages=partial(_stage, table, picks))


def _stage(table: Table, picks: list[Picks], step: int) -> Table:
    return restricted(table, picks[step])


def playing(process: IndexedMDP, pairs: Ints) -> IndexedMDP:
    """The process under one pair for each state, kept to the states that it can then reach."""
    from planners.core.graph import only_pairs, reachable

    table = process.table
    pairs = pairs[reachable(table, process.start > 0, only_pairs(table, pairs)) & (pairs >= 0)]
    return replace(process, table=with_only(table, pairs))


def restricted(table: Table, picks: Picks) -> Table:
    """The table with one pair for each state that has picks. The others become terminal."""
    pairs, states = picks.pairs, table.pair_state[picks.pairs]
    is_first = np.diff(states, prepend=-1) > 0
    if is_first.all():
        return with_only(table, pairs)
    size = 100 * table.move_count(pairs)
    require_memory(size, "Following this random policy", "Give fewer actions a chance.")
    moves = table.moves(pairs)
    start = starts_of(np.bincount((np.cumsum(is_first) - 1)[moves.owner]))
    mixed = MixedMoves(table, start, pairs[moves.owner], moves.outcome, picks.weights[moves.owner])
    pair_start = starts_of(np.bincount(states[is_first], minlength=table.state_count))
    return mixed.as_table(pair_start, table.pair_action[pairs[is_first]], moves.state)


def with_only(table: Table, pairs: Ints) -> Table:
    """The table of these pairs, which are in rising order, and of just their lotteries."""
    used, lottery = np.unique(table.pair_lottery[pairs], return_inverse=True)
    owner, outcomes = items_of(table.lottery_start, used)
    return replace(
        table.keeping(pairs),
        pair_lottery=lottery,
        lottery_start=starts_of(np.bincount(owner)),
        outcome_state=table.outcome_state[outcomes],
        outcome_probability=table.outcome_probability[outcomes],
        outcome_reward=table.outcome_reward[outcomes],
        outcome_signals=table.signals_at(outcomes),
        source=partial(exact_entries, table, pairs, outcomes),
    )


def _ask(model: MDP, policy: Policy, step: int, states: Ints) -> Picks:
    states = states[~model.table.terminal[states]]
    choices = policy.choices(step, states, np.zeros(len(states)))
    pairs = pairs_chosen(model, step, states[choices.owner], choices.action)
    return Picks(pairs, choices.probability)


def _steady_picks(model: MDP, policy: Policy) -> Picks:
    table = model.table
    if isinstance(policy, TablePolicy | StochasticPolicy):
        choices = policy.choices(0, table.acting, np.zeros(len(table.acting)))
        pairs = table.find_pairs(table.acting[choices.owner], choices.action)
        if np.all(pairs >= 0):
            return Picks(pairs, choices.probability)
    return reachable_picks(model, policy)


def reachable_picks(model: MDP, policy: Policy) -> Picks:
    """What a stationary policy plays in the states that it reaches. It is asked about no others."""
    table, is_seen = model.table, model.process.start > 0
    states, found = np.flatnonzero(is_seen), list[Picks]()
    while len(states) and len(found) != model.horizon:
        found.append(_ask(model, policy, len(found), states))
        states = table.next_states(found[-1].pairs)
        states = states[~is_seen[states]]
        is_seen[states] = True
    pairs = np.concatenate([picks.pairs for picks in found])
    order = np.argsort(pairs)
    return Picks(pairs[order], np.concatenate([picks.weights for picks in found])[order])


def as_model(process: IndexedMDP) -> tuple[MDP, Policy]:
    """A process with one choice per state, as a model labelled by index and its only policy."""
    table = replace(process.table, pair_action=np.zeros(process.table.pair_count, dtype=np.int64))
    model = indexed_model(replace(process, table=table))
    return model, TablePolicy(model.states, model.actions, np.zeros(table.state_count))


def indexed_model(process: IndexedMDP) -> MDP:
    """The process as a model whose labels are its indices."""
    table = process.table

    def by_state(amounts: Floats) -> dict[np.integer, float]:
        return {state: amounts[state] for state in np.flatnonzero(amounts)}

    dynamics = Dynamics(
        states=tuple(range(table.state_count)),
        actions=tuple(range(table.pair_action.max(initial=0) + 1)),
        table=table,
        weights=Numbers(table.outcome_probability),
        sure_rewards=Numbers(table.pair_reward),
        further_rewards=Numbers(table.outcome_reward),
        signals={name: Numbers(column) for name, column in table.outcome_signals.items()},
    )
    return MDP._from_dynamics(
        dynamics,
        initial=by_state(process.start),
        horizon=process.horizon,
        discount=process.exact_discount,
        final=by_state(process.final),
        side_final=by_state(process.side_final),
    )
