"""Each problem's model against its description, written out again in fractions."""

import csv
from collections import Counter
from fractions import Fraction as F
from math import comb
from pathlib import Path

import gymnasium
import pytest
from scipy import stats

from planners.solvency.gambles import read_gambles
from planners.solvency.perron import perron_root
from riskenvs import model_of

WALK = {"bet": {-1: 0.3, 1: 0.7}}


def build(name, **arguments):
    return model_of(f"riskenvs/{name}-v0", **arguments)


def law(rows):
    """{(state, action, next_state, reward): probability}, without impossible rows."""
    total = Counter()
    for state, action, next_state, probability, reward in rows:
        total[state, action, next_state, reward] += probability
    return dict(+total)


@pytest.mark.parametrize("realized", [True, False])
@pytest.mark.parametrize("breaks", [F(3, 10), F(1, 3), F(0), F(1)])
def test_maintenance_follows_its_description(breaks, realized):
    def takings(level, left):
        all_broken = (left == 0) if realized else breaks**level
        return 1000 * (1 - all_broken) - 1500 * all_broken

    model = build("Maintenance", break_probability=breaks, realized=realized)
    assert law(model.rows(exact=True)) == law(
        (s, a, j, comb(a, j) * breaks ** (a - j) * (1 - breaks) ** j, takings(a, j) - 500 * (a - s))
        for s in range(5)
        for a in range(s, 5)
        for j in range(a + 1)
    )
    assert model.final == {s: 500 * s for s in range(1, 5)}


def test_a_thousand_units_share_lotteries_and_can_all_break():
    table = build("Maintenance", units=1000).table
    last = table.outcome_probability[-1001:]
    assert table.lottery_count == 1001
    assert last.min() > 0
    assert last == pytest.approx(stats.binom(1000, 0.7).pmf(range(1001)), rel=1e-10, abs=1e-250)


def inventory_rows(demand, rate):
    discount = 1 / (1 + rate)
    return [
        (s, a, max(a - d, 0), p, discount * (F(21, 2) * min(a, d) - rate * a * 4) - 4 * (a - s))
        for s in range(6)
        for a in range(s, 6)
        for d, p in demand.items()
    ]


@pytest.mark.parametrize("rate", [F(0), F(1, 19), F(1, 20)])
@pytest.mark.parametrize("demand", [{0: F(5, 7), 8: F(2, 7)}, {3: F(1, 3), 1: F(2, 3)}, {0: F(1)}])
def test_inventory_follows_its_description(demand, rate):
    model = build("Inventory", demand=demand, wholesale=4, retail=10.5, interest=rate, capacity=5)
    assert law(model.rows(exact=True)) == law(inventory_rows(demand, rate))
    assert (model.discount, model.final) == (float(1 / (1 + rate)), {s: s for s in range(1, 6)})


def test_a_demand_per_period_puts_the_period_in_the_state():
    demands = [{1: F(1, 2), 7: F(1, 2)}, {2: F(1)}]
    model = build("Inventory", demand=demands, wholesale=4, retail=10.5, capacity=5, stock=2)
    assert law(model.rows(exact=True)) == law(
        ((t, s), a, (t + 1, left), p, reward)
        for t, demand in enumerate(demands)
        for s, a, left, p, reward in inventory_rows(demand, F(0))
    )
    assert (model.horizon, model.initial, model.final[2, 3]) == (2, {(0, 2): 1}, 3)
    env = gymnasium.make("riskenvs/Inventory-v0", demand=demands, capacity=5, stock=5)
    assert list(env.reset()[0]) == [-1, 1, 1]


@pytest.mark.parametrize(
    "demand",
    [
        stats.poisson(4),
        stats.poisson(0),
        stats.poisson(3, loc=2),
        stats.binom(3, 0.5),
        stats.binom(20, 1),
        stats.rv_discrete(values=([1, 4], [0.5, 0.5])),
    ],
)
def test_a_scipy_demand_loses_no_tail(demand):
    rows = build("Inventory", demand=demand).rows()
    left = {row[2]: row[3] for row in rows if row[:2] == (0, 10)}
    expected = {10 - d: demand.pmf(d) for d in range(10)} | {0: demand.sf(9)}
    assert left == pytest.approx({stock: p for stock, p in expected.items() if p}, rel=1e-12)


@pytest.mark.parametrize("interest", [0, 0.25])
def test_a_large_inventory_has_one_lottery_per_level(interest):
    demand = dict.fromkeys(range(200), 1 / 200)
    table = build("Inventory", demand=demand, capacity=1000, interest=interest).table
    assert (table.pair_count, table.lottery_count) == (501_501, 1001)
    takings = (10 * 99.5 - interest * 6 * 1000) / (1 + interest)
    assert table.mean_reward[1000] == pytest.approx(takings - 6 * 1000)


@pytest.mark.parametrize("allow_ruinous", [True, False])
def test_solvency_follows_its_description(allow_ruinous):
    actions = {"A": {-2: F(1, 7), 1: F(6, 7)}, "B": {-5: F(1, 5), -3: F(1, 5), 40: F(3, 5)}}
    model = build("Solvency", actions=actions, safe_wealth=9, allow_ruinous=allow_ruinous)
    assert model.states == tuple(range(10))
    assert law(model.rows(exact=True)) == law(
        (wealth, name, min(max(wealth + payoff, 0), 9), p, -(wealth + payoff <= 0))
        for wealth in range(1, 9)
        for name, gamble in actions.items()
        for payoff, p in gamble.items()
        if allow_ruinous or wealth + min(gamble) > 0
    )
    assert model.failure == ({0} if allow_ruinous else {0, 1, 2})
    assert model.final == ({} if allow_ruinous else {1: -1, 2: -1})


def test_safe_wealth_is_the_first_at_which_the_worst_strategy_is_safe():
    safe = next(w for w in range(99) if F(3, 7) ** w < F(1, 10**9))
    actions = WALK | {"sure": {1: 1}}
    assert build("Solvency", actions=actions).states[-1] == safe
    assert build("Solvency", actions=WALK, allow_ruinous=False).states[-1] == safe + 1
    assert build("Solvency", actions=WALK, wealth=100).states[-1] == 101


@pytest.mark.parametrize(
    ("payoffs", "root"),
    [
        ({-1: 0.3, 1: 0.7}, F(3, 7)),
        ({-2: F(1, 7), 1: F(6, 7)}, F(1, 2)),
        ({-2: 0.2, 2: 0.8}, F(1, 2)),
        ({-1: 0.499999999, 1: 0.500000001}, F(499999999, 500000001)),
        ({-1: 1e-200, 1: 1 - F(1, 10**200)}, F(1, 10**200 - 1)),
        ({-1: 0, 0: 0.5, 3: 0.5}, 0),
        ({-1: 0.5, 1: 0.5}, 1),
        ({-1: 1}, 1),
    ],
)
def test_the_perron_root_is_rounded_up(payoffs, root):
    gamble = read_gambles({0: payoffs})[0]
    assert root <= perron_root(gamble, round_up=True) <= root * (1 + F(1, 2**51))


def test_the_papers_taxicab_pays_expected_fares():
    fares = {(row[0], row[1], row[4]) for row in build("Taxicab").rows()}
    published = {"A": (8, 2.75), "B": (16, 15), "C": (7, 4)}
    assert fares == {
        (town, action, fare)
        for town, both in published.items()
        for action, fare in zip(("cruise", "stand"), both, strict=True)
    }


def test_the_full_taxicab_is_howards_table():
    path = Path(__file__).parents[4] / "shared" / "data" / "howard-taxicab.csv"
    if not path.exists():
        pytest.skip("Howard's table is not beside this checkout")
    _, *rows = csv.reader(path.read_text().splitlines())
    expected = law((*row[:3], F(row[3]), F(row[4])) for row in rows)
    assert law(build("Taxicab", full=True).rows(exact=True)) == expected


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("Solvency", {"actions": {"fair": {-1: 0.5, 1: 0.5}}}, "Pass safe_wealth"),
        ("Solvency", {"actions": {"A": {-1: 0.5, 1: 0.4}}}, "'A'.*sum to 0.9"),
        ("Solvency", {"actions": {"A": {-1: 0.5, 1.5: 0.5}}}, "1.5 is not a whole"),
        ("Solvency", {"actions": {-1: 0.5, 1: 0.5}}, "must be a dict"),
        ("Solvency", {"actions": {}}, "must be a dict"),
        ("Solvency", {"wealth": 0}, "wealth must be"),
        ("Solvency", {"safe_wealth": 5}, "safe_wealth must be.*at least 6"),
        ("Solvency", {"safe_wealth": 10**30}, "memory"),
        ("Maintenance", {"units": 10**9}, "memory"),
        ("Maintenance", {"working": 5}, "above units"),
        ("Maintenance", {"break_probability": 30}, "from 0 to 1"),
        ("Maintenance", {"revenue": float("nan")}, "revenue"),
        ("Inventory", {"capacity": 10**9}, "memory"),
        ("Inventory", {"stock": 11}, "above capacity"),
        ("Inventory", {"interest": -0.1}, "interest"),
        ("Inventory", {"demand": {-1: 1}}, "never negative"),
        ("Inventory", {"demand": [0.5, 0.5]}, r"demand\[0\] must be a dict"),
        ("Inventory", {"demand": []}, "empty"),
        ("Inventory", {"demand": [{1: 1}], "horizon": 2}, "covers 1 periods"),
        ("Inventory", {"demand": stats.norm(4)}, "discrete"),
        ("Inventory", {"demand": stats.poisson}, "parameters"),
        ("Inventory", {"demand": stats.poisson(-1)}, "parameters"),
        ("Inventory", {"capasity": 3}, "no argument 'capasity'.*capacity"),
        ("Target", {"example": 3}, "1 or 2"),
        ("Target", {"initial": 6}, "no state 6"),
        ("Taxicab", {"full": "no"}, "True or False"),
        ("Tabular", {}, "model must be"),
    ],
)
def test_a_bad_argument_is_explained(name, arguments, message):
    with pytest.raises(ValueError, match=message):
        gymnasium.make(f"riskenvs/{name}-v0", **arguments)
