import json
import re
import shlex
from pathlib import Path

import pytest

from riskenvs.cli import main

WALK = "--set \"actions={'bet': {-1: 0.3, 1: 0.7}}\""
TIED = "--set \"actions={'A': {-2: '1/7', 1: '6/7'}, 'B': {-2: 0.2, 2: 0.8}}\""


@pytest.fixture
def solve(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def solve(arguments):
        assert main(["solve", *shlex.split(arguments)]) == 0
        out, err = capsys.readouterr()
        if "--json" in arguments:
            return json.loads(out), err
        return dict(re.split("  +", line, maxsplit=1) for line in out.splitlines()), err

    return solve


def test_a_bare_plot_draws_the_default_game_and_names_its_file(solve):
    rows, err = solve("solvency --criterion ruin --plot")
    assert rows["value"] == rows["infinite game"] == "0.06249902688"
    assert rows["strategy"] == (
        "large at 1-2, small at 3-4, medium at 5, small at 6-8, medium at 9, small at 10, "
        "medium from 11"
    )
    assert rows["tail"] == "medium from wealth 11"
    assert err == "plot: wrote solvency-ruin.png\n"
    assert Path("solvency-ruin.png").read_bytes().startswith(b"\x89PNG")


def test_the_figure_and_the_strategy_follow_the_actions_that_are_set(solve):
    rows, err = solve(f"riskenvs/Solvency-v0 -c ruin {TIED} --plot tied.svg")
    assert re.fullmatch(r"B at 1, A at 2, B at 3, .*, \.\.\.", rows["strategy"])
    assert (rows["tail"], err) == ("none certified", "")
    assert "optimal, playing B" in Path("tied.svg").read_text()


def test_the_infinite_game_ignores_the_safe_wealth(solve):
    found, _ = solve(f"solvency -c ruin {WALK} --set safe_wealth=2 --set wealth=1 --json")
    assert found["value"] == pytest.approx(0.3)
    expected = {"value": pytest.approx(3 / 7), "tail_action": "bet", "tail_start": 1}
    assert found["infinite_game"] == expected


def test_the_infinite_game_honours_a_ban_and_a_random_start(solve):
    rows, _ = solve(f"solvency -c ruin {WALK} --set allow_ruinous=false --initial 1=0.5,2=0.5")
    assert float(rows["infinite game"]) == pytest.approx(5 / 7)
    assert rows["strategy"] == "no action at 1, bet from 2"


@pytest.mark.parametrize("arguments", ["-c mean", "-c ruin --horizon 3", "-c ruin --failure 0,1"])
def test_another_problem_gets_no_infinite_game(solve, arguments):
    assert "infinite_game" not in solve(f"solvency {arguments} --json")[0]


def test_a_game_too_large_to_solve_leaves_the_finite_answer(solve):
    actions = {"A": {-(10**9): 0.25, 10**9 + 1: 0.75}}
    rows, err = solve(f'solvency -c ruin --set "actions={actions}" --set safe_wealth=9')
    assert rows["value"] == "0.25"
    assert err.startswith("warning: The infinite game is not solved.")


def test_a_bare_plot_works_for_any_problem_and_leaves_the_json_alone(solve):
    found, err = solve("target --plot -c threshold:10 --json")
    assert found["value"] == pytest.approx(0.79)
    assert err == "plot: wrote target-threshold-10.png\n"
    assert Path("target-threshold-10.png").exists()
