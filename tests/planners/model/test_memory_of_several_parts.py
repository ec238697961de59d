"""A policy may remember several numbers. Here: its total, and whether it has ever lost."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest

import riskenvs
from planners import MDP, CVaR, Mean, Policy, Threshold, distribution, evaluate
from planners.policies.choices import Choices

HORIZON, WIN = 5, Fraction(3, 5)
ROWS = [("in", "safe", "in", 1, 1), ("in", "bet", "in", WIN, 3), ("in", "bet", "in", 1 - WIN, -1)]
MODEL = MDP.from_rows(ROWS, horizon=HORIZON)


def bets(total, has_lost):
    """Neither part decides alone: a total of 3 is reached both with a loss and without one."""
    return np.where(has_lost, total < 3, total < 7)


class Wary(Policy):
    has_memory = True
    states, actions = MODEL.states, MODEL.actions

    def first_memories(self, states, step=0, collected=0.0):
        return np.tile([collected, 0.0], (len(states), 1))

    def choices(self, step, states, memories):
        return Choices.certain(bets(memories[:, 0], memories[:, 1] > 0))

    def next_memories(self, step, states, memories, actions, next_states, rewards):
        return np.column_stack([memories[:, 0] + rewards, np.maximum(memories[:, 1], rewards < 0)])


def brute_force():
    """{return: probability}, by tossing a coin for every step, used or not."""
    chances = {}
    for coins in product((True, False), repeat=HORIZON):
        total, has_lost, chance = 0, False, 1
        for wins in coins:
            reward = (3 if wins else -1) if bets(total, has_lost) else 1
            total, has_lost = total + reward, has_lost or reward < 0
            chance *= WIN if wins else 1 - WIN
        chances[total] = chances.get(total, 0) + chance
    return dict(sorted(chances.items()))


@pytest.mark.parametrize(
    ("rewards", "actions"),
    [
        ([3, 3, 3], ["bet", "bet", "safe"]),
        ([3, -1, 3], ["bet", "bet", "safe"]),
        ([1, 2], ["bet"] * 2),
    ],
)
def test_it_is_played(rewards, actions):
    player, played = Wary().start(0), []
    for reward in rewards:
        player.observe(0, reward)
        played.append(MODEL.actions[player.action()])
    assert played == actions


def test_it_is_evaluated():
    chances, found = brute_force(), distribution(MODEL, Wary())
    assert found.values.tolist() == list(chances)
    assert found.probabilities == pytest.approx([float(chance) for chance in chances.values()])
    mean = sum(total * chance for total, chance in chances.items())
    for criterion in (Mean(), CVaR(1)):
        assert evaluate(MODEL, Wary(), criterion).value == pytest.approx(float(mean))
    above = sum(chance for total, chance in chances.items() if total > 5)
    assert evaluate(MODEL, Wary(), Threshold(5)).value == pytest.approx(float(above))


@pytest.mark.parametrize("has_chain", [True, False])
def test_it_is_rolled_out(has_chain, monkeypatch):
    if not has_chain:  # As where its chain is too large, the policy is asked at every step.
        monkeypatch.setattr("riskenvs.montecarlo.samplers.model.chain_if_small", lambda *_: None)
    returns = riskenvs.rollouts(MODEL, Wary(), episodes=20_000, seed=0).returns
    assert set(returns) == set(brute_force())
    for total, chance in brute_force().items():
        assert np.mean(returns == total) == pytest.approx(float(chance), abs=0.015)
