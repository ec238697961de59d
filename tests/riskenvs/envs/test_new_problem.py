"""The manual's new problem takes one file and one line."""

import json
import re
import sys
from pathlib import Path

import gymnasium
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

from riskenvs import problems
from riskenvs.cli import main
from riskenvs.problems import registry

PAGE = Path(__file__).resolve().parents[3] / "docs" / "architecture.md"
ID = "riskenvs/Harvest-v0"


@pytest.fixture(autouse=True)
def harvest(tmp_path, monkeypatch):
    section = PAGE.read_text(encoding="utf-8").split("## Add an environment")[1]
    file, line = re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)[:2]
    (tmp_path / "harvest.py").write_text(file)
    monkeypatch.setattr(problems, "__path__", [*problems.__path__, str(tmp_path)])
    (problem,) = eval(line, vars(registry))
    monkeypatch.setitem(registry.PROBLEMS, problem.name, problem)
    registry.register_all()
    yield
    del gymnasium.registry[ID]
    sys.modules.pop("riskenvs.problems.harvest", None)


def test_it_is_an_environment_with_a_spec_a_picture_and_a_vector_twin():
    env = gymnasium.make(ID, storm=0, observe_return=True, render_mode="rgb_array")
    check_env(env)
    envs = gymnasium.make_vec(EnvSpec.from_json(env.spec.to_json()), 2)
    envs.reset(seed=0)
    for actions in ([1, 1], [1, 0]):
        envs.step(actions)
    assert envs.step([0, 0])[1].tolist() == [4, 0]


def test_the_command_line_solves_it_and_checks_it(capsys):
    assert main(["solve", "harvest", "--criterion", "mean", "--set", "horizon=2", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(0.8)  # Wait, then pick.
    assert main(["check", "--episodes", "1000"]) == 0
    assert re.search(r"^harvest +mean .* pass$", capsys.readouterr().out, re.MULTILINE)
