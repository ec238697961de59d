"""Howard's automobile, against his table, reference values and a simulation of the description."""

import csv
import random
from fractions import Fraction
from pathlib import Path

import gymnasium
import pytest

import riskenvs
from planners import Average, Blackwell, Mean, evaluate, solve
from riskenvs.problems.automobile.model import CARS

ID = "riskenvs/Automobile-v0"


def keeping(first, last):
    return {age: "keep" if first <= age <= last else "buy 12" for age in range(1, 41)}


def test_the_figures_are_howards():
    path = Path(__file__).parents[4] / "shared" / "data" / "howard-automobile.csv"
    if not path.exists():
        pytest.skip("Howard's table is not beside this checkout.")
    _, *rows = csv.reader(path.read_text().splitlines())
    table = {int(age): (*map(int, money), 1000 * Fraction(lasts)) for age, *money, lasts in rows}
    assert table == CARS


def test_every_age_has_all_41_actions():
    env = gymnasium.make(ID)
    model = riskenvs.model_of(env)
    assert model.states == tuple(range(1, 41))
    assert model.actions == ("keep", *(f"buy {age}" for age in range(40)))
    assert len({row[:2] for row in model.rows()}) == 40 * 41
    assert env.reset(seed=0)[0].tolist() == [-1, 1]


@pytest.mark.parametrize("criterion", [Average(), Blackwell()])
def test_the_least_average_cost_keeps_a_car_from_3_to_25(criterion):
    best = solve(riskenvs.model_of(ID), criterion)
    assert best.values == pytest.approx([-150.9458363] * 40, abs=1e-7)
    assert best.policy.as_dict() == keeping(3, 25)


def test_at_discount_97_a_car_is_kept_from_4_to_26():
    best = solve(riskenvs.model_of(ID, horizon=None), Mean())
    assert -best.values[[0, 11, 39]] == pytest.approx([3924.709294, 4784.709294, 5304.709294])
    assert best.policy.as_dict() == keeping(4, 26)


def spending_per_quarter(sell_at, buy, quarters=200_000):
    chance, age, spent = random.Random(0), 1, 0
    for _ in range(quarters):
        if age >= sell_at:
            spent, age = spent + CARS[buy][0] - CARS[age][1], buy
        spent += CARS[age][2]
        age = age + 1 if chance.randrange(1000) < CARS[age][3] else 40
    return spent / quarters


@pytest.mark.parametrize(("sell_at", "buy"), [(26, 12), (8, 0), (40, 30)])
def test_an_owner_spends_what_the_model_says(sell_at, buy):
    def cost(bought):
        policy = {age: "keep" if age < sell_at else f"buy {bought}" for age in range(1, 41)}
        return -evaluate(riskenvs.model_of(ID), policy, Average()).value

    spent = pytest.approx(spending_per_quarter(sell_at, buy), rel=0.002)
    assert cost(buy) == spent
    assert cost(buy + 1) != spent
