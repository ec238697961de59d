"""stable-baselines3 on every id: on single environments, in subprocesses and on the vector one."""

import multiprocessing
import subprocess
import sys

import gymnasium
import numpy as np
import pytest

from planners import MDP
from riskenvs import MDPEnv
from riskenvs.problems.registry import PROBLEMS

baselines = pytest.importorskip("stable_baselines3")
contrib = pytest.importorskip("sb3_contrib")

from riskenvs import as_vec_env  # noqa: E402
from riskenvs.envs.vector import MDPVectorEnv  # noqa: E402

WALK = MDP.from_rows([(0, 0, 1, 1, 1), (1, 0, 2, 1, 2), (1, 1, 2, 1, 3)])
IDS = {problem.id: {} for problem in PROBLEMS.values()} | {"riskenvs/Tabular-v0": {"model": WALK}}
SMALL = {"policy_kwargs": {"net_arch": [8]}, "seed": 0, "device": "cpu"}
ON_POLICY = {"n_steps": 16, "batch_size": 16, "n_epochs": 1}
OFF_POLICY = {"buffer_size": 32, "learning_starts": 8, "batch_size": 4}
SETTINGS = {
    baselines.PPO: ON_POLICY,
    baselines.A2C: {},
    baselines.DQN: OFF_POLICY,
    contrib.QRDQN: OFF_POLICY,
    contrib.MaskablePPO: ON_POLICY,
}

SUBPROCESSES = """
import sys, planners, riskenvs
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv

planners.solve(riskenvs.model_of("riskenvs/Inventory-v0"), planners.CVaR(0.1))
assert "numba" in sys.modules
for method in sys.argv[1:]:
    envs = make_vec_env(
        "riskenvs:riskenvs/Inventory-v0",
        env_kwargs={"demand": {2: 1}},
        vec_env_cls=SubprocVecEnv,
        vec_env_kwargs={"start_method": method},
    )
    envs.reset()
    print(envs.step([2])[1].item(), envs.env_method("action_masks")[0].sum())
    envs.close()
"""


def adapted(single, count, limit=None):
    return as_vec_env(
        MDPVectorEnv(single, count, autoreset_mode="SameStep", max_episode_steps=limit)
    )


@pytest.mark.parametrize("algorithm", SETTINGS)
@pytest.mark.parametrize("env_id", IDS)
def test_an_agent_trains_and_its_prediction_is_an_action(env_id, algorithm):
    illegal = "raise" if algorithm is contrib.MaskablePPO else "nearest"
    env = gymnasium.make(env_id, illegal=illegal, observe_return=True, **IDS[env_id])
    agent = algorithm("MlpPolicy", env, gamma=env.unwrapped.gamma, **SETTINGS[algorithm], **SMALL)
    before = agent.policy.parameters_to_vector()
    after = agent.learn(16).policy.parameters_to_vector()
    assert np.isfinite(after).all()
    assert not np.array_equal(before, after)
    shown, info = env.reset(seed=0)
    masks = {"action_masks": info["action_mask"]} if illegal == "raise" else {}
    action, _ = agent.predict(shown, **masks)
    assert action.shape == ()
    assert env.step(action)[0] in env.observation_space


def test_subprocesses_step_after_a_planner_has_run():
    methods = [one for one in ("fork", "spawn") if one in multiprocessing.get_all_start_methods()]
    command = [sys.executable, "-c", SUBPROCESSES, *methods]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert result.stdout.splitlines() == ["8.0 11"] * len(methods), result.stderr


@pytest.mark.parametrize("observation", ["features", "discrete"])
@pytest.mark.parametrize("limit", [None, 1, 2])
def test_the_adapter_reports_what_dummy_vec_env_does(observation, limit):
    options = {"model": WALK, "observation": observation}
    ours = adapted(MDPEnv(**options), 2, limit)
    theirs = baselines.common.vec_env.DummyVecEnv(
        [lambda: gymnasium.make("riskenvs/Tabular-v0", max_episode_steps=limit, **options)] * 2
    )
    assert np.array_equal(ours.reset(), theirs.reset())
    for _ in range(5):
        (*got, infos), (*wanted, their_infos) = (envs.step(np.arange(2)) for envs in (ours, theirs))
        assert all(map(np.array_equal, got, wanted))
        assert np.array_equal(ours.env_method("action_masks"), theirs.env_method("action_masks"))
        for info, their in zip(infos, their_infos, strict=True):
            assert info.get("TimeLimit.truncated", False) == their["TimeLimit.truncated"]
            assert np.array_equal(*(one.get("terminal_observation") for one in (info, their)))


@pytest.mark.parametrize("algorithm", [contrib.MaskablePPO, contrib.QRDQN])
def test_training_on_the_adapter_repeats_with_its_seed(algorithm):
    illegal = "raise" if algorithm is contrib.MaskablePPO else "nearest"
    shop = gymnasium.make("riskenvs/Inventory-v0", illegal=illegal).unwrapped

    def weights():
        agent = algorithm("MlpPolicy", adapted(shop, 4), **SETTINGS[algorithm], **SMALL)
        return agent.learn(64).policy.parameters_to_vector()

    assert np.array_equal(weights(), weights())
