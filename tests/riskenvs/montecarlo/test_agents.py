import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers

import planners
from planners import MDP, Mean, Ruin
from riskenvs import MDPEnv, check, estimate, model_of, rollouts

ROWS = [
    ("in", "stay", "in", 0.75, 1),
    ("in", "stay", "out", 0.25, 0),
    ("in", "leave", "home", 1, 2),
]
MODEL = MDP.from_rows(ROWS, failure=["out"])


class Constant:
    def __init__(self, action):
        self.action, self.calls = action, 0

    def predict(self, observations):
        self.calls += 1
        return np.full(len(observations), self.action), None


class LeavesAfterTwoSteps:
    def predict(self, observations, state=None, episode_start=None, deterministic=False):
        assert deterministic
        age = np.zeros(len(observations)) if episode_start.all() else state + 1
        return (age >= 2).astype(int), age


def test_an_agent_is_asked_in_batches_and_long_episodes_count_in_full():
    agent = Constant(0)
    found = estimate(MDPEnv(MODEL), agent, Mean(), episodes=20_000, seed=0)
    assert found.lower <= 3 <= found.upper < 3.2
    assert agent.calls < 300
    assert found == estimate(MDPEnv(MODEL), agent, Mean(), episodes=20_000, seed=0)


def test_a_recurrent_agent_starts_each_episode_afresh():
    found = estimate(MDPEnv(MODEL), LeavesAfterTwoSteps(), Ruin(), episodes=10_000, seed=0)
    assert found.lower <= 1 - 0.75**2 <= found.upper < 0.47


def test_a_time_limit_leaves_episodes_unfinished():
    env = wrappers.TimeLimit(MDPEnv(MODEL), 2)
    found = estimate(env, Constant(0), Ruin(), episodes=4000, seed=0)
    assert found.unfinished / 4000 == pytest.approx(0.75**2, abs=0.03)
    assert found.upper == 1


def test_trajectories_hold_the_actions_that_were_played():
    rows = [(0, "a", 1, 1, 0.1), (1, "b", 0, 1, 0.2)]
    env = MDPEnv(MDP.from_rows(rows, horizon=3, discount=0.5, final={1: 8}))
    played = rollouts(env, Constant(0), episodes=2, trajectories=True)
    assert played.actions.tolist() == [[0, 1, 0]] * 2
    assert played.returns.tolist() == [1.225] * 2


def test_maskable_ppo_gets_its_masks():
    contrib = pytest.importorskip("sb3_contrib")
    env = gymnasium.make("riskenvs/Inventory-v0", illegal="raise")
    agent, model = contrib.MaskablePPO("MlpPolicy", env, seed=0), model_of(env)

    def rule(state, step, collected):
        mask = model.table.find_pairs(
            np.full(len(model.actions), state), np.arange(len(model.actions))
        )
        seen = env.unwrapped.observe(state, step)
        return int(agent.predict(seen, action_masks=mask >= 0, deterministic=True)[0])

    exact = planners.evaluate(model, planners.Policy.from_function(model, rule), Mean()).value
    found = estimate(env, agent, Mean(), episodes=5000, seed=0)
    assert found.lower <= exact <= found.upper


@pytest.mark.parametrize(
    ("problem", "action", "message"),
    [
        (MODEL, 0, "needs observations"),
        (wrappers.StickyAction(MDPEnv(MODEL), 0.5), 0, "StickyAction changes the actions"),
        (MDPEnv(MODEL), 0.5, "agent's actions"),
    ],
)
def test_what_a_batch_cannot_play_is_refused(problem, action, message):
    with pytest.raises(ValueError, match=message):
        estimate(problem, Constant(action), Mean(), episodes=10)


def test_an_agent_is_played_through_wrappers_and_in_other_libraries_environments():
    wrapped = wrappers.NormalizeObservation(MDPEnv(MODEL))
    found = estimate(wrapped, Constant(0), Mean(), episodes=2000, seed=0)
    assert found.lower <= 3 <= found.upper < 3.8
    cliff = gymnasium.make("CliffWalking-v1", max_episode_steps=7)
    assert estimate(cliff, Constant(0), Mean(), episodes=10).value == -7


def test_a_gain_and_a_check_ask_for_the_agents_policy():
    with pytest.raises(ValueError, match=r"score\(.*\.policy"):
        check(MDPEnv(MODEL), Mean(), Constant(0), episodes=10)
    with pytest.raises(ValueError, match=r"score\(.*\.policy"):
        estimate(MDPEnv(MODEL), Constant(0), planners.Average(), episodes=10)
