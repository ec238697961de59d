"""The fractions behind a table, and elimination without a subtraction."""

import random
from dataclasses import replace
from fractions import Fraction

import pytest

from planners import MDP
from planners.core.chain import under
from planners.core.elimination import Elimination
from planners.model.budget import Budget
from planners.model.errors import TooLargeError
from planners.model.exact import exact_final, exact_numbers, exact_start
from planners.policies.forms import as_policy
from tests.oracles.stationary import chain_values

THIRD, RARE = Fraction(1, 3), Fraction(1, 10**400)
ROWS = [(0, "a", 1, RARE, THIRD), (0, "a", 0, 1 - RARE, 1e-20), (0, "b", 1, 1, 1e12)]


def test_a_table_keeps_numbers_that_floats_cannot_hold():
    model = MDP.from_rows(ROWS, final={1: THIRD}, initial={0: THIRD, 1: 2 * THIRD})
    numbers = exact_numbers(model.table)
    assert numbers.outcome_probability == [RARE, 1 - RARE, 1]
    assert numbers.outcome_reward == [THIRD, Fraction(1, 10**20), 0]
    assert exact_final(model.process) == [0, THIRD]
    assert exact_start(model.process) == [THIRD, 2 * THIRD]


def test_a_random_policy_keeps_them_too():
    model = MDP.from_rows(ROWS)
    numbers = exact_numbers(under(model, as_policy(model, {0: {"a": 0.1, "b": 0.9}})).table)
    assert numbers.outcome_probability == [RARE / 10, (1 - RARE) / 10, Fraction(9, 10)]
    assert numbers.outcome_reward == [THIRD, Fraction(1, 10**20), 10**12]


def test_a_changed_column_is_read_from_its_floats():
    table = MDP.from_rows(ROWS).table
    doubled = replace(table, pair_reward=2 * table.pair_reward)
    assert exact_numbers(doubled).pair_reward == [0, 2 * 10**12]


def random_chain(seed, count):
    chance, chain = random.Random(seed), {}
    for state in range(count):
        targets = [state + 1, *chance.choices(range(count), k=2)]
        weights = [Fraction(1, 10 ** chance.choice([0, 0, 30])) for _ in targets]
        chain[state] = [(t, w / sum(weights), state) for t, w in zip(targets, weights, strict=True)]
    links = {
        state: dict.fromkeys((t for t, _, _ in row if t < count), 0) for state, row in chain.items()
    }
    for state, row in chain.items():
        for target, probability, _ in row:
            if target < count:
                links[state][target] += probability
    return chain, links, {state: 1 - sum(row.values()) for state, row in links.items()}


@pytest.mark.parametrize("seed", range(10))
def test_elimination_keeps_relative_accuracy_however_rare_the_exit(seed):
    chain, links, exits = random_chain(seed, 8)
    truth = chain_values(chain, {8: 0})
    right = {state: state for state in chain}
    assert Elimination(links, exits).solve(right) == {state: truth[state] for state in chain}
    rounded = {state: {t: float(p) for t, p in row.items()} for state, row in links.items()}
    found = Elimination(rounded, {state: float(p) for state, p in exits.items()}).solve(right)
    assert found == pytest.approx({state: float(truth[state]) for state in chain}, rel=1e-13)


def test_elimination_stops_at_its_budget():
    _, links, exits = random_chain(0, 8)
    with pytest.raises(TooLargeError):
        Elimination(links, exits, Budget(1000))
