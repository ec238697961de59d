import io

import numpy as np
import pytest

from planners import SolvencyGame
from riskenvs.plots import draw_ruin
from tests.planners.solvency.solvency_games import DEFAULT, TIED, WALK, bet, close


def curves(figure):
    figure.savefig(io.BytesIO(), format="svg")
    return {line.get_label(): line for line in figure.axes[0].lines}


def test_the_optimum_is_coloured_by_its_action_beside_each_pure_strategy():
    figure = draw_ruin(SolvencyGame(TIED), up_to=4)
    lines = curves(figure)
    assert figure.axes[0].get_yscale() == "log"
    assert lines["always B"].get_ydata() == close([1 / 4, 1 / 4, 1 / 16, 1 / 16])
    assert lines["optimal, playing B"].get_xydata() == close([[1, 1 / 4], [3, 1 / 16]])
    assert lines["optimal, playing A"].get_xydata() == close([[2, 11 / 56], [4, 65 / 1568]])
    colours = [
        [lines[f"{k} {a}"].get_color() for a in "AB"] for k in ("always", "optimal, playing")
    ]
    assert colours[0] == colours[1] != colours[1][::-1]
    assert [line.get_xydata().tolist() for line in figure.axes[1].lines] == [
        [[2, 0], [4, 0]],
        [[1, 1], [3, 1]],
    ]
    assert "no pure tail" in figure.axes[0].get_title()


def test_the_title_names_the_tail_and_the_axis_reaches_past_it():
    axes = draw_ruin(SolvencyGame(DEFAULT)).axes[0]
    assert "medium for ever from wealth 11" in axes.get_title()
    assert axes.get_xlim()[1] > 11


def test_a_slow_fall_is_followed_until_it_shows():
    line = curves(draw_ruin(SolvencyGame({"bet": bet(1, "0.4999", 1)})))["optimal, playing bet"]
    assert line.get_ydata() == close((4999 / 5001) ** line.get_xdata())
    assert line.get_ydata()[-1] < 0.1


@pytest.mark.parametrize(
    ("gamble", "ruin"),
    [({1: 1}, [0, 0, 0]), ({-1: 1}, [1, 1, 1]), (bet(1, "1e-200", 1), [1e-200, 0, 0])],
    ids=["never", "certain", "below the smallest float"],
)
def test_extreme_games_and_odd_labels_are_drawn_within_the_axes(gamble, ruin):
    figure = draw_ruin(SolvencyGame({"$^$": gamble}), up_to=3)
    assert curves(figure)["optimal, playing $^$"].get_ydata() == close(ruin)
    low, high = figure.axes[0].get_ylim()
    assert low < ruin[0] < high


def test_a_wealth_without_an_action_is_marked():
    lines = curves(draw_ruin(SolvencyGame(WALK, allow_ruinous=False), up_to=3))
    assert np.array_equal(lines["no action allowed"].get_xydata(), [[1, 1]])


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="up_to"):
        draw_ruin(SolvencyGame(WALK), up_to=0)
    with pytest.raises(ValueError, match="SolvencyGame, not dict"):
        draw_ruin(WALK)
