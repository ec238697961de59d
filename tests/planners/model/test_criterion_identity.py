"""Criteria are equal only if their exact parameters are."""

import pickle
from fractions import Fraction

import pytest

import riskenvs
from planners import MDP, CVaR, MeanCVaR, Shortfall, Threshold, VaR, solve_many
from planners.parse_criterion import parse_criterion

HAIR = Fraction(1, 10**30)
HALF = Fraction(1, 2)
COIN = MDP.from_rows([(0, "toss", 1, 0.5, 0), (0, "toss", 1, 0.5, 1)])


@pytest.mark.parametrize("make", [Threshold, Shortfall, CVaR, VaR, lambda x: MeanCVaR(0.1, x)])
def test_digits_beyond_a_float_make_another_criterion(make):
    near = make(HALF - HAIR)
    assert len({make(0.5), make(HALF), make("0.5")}) == 1
    assert near != make(0.5)
    assert len({near, pickle.loads(pickle.dumps(near)), parse_criterion(str(near))}) == 1


def test_the_class_counts_too():
    assert CVaR(0.5) != VaR(0.5)
    assert CVaR(0.5) != 0.5


def test_solve_many_keeps_such_criteria_apart():
    goals = [Threshold(1), Threshold(1 - HAIR), VaR(HALF), VaR(HALF - HAIR)]
    assert [best.value for best in solve_many(COIN, goals)] == [0, 0.5, 1, 0]


def test_score_remembers_an_optimum_for_each():
    env, goals = riskenvs.MDPEnv(COIN), [Threshold(1), Threshold(1 - HAIR)]
    assert [riskenvs.score(env, {0: "toss"}, goal).optimum for goal in goals] == [0, 0.5]
