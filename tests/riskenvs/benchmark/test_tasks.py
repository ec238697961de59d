import re

import numpy as np
import pytest

import planners
import riskenvs
from riskenvs.benchmark.agents.planned import random
from riskenvs.benchmark.tasks import TASKS
from riskenvs.cli.listing import list_problems
from riskenvs.problems.registry import PROBLEMS
from tests.oracles.memoryless import chance_above, mean_of_worst, memoryless_returns


def tasks_with(*criteria):
    names = [name for name, task in TASKS.items() if task.criterion.name in criteria]
    return pytest.mark.parametrize("task", [TASKS[name] for name in names], ids=names)


def test_tasks_cover_many_problems_and_every_kind_of_criterion():
    assert len(TASKS) >= 12
    ids = {task.env_id for task in TASKS.values()}
    assert len(ids) >= 7
    assert ids <= {problem.id for problem in PROBLEMS.values()}
    criteria = {task.criterion.name for task in TASKS.values()}
    assert criteria == {"mean", "ruin", "cvar", "threshold", "ce", "average"}
    for name, task in TASKS.items():
        problem = task.env_id.removeprefix("riskenvs/").split("-")[0].lower()
        assert re.fullmatch(rf"{problem}-{task.criterion.name}(-small|-large)?-v\d+", name)


@tasks_with("ruin", "cvar", "threshold", "ce")
def test_ignoring_risk_shows(task):
    env = task.make_env()
    neutral = planners.solve(riskenvs.model_of(env), planners.Mean()).policy
    assert riskenvs.score(env, neutral, task.criterion).normalized <= 0.9


@tasks_with("average")
def test_the_training_discount_leads_to_the_best_gain(task):
    env = task.make_env()
    discounted = planners.solve(riskenvs.model_of(env), planners.Mean()).policy
    assert riskenvs.score(env, discounted, task.criterion).regret == 0


@pytest.mark.parametrize("name", [name for name in TASKS if "-small-" in name])
def test_every_policy_of_step_and_state_falls_short_on_a_small_task(name):
    env, criterion = TASKS[name].make_env(), TASKS[name].criterion
    model = riskenvs.model_of(env)
    every = list(memoryless_returns(model))
    if isinstance(criterion, planners.CVaR):
        best = max(mean_of_worst(returns, criterion.alpha) for returns in every)
    else:
        best = max(chance_above(returns, criterion.level) for returns in every)
    uniform = riskenvs.score(env, random(TASKS[name])[0], criterion)
    assert best < uniform.optimum - 0.04 * uniform.regret
    # The enumeration is wide enough to hold the best policy for the mean.
    best_mean = max(mean_of_worst(returns, 1) for returns in every)
    assert best_mean == pytest.approx(planners.solve(model, planners.Mean()).value)


@tasks_with("cvar", "threshold", "ce")
def test_an_agent_that_observes_the_return_is_scored_exactly(task):
    env = task.make_env(observation="discrete", observe_return=True)
    assert env.unwrapped.gamma == 1

    def scattered(observations):
        return np.asarray(observations) % 101 % env.action_space.n

    assert riskenvs.score(env, scattered, task.criterion, batched=True).exact


@pytest.mark.parametrize("num_envs", [None, 2])
def test_an_infinite_horizon_task_is_truncated_at_its_time_limit(num_envs):
    task = TASKS["taxicab-average-v0"]
    env = task.make_env(num_envs)
    env.reset(seed=0)
    cuts = [np.all(env.step([0, 0] if num_envs else 0)[3]) for _ in range(task.time_limit)]
    assert np.flatnonzero(cuts).tolist() == [task.time_limit - 1]


def test_options_cannot_change_the_problem():
    with pytest.raises(ValueError, match="fixes its problem, and has no option 'horizon'"):
        TASKS["inventory-cvar-v0"].make_env(horizon=2)


def test_list_shows_every_task_with_its_criterion(capsys):
    list_problems()
    lines = [line.split()[:2] for line in capsys.readouterr().out.splitlines()]
    assert all([name, str(task.criterion)] in lines for name, task in TASKS.items())
