import dataclasses
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from planners import MDP, Policy
from planners.model.grid import ticks_by_step
from planners.policies.augmented import AugmentedPolicy, TargetRules
from riskenvs.montecarlo import rollouts
from riskenvs.montecarlo.samplers import model as model_sampler

BETS = [
    ("in", "safe", "in", 1, 0.1),
    ("in", "bet", "in", 0.5, 0.7),
    ("in", "bet", "in", 0.4, -0.3),
    ("in", "bet", "out", 0.1, -1),
]


def assert_same(first, second):
    for field in dataclasses.fields(first):
        np.testing.assert_array_equal(getattr(first, field.name), getattr(second, field.name))


def assert_player_agrees(policy, played):
    for states, actions, rewards, steps in zip(
        played.states, played.actions, played.rewards, played.steps, strict=True
    ):
        player = policy.start(states[0])
        for step in range(steps):
            assert player.action() == actions[step]
            player.observe(states[step + 1], rewards[step])


def test_starts_actions_and_outcomes_follow_their_probabilities():
    weights = np.arange(1, 8) ** 3 / 784
    rows = [
        (state, action, "end", weight, 100 * state + 10 * action + outcome)
        for state in (0, 1)
        for action in (0, 1, 2)
        for outcome, weight in enumerate(weights)
    ]
    model = MDP.from_rows(rows, initial={0: 0.25, 1: 0.75})
    mix = {0: 0.2, 1: 0.7, 2: 0.1}
    returns = rollouts(model, {0: mix, 1: mix}, episodes=10**6, seed=0).returns
    counts = np.unique(returns, return_counts=True)[1]
    expected = 10**6 * np.kron(np.kron([0.25, 0.75], [0.2, 0.7, 0.1]), weights)
    assert stats.chisquare(counts, expected).pvalue > 0.001
    expected[-2:] += [-3000, 3000]
    assert stats.chisquare(counts, expected).pvalue < 1e-9


def test_steps_and_episodes_are_independent():
    model = MDP.from_rows([(0, 0, 0, 0.5, 0), (0, 0, 0, 0.5, 1)], horizon=4, discount=0.5)
    codes = (8 * rollouts(model, {0: 0}, episodes=400_000, seed=0).returns).astype(int)
    assert stats.chisquare(np.bincount(16 * codes[::2] + codes[1::2])).pvalue > 0.001


def test_a_seed_gives_one_result_for_any_number_of_threads(monkeypatch):
    model, policy, played = MDP.from_rows(BETS), {"in": {"safe": 0.5, "bet": 0.5}}, []
    for count in "13":
        monkeypatch.setenv("NUMBA_NUM_THREADS", count)
        played.append(rollouts(model, policy, episodes=70_000, seed=5))
    assert_same(*played)
    other = rollouts(model, policy, episodes=70_000, seed=6)
    assert np.mean(other.returns == played[0].returns) < 0.1


def test_returns_are_added_on_the_lattice():
    model = MDP.from_rows(BETS, horizon=3)
    assert rollouts(model, {"in": "safe"}, episodes=1).returns[0] == 0.3
    model = model.replace(discount=0.9, final={"in": 0.7})
    exact = Fraction("0.271") + Fraction("0.729") * Fraction("0.7")
    assert rollouts(model, {"in": "safe"}, episodes=1).returns[0] == float(exact)


def test_a_policy_per_step_is_played_at_its_steps():
    policy = [{"in": "safe"}, {"in": {"safe": 0.5, "bet": 0.5}}, {"in": "bet"}]
    played = rollouts(
        MDP.from_rows(BETS, horizon=3), policy, episodes=4000, seed=0, trajectories=True
    )
    assert (played.actions[:, 0] == 0).all()
    assert played.actions[:, 1].mean() == pytest.approx(0.5, abs=0.03)
    assert (played.actions[played.steps == 3, 2] == 1).all()


def test_trajectories_add_up_to_the_returns_of_a_plain_run():
    model = MDP.from_rows(BETS, horizon=70, discount=0.9, final={"out": -2}, failure=["out"])
    played = rollouts(model, {"in": "bet"}, episodes=500, seed=1, trajectories=True)
    plain = rollouts(model, {"in": "bet"}, episodes=500, seed=1)
    np.testing.assert_array_equal(played.returns, plain.returns)
    sums = played.rewards @ 0.9 ** np.arange(played.rewards.shape[1])
    np.testing.assert_allclose(sums - 2 * played.ruined * 0.9**played.steps, played.returns)
    np.testing.assert_array_equal((played.states >= 0).sum(axis=1), played.steps + 1)
    np.testing.assert_array_equal((played.states == 1).any(axis=1), played.ruined)


@pytest.mark.parametrize("seed", range(12))
def test_the_kernel_counts_ticks_as_the_level_policy_does(seed):
    generator = np.random.default_rng(seed)
    amounts = [0, 0.1, 0.3, -0.2, 0.7, *([np.pi / 7] if seed % 2 else [])]
    rows = [
        (state, action, int(generator.integers(3)), 0.25, generator.choice(amounts))
        for state in range(3)
        for action in range(2)
        for _ in range(4)
    ]
    discount, stages = [(1, 1), (1, 5), (Fraction(9, 10), 5)][seed % 3]
    model, runs = MDP.from_rows(rows, horizon=9, discount=discount), 3 * stages * 30
    rules = TargetRules(
        unit=Fraction(1, 10),
        ticks=ticks_by_step(Fraction(1, 10), Fraction(discount), stages - 1),
        row_start=np.arange(0, runs + 1, 30),
        run_last=np.tile(np.arange(-15, 15), 3 * stages),
        run_action=generator.integers(2, size=runs),
        run_sure=generator.choice(amounts, size=runs),
        afterwards=generator.integers(2, size=(8 if seed < 6 else 1, 3)) if stages > 1 else None,
        target_limits=(-9, 12),
    )
    policy = AugmentedPolicy(model.states, model.actions, rules, 8, None)
    played = rollouts(model, policy, episodes=200, seed=seed, trajectories=True)
    assert_player_agrees(policy, played)
    plain = rollouts(model, policy, episodes=200, seed=seed)
    np.testing.assert_array_equal(plain.returns, played.returns)


@pytest.mark.parametrize("unrolls", [True, False])
def test_a_rule_with_memory_is_played_as_its_player_would(unrolls, monkeypatch):
    if not unrolls:
        monkeypatch.setattr(model_sampler, "chain_if_small", lambda *arguments: None)
    model = MDP.from_rows(BETS, horizon=6, final={"in": 1})
    policy = Policy.from_function(model, lambda s, t, got: "safe" if got >= 0.4 else "bet")
    played = rollouts(model, policy, episodes=400, seed=0, trajectories=True)
    assert_player_agrees(policy, played)
    survived = (played.states != 1).all(axis=1)
    np.testing.assert_allclose(played.returns, played.rewards.sum(axis=1) + survived, atol=1e-12)
    assert played.finished.all()


def test_a_missing_action_is_an_error_only_where_it_is_reached():
    rows = [("a", "stop", "end", 1, 1), ("a", "on", "b", 1, 0), ("b", "stop", "end", 1, 0)]
    model = MDP.from_rows(rows)
    assert rollouts(model, {"a": "stop"}, episodes=3).returns.tolist() == [1, 1, 1]
    with pytest.raises(ValueError, match="no action in state 'b', which it can reach at step 1"):
        rollouts(model, {"a": "on"}, episodes=3)
    with pytest.raises(ValueError, match="unavailable 'on' in state 'b'"):
        rollouts(model, {"a": "on", "b": "on"}, episodes=3)


def test_an_infinite_horizon_return_is_cut_and_bracketed():
    played = rollouts(MDP.from_rows(BETS, discount=0.5), {"in": "safe"}, episodes=3)
    assert not played.finished.any()
    assert played.lower == pytest.approx([0.2] * 3)
    assert played.upper == pytest.approx([0.2] * 3)


def test_more_episodes_than_memory_holds_are_refused():
    with pytest.raises(ValueError, match="fewer episodes"):
        rollouts(MDP.from_rows(BETS), {"in": "bet"}, episodes=10**13)
