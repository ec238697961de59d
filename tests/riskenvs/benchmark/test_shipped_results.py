"""The results that come with the package: they are whole, current and repeatable."""

import pkgutil
import re
from functools import cache
from itertools import chain, product
from pathlib import Path

import numpy as np
import pytest

import riskenvs
from riskenvs.benchmark.agents import AGENTS, version_hash
from riskenvs.benchmark.reference import files
from riskenvs.benchmark.run import Run
from riskenvs.benchmark.running.training import problem_of

ROOT = Path(__file__).parents[3]
SUITES = ["core", "safe", "large"]
PLANNED = {"random", "mean-optimal", "optimal"}


@cache
def shipped(suite, steps=None):
    return files.read_reference(suite, steps or files.budgets(suite)[-1])


def mean_scores(task, steps=None):
    of_suite = shipped(task.suite, steps)
    runs = [run for run in of_suite if run.settings.task == task.name and run.result]
    return {
        agent: np.mean([run.result.normalized for run in runs if run.settings.agent == agent])
        for agent in {run.settings.agent for run in runs}
    }


def test_the_results_take_under_a_megabyte():
    assert 0 < sum(path.stat().st_size for path in files.FOLDER.glob("*.jsonl")) < 10**6


@pytest.mark.parametrize("suite", SUITES)
def test_the_results_are_of_today_s_tasks_and_baselines_and_keep_their_budget(suite):
    for run in chain(*(shipped(suite, steps) for steps in files.budgets(suite))):
        assert run.settings.source_hash == version_hash(run.settings.function)
        if run.result:
            assert run.problem == problem_of(riskenvs.task(run.settings.task))
            assert run.result.steps <= run.settings.steps


@pytest.mark.parametrize("suite", ["core", "safe"])
def test_every_baseline_met_every_task_with_five_seeds(suite):
    tasks = riskenvs.tasks(suite)
    expected = {(task.name, agent, seed) for task in tasks for agent in AGENTS for seed in range(5)}
    assert {run.settings.key for run in shipped(suite)} == expected


@pytest.mark.parametrize("suite", SUITES)
def test_some_learner_beats_uniform_play_on_every_task(suite):
    for task in riskenvs.tasks(suite):
        assert max(own for name, own in mean_scores(task).items() if name not in PLANNED) > 0.3


def test_eight_baselines_met_every_large_task_with_five_seeds():
    networks = ["budget-qr-dqn", "cvar-pg", "risk-ppo", "cvar-qr-dqn", "qr-dqn"]
    agents = ["mean-optimal", "model-based", "risk-q-learning", *networks]
    names = [task.name for task in riskenvs.tasks("large")]
    assert {run.settings.key for run in shipped("large")} == set(product(names, agents, range(5)))


def test_on_a_large_task_a_network_beats_the_policy_with_the_best_mean_and_no_table_does():
    for task in riskenvs.tasks("large"):
        scores = mean_scores(task)
        neutral = scores.pop("mean-optimal")
        table = max(scores.pop(name, 0) for name in ("risk-q-learning", "model-based"))
        assert table < neutral < max(scores.values()) - 0.2


def test_five_baselines_met_every_large_task_with_five_seeds_at_the_small_budget():
    keys = {run.settings.key for run in shipped("large", 50_000)}
    assert len(keys) == len(riskenvs.tasks("large")) * 5 * 5
    assert {seed for *_, seed in keys} == set(range(5))


def test_a_network_beats_every_table_on_a_large_task_at_the_small_budget():
    for task in riskenvs.tasks("large"):
        scores = mean_scores(task, 50_000)
        table = max(scores.get(name, 0) for name in ("risk-q-learning", "model-based"))
        assert table < 0.3 < 0.5 < max(scores["risk-ppo"], scores["cvar-qr-dqn"])


def test_a_run_repeats_its_shipped_curve():
    key = "solvency-ruin-v0", "risk-q-learning", 3
    [record] = [run for run in shipped("core") if run.settings.key == key]
    run = Run(riskenvs.task(key[0]), steps=record.settings.steps, seed=key[2])
    run.report(*pkgutil.resolve_name(AGENTS[key[1]])(run))
    assert [point.steps for point in run.curve] == [point.steps for point in record.curve]
    scores = [point.normalized for point in record.curve]
    assert [point.normalized for point in run.curve] == pytest.approx(scores, abs=1e-9)


def test_the_readme_s_agent_trains_at_the_budget_that_is_shipped():
    pytest.importorskip("stable_baselines3")
    page, namespace = (ROOT / "README.md").read_text(encoding="utf-8"), {}
    assert int(re.search(r"--steps (\d+)", page)[1]) in files.budgets("core")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], namespace)
    run = Run(riskenvs.task("betting-cvar-v0"), steps=2000, seed=0)
    run.report(*namespace["train"](run))
    assert (run.curve[-1].steps, run.curve[-1].exact) == (2000, True)
