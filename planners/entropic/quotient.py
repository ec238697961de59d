"""An undiscounted model with its free end components collapsed.

An end component is free if each reward in it is the fall of a potential, as when all are 0, or
when what is bought can be sold again at the same price. Play moves about in it at no cost and no
risk, so its inner pairs would uphold any value. It becomes one state, which has all the ways out.
Where play can stay for ever unpaid, stopping is one more way out.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from planners.core.bellman import final_values
from planners.core.expected_return import resting_places
from planners.core.graph import EndComponents, all_pairs, approach, end_components, reach_surely
from planners.core.policy_iteration import policy_iteration, stay_where_stopped
from planners.model.arrays import Bools, Floats, Ints, items_of, starts_of
from planners.model.exact import exact_final, exact_numbers
from planners.model.indexed import IndexedMDP
from planners.model.table import ExactNumbers, Table


@dataclass(frozen=True, kw_only=True, eq=False)
class Bounds:
    """By state of a quotient. The pairs achieve `lower`."""

    lower: Floats
    upper: Floats
    pairs: Ints


class Quotient:
    """The `live` states, which no pair leaves. One state stands for each free end component.

    States keep their numbers, and a last one is added, which is terminal and means stopping.
    """

    def __init__(self, process: IndexedMDP, live: Bools) -> None:
        self._process, whole = process, process.table
        count, is_live = whole.state_count, live[whole.pair_state]
        rests = resting_places(whole)
        self._rests = EndComponents(
            component=np.where(live, rests.component, -1), inside=rests.inside & is_live
        )
        self._free, self._potential = _free_components(whole, is_live, self._rests)
        self._offset = np.zeros(count)
        self._offset[list(self._potential)] = [float(x) for x in self._potential.values()]
        self._node, members = np.arange(count), np.flatnonzero(self._free.members)
        _, first, group = np.unique(
            self._free.component[members], return_index=True, return_inverse=True
        )
        self._node[members] = members[first][group]

        resting = np.flatnonzero(self._rests.inside)
        _, first = np.unique(rests.component[whole.pair_state[resting]], return_index=True)
        pairs = np.append(resting[first], np.flatnonzero(is_live & ~self._free.inside))
        self._origin = pairs[np.argsort(self._node[whole.pair_state[pairs]], kind="stable")]
        self._stops = self._rests.inside[self._origin]
        self.table, self.largest_size = self._collapsed(), process.largest_size
        self.final = np.append(final_values(process), 0.0)
        # In a component with no way out, and no rest, the total has no limit.
        self.final[members[self.table.terminal[self._node[members]]]] = -np.inf

    def values_of_states(self, values: Floats) -> Floats:
        return values[self._node] + self._offset

    def values_of_nodes(self, values: Floats) -> Floats:
        return np.append(values - self._offset, 0.0)

    def pairs_of_states(self, pairs: Ints) -> Ints:
        """The model's pairs. In a free component they head for the way out that was chosen."""
        whole, chosen = self._process.table, pairs[pairs >= 0]
        states = whole.pair_state[self._origin[chosen]]
        is_exit = np.zeros(whole.state_count, dtype=bool)
        is_exit[states] = True
        _, steered = approach(whole, is_exit, self._free.inside)
        steered[states] = np.where(self._stops[chosen], -1, self._origin[chosen])
        return stay_where_stopped(whole, steered, self._rests)

    def known_values(self, beta: float) -> Floats:
        """The values that the graph alone decides. The others are NaN."""
        return (self._known_if_averse if beta > 0 else self._known_if_seeking).copy()

    def with_divergent(self, known: Floats, states: Bools, beta: float) -> Floats:
        """The known values, given that E exp(-beta return) is infinite at these states."""
        if beta > 0:
            return self._without_unending(np.where(states, -np.inf, known))
        is_open = np.isnan(known)[self.table.pair_state]
        return np.where(approach(self.table, states, is_open)[0], np.inf, known)

    @cached_property
    def exact(self) -> ExactNumbers:
        whole, potential = self._process.table, self._potential
        given, zero = exact_numbers(whole), Fraction(0)
        sure = [given.pair_reward[pair] for pair in self._origin.tolist()]
        for pair in np.flatnonzero(self._stops):
            sure[pair] = zero
        further = given.outcome_reward
        if potential:
            origins, ends = whole.pair_state[self._origin].tolist(), whole.outcome_state.tolist()
            sure = [x - potential.get(state, 0) for x, state in zip(sure, origins, strict=True)]
            further = [x + potential.get(end, 0) for x, end in zip(further, ends, strict=True)]
        return ExactNumbers(
            outcome_probability=[*given.outcome_probability, Fraction(1)],
            pair_reward=sure,
            outcome_reward=[*further, zero],
        )

    @cached_property
    def exact_final(self) -> list[Fraction]:
        given = exact_final(self._process)
        return [given[state] if final else Fraction(0) for state, final in enumerate(self.final)]

    @cached_property
    def _known_if_averse(self) -> Floats:
        return self._without_unending(np.where(self.table.terminal, self.final, np.nan))

    @cached_property
    def _known_if_seeking(self) -> Floats:
        table = self.table
        can_end, _ = approach(table, table.terminal & np.isfinite(self.final), all_pairs(table))
        return np.where(table.terminal, self.final, np.where(can_end, np.nan, -np.inf))

    def _without_unending(self, known: Floats) -> Floats:
        is_open = np.isnan(known)[self.table.pair_state]
        return np.where(reach_surely(self.table, np.isfinite(known), is_open)[0], known, -np.inf)

    def _collapsed(self) -> Table:
        whole, origin = self._process.table, self._origin
        sure = np.where(self._stops, 0.0, whole.pair_reward[origin])
        further = np.append(whole.outcome_reward, 0.0)
        if self._potential:
            sure = np.array(self.exact.pair_reward, dtype=float)
            further = np.array(self.exact.outcome_reward, dtype=float)
        nodes = self._node[whole.pair_state[origin]]
        return Table(
            pair_start=starts_of(np.bincount(nodes, minlength=whole.state_count + 1)),
            pair_action=whole.pair_action[origin],
            pair_reward=sure,
            pair_lottery=np.where(self._stops, whole.lottery_count, whole.pair_lottery[origin]),
            lottery_start=np.append(whole.lottery_start, whole.lottery_start[-1] + 1),
            outcome_state=np.append(self._node[whole.outcome_state], whole.state_count),
            outcome_probability=np.append(whole.outcome_probability, 1.0),
            outcome_reward=further,
            scale=whole.scale,
            source=lambda: self.exact,
        )


def _free_components(
    table: Table, allowed: Bools, rests: EndComponents
) -> tuple[EndComponents, dict[int, Fraction]]:
    """Floats propose components whose rewards have both signs, and fractions confirm them."""
    least, greatest = table.reward_range
    if not (np.any(least[allowed] < 0) and np.any(greatest[allowed] > 0)):
        return rests, {}
    cycles, count = end_components(table, allowed).inside.copy(), table.state_count
    if not (np.any(least[cycles] < 0) and np.any(greatest[cycles] > 0)):
        return rests, {}
    # No cycle gains, so these best means of play that may stop anywhere are such a potential.
    means, _ = policy_iteration(
        table, table.mean_reward, np.zeros(count), np.full(count, -1), cycles, can_cycle=True
    )
    ahead, own = table.outcome_reward + means[table.outcome_state], means[table.pair_state]
    size = np.abs(own) + np.abs(table.pair_reward) + np.maximum(-least, greatest)
    for reduce in (np.minimum, np.maximum):
        extreme = table.pair_reward + table.over_outcomes(reduce, ahead)
        cycles &= np.abs(extreme - own) <= 1e-13 * size
    free = end_components(table, cycles | rests.inside)
    if np.array_equal(free.inside, rests.inside) or not (potential := _potential(table, free)):
        return rests, {}
    return free, potential


def _potential(table: Table, components: EndComponents) -> dict[int, Fraction]:
    """A number for each state that falls by the reward on every inner move. Empty if none does."""
    exact, pairs = exact_numbers(table), np.flatnonzero(components.inside)
    owner, outcomes = items_of(table.lottery_start, table.pair_lottery[pairs])
    moves: dict[int, list[tuple[int, Fraction]]] = {}
    for pair, outcome in zip(pairs[owner].tolist(), outcomes.tolist(), strict=True):
        reward = exact.pair_reward[pair] + exact.outcome_reward[outcome]
        move = (int(table.outcome_state[outcome]), reward)
        moves.setdefault(int(table.pair_state[pair]), []).append(move)
    potential: dict[int, Fraction] = {}
    for root in moves:
        waiting = [] if root in potential else [root]
        potential.setdefault(root, Fraction(0))
        for state in waiting:
            for target, reward in moves[state]:
                if target not in potential:
                    potential[target] = potential[state] - reward
                    waiting.append(target)
                elif potential[target] != potential[state] - reward:
                    return {}
    return potential
