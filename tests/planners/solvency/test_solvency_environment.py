"""The environment's finite model against the infinite game."""

import re
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import planners
import riskenvs
from tests.oracles import solvency as oracle
from tests.planners.solvency.solvency_games import DEFAULT, FIRST, PARITY, TIED, WALK, close


@pytest.mark.parametrize("allow_ruinous", [True, False])
@pytest.mark.parametrize("actions", [DEFAULT, FIRST, TIED, PARITY])
def test_the_finite_model_understates_ruin_by_at_most_the_ruin_at_its_safe_wealth(
    actions, allow_ruinous
):
    env = gymnasium.make("riskenvs/Solvency-v0", actions=actions, allow_ruinous=allow_ruinous)
    model, game = riskenvs.model_of(env), env.unwrapped.game
    uncapped = game.solve().ruin(np.array(model.states))
    gap = uncapped - planners.solve(model, planners.Ruin()).values
    assert game.actions == tuple(actions)
    assert (gap >= -1e-12 * uncapped).all()
    assert (gap <= uncapped[-1] + 1e-12 * uncapped).all()
    assert uncapped[-1] < 1e-9


def test_a_low_safe_wealth_gives_the_classical_gamblers_ruin_and_leaves_the_game_alone():
    env = gymnasium.make("riskenvs/Solvency-v0", actions=WALK, wealth=2, safe_wealth=4)
    finite, odds = planners.solve(riskenvs.model_of(env), planners.Ruin()), 3 / 7
    assert finite.value == close((odds**2 - odds**4) / (1 - odds**4))
    assert env.unwrapped.game.solve().ruin(2) == close(odds**2)


def test_the_manual_states_the_gaps_of_the_default_game():
    page = (Path(__file__).parents[3] / "docs/environments/solvency.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (\d+) \| (\S+) \| (\S+) \| (\S+) \|$", page, re.MULTILINE)
    uncapped, finite = oracle.solve(DEFAULT, 204, digits=6), oracle.solve(DEFAULT, 203, length=203)
    assert len(rows) == 4
    for wealth, *figures in rows:
        ruin = uncapped.ruin(int(wealth))
        gap = ruin - finite.ruin(int(wealth))
        assert list(map(float, figures)) == close([ruin, gap, gap / ruin], 0.03)
    assert f"this bound is {float(uncapped.ruin(204)):.1e}" in page
    differ = [w for w in range(1, 204) if finite.best_actions(w, 0) != uncapped.best_actions(w, 0)]
    assert differ == [200, 201, 202, 203]
