"""Levitt and Ben-Israel's maintenance and inventory problems, solved through the environments."""

import subprocess
import sys
from fractions import Fraction
from functools import cache
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from scipy import stats

from planners import CertaintyEquivalent, CVaR, Mean, MonotonicityWarning, evaluate, myopic, solve
from riskenvs import model_of

quietly = pytest.mark.filterwarnings("ignore::planners.MonotonicityWarning")

CORRECTED = {
    0.006: ([-1500, -67.125, 140.75, -18.875, -288.75], 2),
    0: ([-1500, 82.5, 440, 430, 309.75], 2),
    -0.01: ([-1500, 331.875, 938.75, 1178.125, 1307.25], 4),
}
PERCENTAGES = [10, 10, 15, 20, 15, 10, 10, 5, 5]
DEFAULT = {
    "demand": {units: Fraction(share, 100) for units, share in enumerate(PERCENTAGES)},
    "wholesale": 6,
    "interest": 0,
    "capacity": 10,
    "horizon": 6,
}
LUMPY = {
    "demand": {0: Fraction(5, 7), 8: Fraction(2, 7)},
    "wholesale": 4,
    "interest": Fraction(1, 19),
    "capacity": 40,
    "horizon": 3,
}


def plant(**arguments):
    return model_of("riskenvs/Maintenance-v0", realized=False, **arguments)


def shop(**arguments):
    return gymnasium.make("riskenvs/Inventory-v0", **arguments).unwrapped


def by_the_paper(beta, demand, wholesale, interest, capacity, horizon):
    """(5.11) in fractions: the value from no stock, and each period's level from each stock."""
    alpha, stocks = 1 / (1 + Fraction(interest)), range(capacity + 1)

    @cache
    def worth(period, level):
        later = {d: 10 * min(d, level) + best(period + 1, max(level - d, 0))[0] for d in demand}
        mean = sum(demand[d] * later[d] for d in demand)
        variance = sum(demand[d] * (later[d] - mean) ** 2 for d in demand)
        return alpha * (mean - beta * variance / 2) - (1 + alpha * interest) * wholesale * level

    def best(period, stock):
        if period == horizon:
            return stock, None
        level = max(stocks[stock:], key=lambda level: worth(period, level))
        return wholesale * stock + worth(period, level), level

    return best(0, 0)[0], [{s: best(t, s)[1] for s in stocks} for t in range(horizon)]


@quietly
@pytest.mark.parametrize("beta", CORRECTED)
def test_the_myopic_rule_and_the_recursion_give_the_corrected_table(beta):
    model, (gains, level) = plant(), CORRECTED[beta]
    rule = myopic(model, beta)
    assert (rule.gains, rule.action) == (pytest.approx(dict(enumerate(gains))), level)
    for method in (None, "myopic"):
        best = solve(model, CertaintyEquivalent(beta), method=method)
        assert best.value == pytest.approx(gains[level] * (1 - 0.95**10) / 0.05)
        assert {best.policy.as_dict(step)[0] for step in range(10)} == {level}


def test_the_script_prints_the_published_table_beside_the_corrected_one():
    script = Path(__file__).parents[3] / "scripts" / "maintenance_table.py"
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert "| 0 | published | -1500 | 83 | 440 | **565** | 350 |" in run.stdout
    for beta, (gains, level) in CORRECTED.items():
        cells = [f"**{gain}**" if a == level else str(gain) for a, gain in enumerate(gains)]
        assert f"| {beta} | corrected | {' | '.join(cells)} | {level} |" in run.stdout
    assert run.stderr == ""


@pytest.mark.parametrize(("units", "breaks"), [(4, 0.3), (9, 0.5), (70, 0.1)])
def test_the_maximiser_of_g_never_rises_with_beta(units, breaks):
    model = plant(units=units, break_probability=breaks)
    levels = [myopic(model, beta).action for beta in np.linspace(-0.03, 0.3, 166)]
    assert levels == sorted(levels, reverse=True)
    assert (levels[0], levels[-1]) == (units, 0)


def test_the_maximiser_of_g_falls_to_one_from_beta_0_01434():
    assert [myopic(plant(), beta).action for beta in (0.01433, 0.01434)] == [2, 1]


def test_under_realized_rewards_caution_repairs_more():
    model = model_of("riskenvs/Maintenance-v0")
    levels = [solve(model, CertaintyEquivalent(b)).policy.as_dict(0)[0] for b in (0, 0.001)]
    assert levels[0] < levels[1]


@quietly
def test_at_a_large_beta_the_recursion_beats_the_myopic_rule():
    model, goal = plant(horizon=2), CertaintyEquivalent(0.014)
    with pytest.warns(MonotonicityWarning):
        best = solve(model, goal)
    assert best.value == pytest.approx(-435.7753745540, abs=1e-9)
    assert (best.policy.as_dict(0)[0], myopic(model, 0.014).action) == (3, 2)
    rule = {working: max(working, 2) for working in range(5)}
    assert evaluate(model, rule, goal).value == pytest.approx(-503.5875)
    with pytest.raises(ValueError, match="myopic rule needs"):
        solve(model, goal, method="myopic")


def test_at_a_large_beta_the_optimum_has_no_order_up_to_level():
    env, (value, rules) = shop(**LUMPY), by_the_paper(Fraction(1, 20), **LUMPY)
    with pytest.warns(MonotonicityWarning):
        best = solve(env.model, CertaintyEquivalent(0.05))
    assert best.value == pytest.approx(float(value))
    assert [best.policy.as_dict(step) for step in range(3)] == rules
    found = env.order_up_to(best.policy)
    assert found.levels[0] is None
    assert found.exceptions[0] == {0: 1} | dict.fromkeys(range(11, 16), 16)
    assert "period 0 orders up to 1 from stock 0, but up to 16 from stocks 11-15" in str(found)


@pytest.mark.parametrize("beta", [Fraction(-1, 50), 0, Fraction(1, 50)])
def test_the_default_inventory_has_the_levels_of_the_papers_recursion(beta):
    env, (value, rules) = shop(), by_the_paper(beta, **DEFAULT)
    best = solve(env.model, CertaintyEquivalent(beta))
    found = env.order_up_to(best.policy)
    assert best.value == pytest.approx(float(value))
    assert (found.levels, found.exceptions) == ({t: rules[t][0] for t in range(6)}, {})


def test_by_default_each_of_three_criteria_loses_by_the_policy_of_another():
    model, goals = shop().model, [Mean(), CertaintyEquivalent(0.02), CVaR(0.1)]
    policies = [solve(model, goal).policy for goal in goals]
    for own, goal in enumerate(goals):
        values = [evaluate(model, policy, goal).value for policy in policies]
        assert values.pop(own) > max(values) + 1e-3


def test_levels_follow_a_demand_per_period():
    env = shop(demand=[{2: 1}, {7: 1}, {7: 1}, {0: 1}], interest=0.1)
    found = env.order_up_to(solve(env.model, Mean()).policy)
    assert str(found) == "2 in period 0, 7 in periods 1-2, 0 in period 3"


def test_without_a_horizon_the_level_is_the_newsvendors_quantile():
    # By (5.8b), a unit gains alpha (R - W) if it sells, and always costs 2 (1 - alpha) W.
    demand = stats.poisson(4)
    env = shop(demand=demand, interest=0.05, horizon=None)
    level = demand.ppf(1 - 2 * 0.05 * 6 / 4)
    found = env.order_up_to(solve(env.model, Mean()).policy)
    assert (found.levels, str(found)) == ({0: level}, f"{level:g} in period 0 and later")


def test_a_reorder_point_is_no_order_up_to_level():
    policy = {stock: 6 if stock < 2 else stock for stock in range(11)}
    assert shop(horizon=1).order_up_to(policy).lines() == [
        "no level in period 0",
        "period 0 orders up to 6 from stock 0, but nothing from stocks 2-5",
    ]


def test_a_policy_that_is_no_table_of_levels_is_refused():
    env = shop()
    for policy, cause in [
        (solve(env.model, CVaR(0.1)).policy, "return so far"),
        (dict.fromkeys(range(11), 10) | {3: {4: 0.5, 5: 0.5}}, "at random"),
        (dict.fromkeys(range(11), 9), "stock 10 in period 0"),
    ]:
        with pytest.raises(ValueError, match=cause):
            env.order_up_to(policy)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs scipy's random variables")
def test_a_scipy_random_variable_is_refused_with_the_form_to_use():
    with pytest.raises(ValueError, match="frozen discrete"):
        shop(demand=stats.Binomial(n=5, p=0.5))
