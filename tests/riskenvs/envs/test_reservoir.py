"""The reservoir against its description, written again here without its code."""

import math
import random
from collections import defaultdict
from fractions import Fraction
from functools import cache
from itertools import pairwise

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import planners
import riskenvs
from riskenvs.cli.suite import ROWS
from riskenvs.problems.reservoir.nile import NILE

LEVEL = 220
POND = {
    "inflows": {0: 0.25, 3: 0.75},
    "capacity": 6,
    "minimum_storage": 2,
    "storage_levels": 5,
    "minimum_release": 1,
    "maximum_release": 3,
    "head": 100,
}


def reservoir(**arguments):
    return riskenvs.model_of("riskenvs/Reservoir-v0", **arguments)


def twh(volume, metres):
    return 0.9 * (volume * 1e8 * 1000) * 9.81 * metres / 3600 / 1e12


def nile_classes():
    """Each year's class volume. Cuts are the 20th, 40th, 60th and 80th driest years."""
    flows = np.array(NILE)
    kinds = (flows[:, None] > np.sort(flows)[[19, 39, 59, 79]]).sum(axis=1)
    return [25 * round(flows[kinds == kind].mean() / 25) for kind in kinds]


def assert_water_balances(model, dead, full, least):
    offered = defaultdict(set)
    for (storage, inflow), release, following, _, _ in model.rows():
        offered[storage, inflow].add(release)
        left = storage + inflow - release
        if left < dead - 1e-9:
            assert (following, release) == ("failed", least)
        else:
            assert math.isclose(following[0], min(left, full), abs_tol=1e-9)
    for (storage, inflow), releases in offered.items():
        affordable = {r for r in model.actions if storage + inflow - r >= dead - 1e-9}
        assert releases == affordable | {least}


@pytest.mark.parametrize("arguments", [{}, {"storage_levels": 32, "releases": 9}])
def test_water_balances_on_the_nile(arguments):
    assert_water_balances(reservoir(**arguments), 400, 1600, 850)


@pytest.mark.filterwarnings("ignore:Rounding to the storage levels")
@given(
    record=st.lists(st.integers(0, 30), min_size=2, max_size=12),
    tenths=st.tuples(
        st.integers(0, 50), st.integers(1, 200), st.integers(0, 99), st.integers(0, 99)
    ),
    levels=st.integers(2, 9),
)
def test_water_balances_in_any_dam(record, tenths, levels):
    dead, active, least, extra = (Fraction(amount, 10) for amount in tenths)
    model = reservoir(
        inflows=record,
        minimum_storage=dead,
        capacity=dead + active,
        storage_levels=levels,
        minimum_release=least,
        maximum_release=least + extra,
    )
    assert_water_balances(model, float(dead), float(dead + active), float(least))
    assert max(model.actions) <= float(least + extra)
    assert min(inflow for _, inflow in model.states[:-1]) >= 0


@pytest.mark.parametrize(
    ("head", "metres"),
    [
        ((90, 100), lambda storage: 90 + (storage - 400) / 120),
        (100, lambda storage: 100),
        ([20, 80, 100], lambda storage: min(storage / 10 - 20, 80 + (storage - 1000) / 30)),
    ],
)
def test_energy_is_that_of_the_turbined_water_to_the_nearest_tenth(head, metres):
    for (storage, inflow), release, following, _, energy in reservoir(head=head).rows():
        turbined = min(release, storage + inflow - 400)
        end = 400 if following == "failed" else following[0]
        assert abs(energy - twh(turbined, metres((storage + end) / 2))) <= 0.05 + 1e-9
        assert energy == round(energy, 1)


def test_a_tiny_dam_keeps_the_digits_of_its_energy():
    model = reservoir(inflows=[flow * 1e-6 for flow in NILE], head=2)
    assert max(row[4] for row in model.rows()) == pytest.approx(twh(1e-3, 2), rel=0.005)
    best = planners.solve(model, planners.CVaR(0.1))
    assert best.lower == best.upper > 0


def test_the_chain_is_the_count_of_consecutive_years():
    years, model = nile_classes(), reservoir()
    pairs = list(pairwise(years))
    fitted = {
        (state[1], following[1]): chance
        for state, release, following, chance, _ in model.rows(exact=True)
        if state[0] == 1000 and release == 850
    }
    assert fitted == {p: Fraction(pairs.count(p), years[:-1].count(p[0])) for p in pairs}
    assert model.initial == {(1000, inflow): years.count(inflow) / 100 for inflow in years}


def test_a_class_seen_only_last_is_followed_by_each_class_at_its_share():
    rows = reservoir(**POND | {"inflows": [1, 2, 1, 4]}).rows()
    assert {r[2][1]: r[3] for r in rows if r[:2] == ((2, 4), 1)} == {1: 0.5, 2: 0.25, 4: 0.25}


@pytest.mark.parametrize("record", [[1, 2, 3, 3, 3, 3, 3], [1, 1, 1, 1, 1, 2, 3]])
def test_ties_leave_no_class_empty(record):
    model = reservoir(**POND | {"inflows": record, "inflow_classes": 3})
    assert [inflow for _, inflow in model.initial] == [1, 2, 3]


def test_a_distribution_makes_periods_independent():
    for _, _, following, chance, _ in reservoir(**POND).rows():
        assert chance == (1 if following == "failed" else POND["inflows"][following[1]])


def simulate(rule, episodes, spills=True):
    years, draw, totals = nile_classes(), random.Random(0), []
    after = {now: [b for a, b in pairwise(years) if a == now] for now in years}
    for _ in range(episodes):
        storage, inflow, total = 1500, draw.choice(years), 0
        for _ in range(10):
            release = min(rule(storage), storage + inflow - 400)
            end = min(storage + inflow - release, 1600 if spills else math.inf)
            total += round(10 * twh(release, 90 + ((storage + end) / 2 - 400) / 120))
            if release < 850:
                break
            storage, inflow = end, draw.choice(after[inflow])
        totals.append(total / 10)
    return np.sort(totals)


@pytest.mark.parametrize("spills", [True, False])
def test_the_exact_distribution_is_that_of_the_description_and_not_of_a_wrong_one(spills):
    def rule(storage):
        return 1000 if storage >= 700 else 850

    model, episodes = reservoir(storage=1500), 10_000
    exact = planners.distribution(model, {state: rule(state[0]) for state in model.states[:-1]})
    seen = np.searchsorted(simulate(rule, episodes, spills), exact.values + 0.01) / episodes
    distance = np.abs(seen - np.cumsum(exact.probabilities)).max()
    # The Dvoretzky-Kiefer-Wolfowitz bound, at 99.9%.
    assert (distance < math.sqrt(math.log(2000) / (2 * episodes))) == spills


def test_ruin_is_neither_negligible_nor_certain():
    model = reservoir()
    least = planners.solve(model, planners.Ruin()).value
    usual = planners.evaluate(model, planners.solve(model, planners.Mean()).policy, planners.Ruin())
    assert 0.02 < least < usual.value < 0.5


def test_the_best_threshold_policy_beats_the_best_mean_by_five_points():
    model, goal = reservoir(), planners.Threshold(LEVEL)
    best, usual = (planners.solve(model, own).policy for own in (goal, planners.Mean()))
    gap = planners.evaluate(model, best, goal).value - planners.evaluate(model, usual, goal).value
    assert gap >= 0.05
    assert ("reservoir", f"threshold:{LEVEL}") in ROWS


@pytest.mark.parametrize("horizon", [10, None])
@pytest.mark.parametrize("goal", [planners.Threshold(LEVEL), planners.CVaR(0.1)], ids=str)
def test_risk_is_exact_with_and_without_a_horizon(goal, horizon):
    best = planners.solve(reservoir(horizon=horizon), goal)
    assert best.lower == best.upper > 0


@pytest.mark.parametrize("level", [0.1, 0.5, 1])
def test_energy_before_the_first_failure_equals_a_recursion_over_the_description(level):
    @cache
    def best(storage, target):
        """Before the inflow is known. `target` is in ticks of 0.0005 TWh."""
        if target < 0:
            return 1
        return sum(p * max(options(storage + q, target)) for q, p in POND["inflows"].items())

    def options(water, target):
        yield float(water < 3 and target < round(twh(water - 2, 100) / 0.0005))
        for release in range(1, min(3, water - 2) + 1):
            yield best(min(water - release, 6), target - round(twh(release, 100) / 0.0005))

    found = planners.solve(reservoir(**POND, horizon=None), planners.Threshold(level))
    assert found.value == pytest.approx(best(4, round(level / 0.0005)), rel=1e-12)


def test_a_large_reservoir_shares_a_lottery_per_storage_and_class():
    model = reservoir(storage_levels=200, inflow_classes=5, releases=50)
    assert (len(model.states), len(model.actions)) == (1001, 50)
    assert model.table.lottery_count == 1001 < model.table.pair_count / 30


def test_the_default_dam_grows_with_the_river():
    double = reservoir(inflows=2 * np.array(NILE))
    assert double.actions == tuple(2 * release for release in reservoir().actions)
    assert double.states[:-1] == tuple((2 * s, 2 * q) for s, q in reservoir().states[:-1])


def test_features_are_storage_inflow_failure_and_time():
    env = gymnasium.make("riskenvs/Reservoir-v0", **POND).unwrapped
    assert env.observe(env.model.states.index((5, 3)), 0, 0).tolist() == [0.5, 1, -1, 1]
    assert env.observe(env.model.states.index("failed"), 5, 0).tolist() == [-1, -1, 1, 0]


def test_inflows_that_the_grid_distorts_give_a_warning():
    with pytest.warns(UserWarning, match="mean inflow from 1.4 to 1"):
        reservoir(**POND | {"inflows": {1.4: 1}})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inflows": []}, "at least 2"),
        ({"inflows": 5}, "inflows must be a sequence"),
        ({"inflows": {1, 2}}, "inflows must be a sequence"),
        ({"inflows": np.ones((3, 2))}, "one dimension"),
        ({"inflows": [1, -999]}, r"inflows\[1\] must be at least 0"),
        ({"inflows": [1, math.nan]}, r"inflows\[1\].*finite"),
        ({"inflows": {1: 0.5, 2: 0.4}}, "sum to 0.9"),
        ({"inflows": {-1: 1}}, "at least 0"),
        ({"inflows": "absent.csv"}, "cannot be read"),
        ({"inflows": [1, 2], "inflow_classes": 3}, "2 different"),
        ({"inflows": {1: 0.5, 2: 0.5}, "inflow_classes": 1}, "Leave inflow_classes out"),
        ({"inflows": [0, 1e30], **{k: POND[k] for k in list(POND)[1:]}}, "same unit"),
        ({"inflow_classes": 0}, "inflow_classes must be a whole number"),
        ({"inflow_classes": 5, "storage_levels": 3}, "Raise storage_levels"),
        ({"capacity": 300, "minimum_storage": 300}, "above minimum_storage"),
        ({"capacity": math.inf}, "capacity"),
        ({"minimum_release": -1}, "minimum_release must be at least 0"),
        ({"maximum_release": 800}, "below minimum_release"),
        ({"maximum_release": 900, "releases": 4}, "only 3 fit"),
        ({"releases": 2.5}, "releases must be a whole number"),
        ({"releases": 10**9}, "memory"),
        ({"storage_levels": 1}, "storage_levels must be a whole number"),
        ({"storage_levels": 10**11}, "memory"),
        ({"storage_levels": 1e300}, "Lower storage_levels"),
        ({"storage": 399}, "storage must be from"),
        ({"head": 0}, "head must be"),
        ({"head": []}, "head must be"),
        ({"head": (100, 90)}, "head must be"),
        ({"head": "high"}, "head"),
        ({"head": 1e300}, "Check head"),
        ({"horizon": 0}, "horizon"),
    ],
    ids=str,
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        reservoir(**arguments)
