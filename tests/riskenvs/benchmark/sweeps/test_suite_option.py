"""What bench chooses to run and what it writes, with the training in this process."""

import json
from importlib import import_module
from pathlib import Path

import pytest

import riskenvs
from riskenvs.benchmark.agents import AGENTS
from riskenvs.benchmark.agents.sampling import require_neutral
from riskenvs.benchmark.records import Record, read_records, write_record
from riskenvs.benchmark.reference.files import budgets
from riskenvs.benchmark.run import UnsupportedError
from riskenvs.benchmark.running.agent_specs import parse_agent
from riskenvs.benchmark.running.executors import in_local_order
from riskenvs.benchmark.running.sweep import all_jobs
from riskenvs.benchmark.running.training import train

HERE = Path(__file__).parent


def run_with(monkeypatch, trainer):
    module = import_module("riskenvs.cli.bench")
    monkeypatch.setattr(module, "run_locally", lambda _, jobs: (trainer(job) for job in jobs))


@pytest.fixture
def asked(command, monkeypatch):
    """The tasks, the agents and the seeds that these words make bench run."""
    keys = []
    monkeypatch.setattr(import_module("riskenvs.cli.bench"), "write_record", lambda *_: None)

    def note(job):
        keys.append(job.settings.key)
        return Record(settings=job.settings, unsupported="")

    def asked(words):
        keys.clear()
        command(f"bench --seeds 1 {words}")
        return [list(dict.fromkeys(column)) for column in zip(*keys, strict=True)]

    run_with(monkeypatch, note)
    return asked


def names(*suites):
    return [task.name for suite in suites for task in riskenvs.tasks(suite)]


def test_without_a_suite_the_defaults_and_patterns_are_those_of_the_release(asked, monkeypatch):
    monkeypatch.setitem(AGENTS, "later", AGENTS["random"])
    tasks, agents, seeds = asked("")
    assert (tasks, len(agents), seeds) == (names("classic"), 11, [0])
    assert "later" not in agents
    assert asked("-t '*-ruin-*'")[0] == ["reservoir-ruin-v0"]
    assert asked("-t solvency-ruin-v0 --first-seed 7") == [["solvency-ruin-v0"], agents, [7]]


def test_suites_set_the_defaults_and_hold_the_patterns(asked, command):
    assert asked("--suite safe --suite core")[:2] == [names("safe", "core"), list(AGENTS)]
    found = asked("--suite core -t 'solvency-*' -t target-mean-v0")[0]
    assert found == ["solvency-ruin-v0", "target-mean-v0"]
    assert "no suite 'cor'" in command("bench --suite cor", status=2).err
    assert "classic, core, safe, large" in command("bench -a random").err
    assert "Add --suite core" in command("bench -t 'betting-*'", status=2).err
    assert "Did you mean betting-cvar-v0" in command("bench -t beting-cvar-v0", status=2).err
    assert asked("-t riskenvs/betting-cvar-v0")[0] == ["betting-cvar-v0"]


def test_a_budget_without_a_reference_is_pointed_out_before_training(asked, command):
    shipped = budgets("safe")[0]
    assert f"needs --steps {shipped}" in command("bench a -a random --suite safe --steps 7").err
    assert not command(f"bench b -a random --suite safe --steps {shipped}").err


def test_a_skipped_run_is_no_failure_and_is_tried_again_only_with_other_code(command, monkeypatch):
    run_with(monkeypatch, train)
    words = "bench -t inventory-cvar-small-v0 --seeds 1 -a x=toy_agents:"
    assert "unsupported: It is process" in command(f"{words}picky").out
    assert "1 done, 0 to do" in command(f"{words}picky").out
    with Path("toy_agents.py").open("a") as source:
        source.write("CHANGED = True\n")
    assert "0 done, 1 to do" in command(f"{words}picky").out
    assert "regret" in command(f"{words}idle --steps 7").out
    with pytest.raises(UnsupportedError):
        require_neutral(riskenvs.task("betting-cvar-v0").criterion, "x")


def test_a_run_under_a_limit_holds_what_it_attained(command, monkeypatch):
    run_with(monkeypatch, train)
    printed = command("bench -t betting-cvar-limit-v0 --seeds 1 -a toy_agents:idle")
    assert "violation of cvar:0.2 2 " in printed.out
    (record,) = read_records(Path("runs"))  # It stakes nothing, and the floor is 2.
    assert (record.result.attained, record.result.violations) == ({"cvar:0.2": 0}, {"cvar:0.2": 2})


@pytest.mark.parametrize("version", [1, 2])
def test_a_sample_of_each_version_is_read_and_written_back_whole(version, tmp_path):
    folder = HERE / f"format-{version}"
    records = read_records(folder)
    assert len(records) == 2
    for record in records:
        path = write_record(tmp_path, record)
        assert json.loads(path.read_text()) == json.loads((folder / path.name).read_text())
        assert json.loads(path.read_text())["version"] == version


def test_local_jobs_go_task_by_task_unless_one_seed_keeps_the_workers_on_a_task():
    def order(agents):
        jobs = all_jobs("ba", [parse_agent(f"{name}=random") for name in agents], 2, 1)
        return "".join(job.settings.task for job in in_local_order(2, jobs))

    assert order("x") == "bbaa"
    assert order("wxyz") == "bbbbaaaa" * 2
