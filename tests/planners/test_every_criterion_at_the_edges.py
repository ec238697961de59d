"""Degenerate models and extreme numbers, under every criterion."""

import math
import pickle

import numpy as np
import pytest

import planners
from planners import MDP, Distribution, ModelError, distribution, evaluate, solve


def criteria_of_returns(unit=1):
    return [
        planners.Mean(),
        planners.Threshold(1.5 * unit),
        planners.Shortfall(1.5 * unit),
        planners.CVaR(0.3),
        planners.CVaR(0),
        planners.MeanCVaR(0.3, 0.5),
        planners.VaR(0.3),
        planners.Entropic(0.5 / unit),
        planners.EVaR(0.3),
        planners.NestedCVaR(0.7),
        planners.CertaintyEquivalent(0.1 / unit),
    ]


OF_RETURNS = criteria_of_returns()
LONG_RUN = [planners.Average(), planners.Blackwell()]
FREE_CYCLE = [(0, "on", 1, 1, 0), (1, "on", 0, 1, 0)]
# Rows, settings, the best return, which is sure, and the best reward per step.
SURE = {
    "discount 0": ([(0, "a", 0, 1, 1), (0, "b", 0, 1, 2)], {"discount": 0}, 2, 2),
    "discount 0.999999": (
        [(0, "a", 2, 1, 1), (0, "b", 1, 1, 0), (1, "a", 2, 1, 2)],
        {"discount": 0.999999},
        1.999998,
        0,
    ),
    "one state": ([(0, "a", 0, 1, 2)], {"horizon": 3}, 6, 2),
    "terminal start": ([(0, "a", 1, 1, 2)], {"initial": 1, "final": {1: 5}}, 5, 0),
    "impossible row": ([(0, "a", 1, 1, 2), (0, "a", 0, 0, -1e12)], {}, 2, 0),
    "free cycle with a prize": ([*FREE_CYCLE, (1, "off", 2, 1, 2)], {}, 2, 0),
    "free cycle with a fine": ([*FREE_CYCLE, (1, "off", 2, 1, -2)], {}, 0, 0),
}


@pytest.mark.parametrize("criterion", OF_RETURNS + LONG_RUN, ids=str)
@pytest.mark.parametrize("name", SURE)
def test_a_sure_return_is_worth_itself(name, criterion):
    rows, settings, total, gain = SURE[name]
    model = MDP.from_rows(rows, **settings)
    if model.discount == 0 and isinstance(criterion, planners.CertaintyEquivalent):
        with pytest.raises(ModelError, match="divides by the discount"):
            solve(model, criterion)
        return
    expected = {
        planners.Threshold: total > 1.5,
        planners.Shortfall: min(total - 1.5, 0),
        planners.Average: gain,
        planners.Blackwell: gain,
    }.get(type(criterion), total)
    best = solve(model, criterion)
    found = [best.lower, best.upper, evaluate(model, best.policy, criterion).value]
    assert found == pytest.approx([float(expected)] * 3, rel=1e-9, abs=0)


def game(more_rows=(), unit=1, **settings):
    rows = [
        (0, "a", 0, 0.5, unit),
        (0, "a", 1, 0.25, 3 * unit),
        (0, "a", 2, 0.25, 0),
        (0, "b", 1, 1, unit / 2),
        (1, "a", 0, 0.5, 2 * unit),
        (1, "a", 2, 0.5, 0),
        (1, "b", 2, 1, unit),
    ]
    return MDP.from_rows([*rows, *more_rows], **settings)


def assert_agree(found, plain, unit=1):
    assert found.lower / unit - 1e-9 <= plain.upper
    assert plain.lower <= found.upper / unit + 1e-9
    assert found.upper - found.lower < 2e-3 * unit


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("index", range(len(OF_RETURNS)), ids=map(str, OF_RETURNS))
def test_values_scale_with_the_rewards(index, unit):
    criterion = criteria_of_returns(unit)[index]
    found = solve(game(unit=unit, horizon=4), criterion)
    is_chance = isinstance(criterion, planners.Threshold)
    assert_agree(found, solve(game(horizon=4), OF_RETURNS[index]), 1 if is_chance else unit)


@pytest.mark.parametrize(("settings", "fine"), [({"horizon": 4}, 1e12), ({"discount": 0.5}, 1e9)])
@pytest.mark.parametrize("criterion", OF_RETURNS, ids=str)
def test_a_forbidding_penalty_on_a_needless_action_changes_nothing(criterion, settings, fine):
    found = solve(game([(0, "c", 2, 1, -fine)], **settings), criterion)
    assert_agree(found, solve(game(**settings), criterion))


UNREACHABLE = [(7, "a", 7, 0.5, -1e12), (7, "a", 0, 0.5, math.pi), (8, "a", 8, 1, 1e12)]


@pytest.mark.filterwarnings("ignore::planners.MonotonicityWarning")
@pytest.mark.parametrize("settings", [{"horizon": 4}, {}], ids=str)
@pytest.mark.parametrize("criterion", OF_RETURNS, ids=str)
def test_unreachable_states_change_nothing(criterion, settings):
    found = solve(game(UNREACHABLE, **settings), criterion)
    assert_agree(found, solve(game(**settings), criterion))


def test_unreachable_states_keep_their_own_values():
    best = solve(game([(7, "a", 2, 1, 1e6)], horizon=4), planners.CVaR(0.3))
    assert pickle.loads(pickle.dumps(best)).values[-1] == 1e6


@pytest.mark.parametrize("criterion", [OF_RETURNS[0], *OF_RETURNS[3:-1]], ids=str)
def test_a_total_without_bound_is_said_to_be_so(criterion):
    with pytest.raises(ModelError, match=r"unbounded.*Add a horizon"):
        solve(MDP.from_rows([(0, "on", 0, 1, 1), (0, "off", 1, 1, 1)]), criterion)


@pytest.mark.parametrize("criterion", [OF_RETURNS[index] for index in (1, 3, 6, 7, 8)], ids=str)
def test_rewards_that_would_overflow_a_planner_are_refused(criterion):
    with pytest.raises(ModelError, match="Count them in a unit"):
        solve(game(unit=1e299, discount=0.5), criterion)


@pytest.mark.parametrize("level", [-1e18, 1e18])
def test_a_level_far_from_every_return_needs_no_table(level):
    model = game(horizon=4)
    assert solve(model, planners.Threshold(level)).value == (level < 0)
    assert solve(model, planners.Shortfall(level)).value == min(-level, 0)
    assert planners.threshold_curves(model, up_to=level).probability(0, level) == (level < 0)


@pytest.mark.parametrize("chances", [[0.5, 0.5000000000000002], np.float32([0.1, 0.2, 0.7])])
def test_probabilities_that_miss_one_by_rounding_are_accepted(chances):
    model = MDP.from_rows([(0, 0, 1, chance, paid) for paid, chance in enumerate(chances)])
    assert distribution(model, {0: 0}).probabilities == pytest.approx(list(chances), rel=1e-7)


@pytest.mark.parametrize(
    "make",
    [
        planners.CVaR,
        planners.VaR,
        planners.EVaR,
        planners.NestedCVaR,
        lambda alpha: planners.MeanCVaR(alpha, 0.5),
    ],
)
def test_an_alpha_in_percent_is_told_its_fraction(make):
    with pytest.raises(ValueError, match=r"For 10%, write 0\.1"):
        make(10)


def test_a_horizon_of_zero_is_refused():
    with pytest.raises(ModelError, match="For no horizon, pass None"):
        game(horizon=0)


def test_the_cvar_of_tied_samples_takes_just_the_needed_part_of_the_atom():
    samples = Distribution.from_samples([5, 0, 5, 5, 9, 5, 5, 9, 9, 9])
    assert planners.CVaR(0.25).of(samples) == pytest.approx((0 + 1.5 * 5) / 2.5)
