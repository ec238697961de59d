"""Every task of `core`, `safe` and `large` earns its place, and is reached by its name."""

import json
import pickle
from dataclasses import replace
from functools import cache

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import planners
import riskenvs
from riskenvs.adapters.models import are_same_models
from riskenvs.benchmark.tasks import TASKS
from riskenvs.cli import main
from riskenvs.scoring.limits import parts_of
from scripts.task_cards import Card
from tests.effort import IS_THOROUGH

SMALL = [task.name for suite in ("core", "safe") for task in riskenvs.tasks(suite)]

SLOW = pytest.mark.skipif(not IS_THOROUGH, reason="it is slow; set THOROUGH_TESTS=1")
LARGE = [
    pytest.param(task.name, marks=[SLOW] * task.name.startswith("reservoir"))
    for task in riskenvs.tasks("large")
]


@cache
def card_of(name):
    return Card(riskenvs.task(name))


def assert_earns_its_place(card):
    assert max(card.constants) <= 0.7
    assert card.score(card.best_mean.policy) <= 0.8
    assert card.relative_gap <= 1e-3


@pytest.mark.parametrize("name", SMALL)
def test_neither_a_constant_action_nor_the_best_mean_comes_near_a_proved_optimum(name):
    assert_earns_its_place(card_of(name))


@pytest.mark.parametrize("name", LARGE)
def test_a_large_task_earns_its_place_and_has_100_000_states_or_pixels(name):
    card = Card(riskenvs.task(name))
    assert len(card.model.states) >= 100_000 or len(card.env.observation_space.shape) == 3
    assert_earns_its_place(card)


def test_that_test_fails_a_classic_task_which_a_constant_action_solves():
    card = card_of("reservoir-ruin-v0")
    assert card.constants[0] == 1  # Releasing the least can never be the cause of running dry.
    with pytest.raises(AssertionError):
        assert_earns_its_place(card)


@pytest.mark.parametrize("name", SMALL)
def test_an_agent_that_observes_the_return_is_scored_exactly(name):
    task = riskenvs.task(name)
    env = task.make_env(observe_return=True)

    actions = env.action_space.n if IS_THOROUGH else min(env.action_space.n, 3)

    def scattered(observations):
        return np.floor(observations * 37).sum(axis=1).astype(int) % actions

    assert riskenvs.score(env, scattered, task.criterion, batched=True).exact


@pytest.mark.parametrize("name", [task.name for task in riskenvs.tasks("safe")])
def test_a_limit_costs_a_tenth_of_the_way_down_to_uniform_play(name):
    card = card_of(name)
    assert card.best_mean.value - card.best.value >= 0.1 * (card.best_mean.value - card.uniform)


def test_safety_costs_mean_in_the_reservoir():
    assert card_of("reservoir-cvar-v0").mean_given_up >= 0.2


def test_the_suites_cover_what_the_manual_says():
    core, safe = riskenvs.tasks("core"), riskenvs.tasks("safe")
    assert 10 <= len(core) <= 12
    assert {task.criterion.name for task in core} == {"ruin", "cvar", "threshold", "ce", "spectral"}
    assert sum(card_of(task.name).model.horizon >= 50 for task in core) >= 3
    assert {parts_of(task.criterion)[1].name for task in safe} == {"cost", "ruin", "cvar"}
    assert riskenvs.tasks("classic") == list(TASKS.values())
    assert len({task.name for task in riskenvs.tasks()}) == len(riskenvs.tasks())


@pytest.mark.parametrize("name", [*TASKS, *SMALL])
def test_a_name_gives_the_same_problem_everywhere(name):
    task = riskenvs.task(name)
    env, own = gymnasium.make(f"riskenvs/{name}"), task.make_env()
    assert riskenvs.task(env.spec.id) is task
    assert env.spec.max_episode_steps == task.time_limit
    saved = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    for found in (env, saved, name, task):
        assert are_same_models(riskenvs.model_of(found), own.unwrapped.model)


def test_a_task_has_a_vector_environment_and_pickles():
    envs = gymnasium.make_vec("riskenvs/betting-cvar-v0", 3, observe_return=True)
    assert len(envs.reset(seed=0)[0]) == 3
    task = riskenvs.task("betting-cvar-limit-v0")
    assert pickle.loads(pickle.dumps(task)) == task


def test_environments_of_one_task_share_a_model_and_other_arguments_do_not():
    task = replace(riskenvs.task("betting-cvar-v0"), arguments={"horizon": 2})
    first = task.make_env().unwrapped.model
    assert task.make_env(observe_return=True).unwrapped.model is first
    task.arguments["horizon"] = 3
    assert task.make_env().unwrapped.model.horizon == 3


def test_a_task_that_fixes_its_observation_refuses_another():
    task = replace(riskenvs.task("maze-cvar-v0"), arguments={"observation": "pixels"})
    assert len(task.make_env(observation="pixels").observation_space.shape) == 3
    with pytest.raises(ValueError, match="fixes observation='pixels'"):
        task.make_env(observation="discrete")


def test_check_takes_a_task_and_its_criterion():
    result = riskenvs.check("betting-cvar-v0", episodes=20_000, seed=0)
    assert result.passed
    assert result.criterion == planners.CVaR(0.3)
    task = riskenvs.task("betting-cvar-v0")
    assert riskenvs.check(task, planners.Ruin(), episodes=100, seed=0).exact.value == 0


def test_solve_and_check_take_a_task_on_the_command_line(capsys):
    def printed(*words):
        assert not main([*words, "--json"])
        return json.loads(capsys.readouterr().out)

    name = "solvency-ruin-limit-v0"
    assert printed("solve", name)["value"] == pytest.approx(card_of(name).best.value)
    loose = printed("solve", f"riskenvs/{name}", "--limit", "ruin<=1")
    assert loose["value"] == pytest.approx(card_of(name).best_mean.value)
    _, limit = printed("check", name, "--episodes", "10000")
    assert limit["exact"] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: riskenvs.task("beting-cvar-v0"), "Did you mean betting-cvar-v0"),
        (lambda: riskenvs.check("betting-cvar-v0", planners.Mean, episodes=1), "Call it"),
        (lambda: riskenvs.model_of("beting-cvar-v0"), "Did you mean betting-cvar-v0"),
        (lambda: planners.solve("betting-cvar-v0", planners.Mean()), "riskenvs.model_of"),
        (lambda: riskenvs.score("betting-cvar-v0", int, planners.Mean()), r"\.make_env\(\)"),
        (lambda: riskenvs.task(3), "There is no task 3"),
        (lambda: riskenvs.tasks("hard"), "Choose from classic, core, safe, large"),
        (lambda: riskenvs.check("beting-cvar-v0", episodes=1), "Did you mean betting-cvar-v0"),
    ],
)
def test_an_unknown_name_is_refused_with_advice(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_solvency_game_can_pay_its_winnings():
    game = {"bet": {-3: 0.25, 2: 0.75}}
    settings = {"actions": game, "wealth": 2, "safe_wealth": 5, "horizon": 2}
    model = riskenvs.model_of("riskenvs/Solvency-v0", pays_winnings=True, **settings)
    # Wealth goes from 2 to 0, or to 4 and from there to 1 or to the safe 5.
    mean = 0.25 * -2 + 0.75 * (0.25 * -1 + 0.75 * 3)
    assert planners.solve(model, planners.Mean()).value == pytest.approx(mean)
    assert planners.solve(model, planners.Ruin()).value == 0.25
