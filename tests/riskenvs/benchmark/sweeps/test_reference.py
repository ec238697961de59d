"""Packing a sweep, and comparing with it. The scores are made up."""

import csv
import re
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest

import riskenvs
from riskenvs.benchmark import agents
from riskenvs.benchmark.records import Point, Record, RunSettings, read_records, write_record
from riskenvs.benchmark.reference import files
from riskenvs.benchmark.reference.packing import pack
from riskenvs.benchmark.running.training import problem_of

SAFE = [task.name for task in riskenvs.tasks("safe")]
FIRST = SAFE[0]


def record(task, agent, seed, steps, score):
    function = agents.AGENTS.get(agent, "m:f")
    code = {"function": function, "source_hash": agents.version_hash(function) or ""}
    settings = RunSettings(task=task, agent=agent, seed=seed, steps=steps, keywords={}, **code)
    if score is None:
        return Record(settings=settings, unsupported="It has no method.")
    numbers = {"value": score, "lower": score, "upper": score, "regret": 1 - score, "optimum": 1.0}
    last = Point(steps=steps, normalized=score, exact=True, **numbers)
    limits = {"attained": {"ruin": 1 / 3}, "violations": {"ruin": 1 / 7}}
    curve = [replace(last, steps=1, exact=False, lower=-1.0, **limits), last]
    return Record(
        settings=settings, result=last, curve=curve, problem=problem_of(riskenvs.task(task))
    )


def sweep(folder, scores, steps=100, tasks=SAFE, seeds=2):
    Path(folder).mkdir(exist_ok=True)
    for task in tasks:
        for agent, score in scores.items():
            for seed in range(seeds):
                write_record(Path(folder), record(task, agent, seed, steps, score))
    return Path(folder)


@pytest.fixture
def shipped(command, monkeypatch):
    monkeypatch.setattr(files, "FOLDER", sweep("shipped", {}))
    pack(sweep("short", {"ppo": 0.25, "dqn": 0.125}))
    sweep("long", {"ppo": 0.5, "risk-ppo": 0.75, "a2c": None}, 1000)
    return pack(sweep("long", {"risk-ppo": None}, 1000, [FIRST]))[0]


def summary(command, words):
    """By agent: the runs, and the interquartile mean."""
    table = command(f"compare --reference {words}").out.partition("over all tasks")[2]
    rows = re.findall(r"^(.+?) +(\d+)/\d+ +(\d\.\d+)", table, re.MULTILINE)
    return {agent: (int(runs), float(mean)) for agent, runs, mean in rows}


def test_a_packed_sweep_loses_no_digit_and_its_bytes_ignore_timings(shipped):
    runs, before = read_records(Path("long")), shipped.read_bytes()
    assert files.read_reference("safe", 1000) == runs
    write_record(Path("long"), replace(runs[-1], seconds=9.0))
    assert pack(Path("long"))[0].read_bytes() == before


def test_packing_refuses_an_unfit_sweep_and_keeps_the_old_file(shipped):
    before, run = shipped.read_bytes(), record(FIRST, "ppo", 0, 1000, 0.9)
    for changed, message in [
        (replace(run, result=None, error="Boom"), "failed: Boom"),
        (replace(run, problem={}), "another problem"),
        (record(FIRST, "ppo", 2, 1000, 0.9), "not run"),
        (record(FIRST, "mine", 0, 1000, 0.9), "version of a baseline"),
        (record("target-mean-v0", "ppo", 0, 1000, 0.9), "classic"),
    ]:
        path = write_record(Path("long"), changed)
        with pytest.raises(ValueError, match=message):
            pack(Path("long"))
        path.unlink()
        write_record(Path("long"), run)
    with pytest.raises(ValueError, match="one budget"):
        pack(sweep("short", {"ppo": 0.25, "dqn": 0.125}, 1000, [FIRST]))
    assert shipped.read_bytes() == before


def test_without_runs_the_largest_budget_is_shown_alone(command, shipped):
    alone = {"ppo": (2 * len(SAFE), 0.5), "risk-ppo†": (2 * len(SAFE) - 2, 0.75)}
    assert summary(command, "--suite safe") == alone
    sweep("runs", {"mine": 1.0}, tasks=["target-mean-v0"])
    assert summary(command, "--suite safe") == alone
    assert summary(command, f"-t {FIRST}") == {"ppo": (2, 0.5)}
    assert "no reference for target-mean-v0" in command("compare --reference", 2).err
    assert "have one are: safe" in command("compare --reference --suite core", 2).err
    assert "no runs in typo" in command("compare typo --reference --suite safe", 2).err


@pytest.mark.parametrize("seeds", [1, 3])
def test_runs_meet_the_reference_of_their_tasks_and_budget(command, shipped, seeds):
    sweep("runs", {"mine": 1.0}, tasks=[FIRST, "target-mean-v0"], seeds=seeds)
    assert summary(command, "") == {"mine": (seeds, 1), "ppo": (2, 0.25), "dqn": (2, 0.125)}
    printed = command("compare --reference").out
    assert re.search(f"{seeds} seeds? for mine and 2 seeds for the reference", printed)
    assert "left out: target-mean-v0" in printed
    rows = csv.DictReader(command("compare --suite safe --format csv").out.splitlines())
    assert {row["task"] for row in rows} == {FIRST}


def test_another_budget_is_refused(command, shipped):
    sweep("runs", {"mine": 1.0}, 500, [FIRST])
    message = command("compare --reference", 2).err
    assert "500 steps, and the reference for safe has 100 or 1,000" in message
    assert "--suite safe --steps 1000" in message


def test_two_shipped_budgets_are_not_mixed_across_tasks(command, shipped):
    sweep("runs", {"mine": 1.0}, 100, SAFE[:1])
    sweep("runs", {"mine": 1.0}, 1000, SAFE[1:2])
    assert f"100 steps on {SAFE[0]} and 1,000 steps on" in command("compare --reference", 2).err
    assert "covers 1 of the 5 tasks of safe" in command(f"compare --reference -t {FIRST}").out
    assert "different budgets, of 100 to 1,000 steps" in command("compare").out


def test_suites_are_not_pooled(command, shipped):
    pack(sweep("other", {"ppo": 0.5}, 1000, [task.name for task in riskenvs.tasks("core")]))
    message = command("compare --reference --suite safe --suite core", 2).err
    assert "Give --suite core or --suite safe" in message


def test_names_are_kept_apart_and_filters_choose_on_each_side(command, shipped, monkeypatch):
    sweep("runs", {"mine": 1.0, "ppo": 0.75}, tasks=[FIRST])
    assert summary(command, "-a ppo") == {"ppo": (2, 0.75), "ppo (reference)": (2, 0.25)}
    assert list(summary(command, "-a mine")) == ["mine", "ppo", "dqn"]
    assert list(summary(command, "-a dqn")) == ["mine", "ppo", "dqn"]
    assert "earlier version" not in command("compare --reference").out
    monkeypatch.setitem(agents._BASELINES, "dqn", ("neutral:dqn", 99))
    assert "earlier version of dqn than" in command("compare --reference").out


def test_a_wheel_takes_the_reference_files():
    project = tomllib.loads((Path(__file__).parents[4] / "pyproject.toml").read_text())
    (pattern,) = project["tool"]["setuptools"]["package-data"][files.__package__]
    assert Path(files.file_name("core", 1)).match(pattern)
