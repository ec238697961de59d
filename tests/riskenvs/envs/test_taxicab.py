"""The taxicab's long run, against reference values and a simulation of the description."""

import random

import pytest

import planners
import riskenvs

ID = "riskenvs/Taxicab-v0"


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("criterion", [planners.Average(), planners.Blackwell()])
def test_waiting_at_the_stand_gains_most_in_both_versions(full, criterion):
    best = planners.solve(riskenvs.model_of(ID, full=full), criterion)
    assert best.values == pytest.approx([1588 / 119] * 3, rel=1e-12)
    assert best.policy.as_dict() == dict.fromkeys("ABC", "stand")


def test_the_towns_turn_to_the_stand_one_by_one():
    intervals = planners.discount_intervals(riskenvs.model_of(ID))
    starts = [0, 16 / 115, 0.524318321408, 0.788832499500]
    assert [interval.low for interval in intervals] == pytest.approx(starts, abs=1e-12)
    standing = [
        {town for town, action in interval.policy.as_dict().items() if action == "stand"}
        for interval in intervals
    ]
    assert standing == [set(), {"B"}, {"B", "C"}, {"A", "B", "C"}]


def test_a_driver_at_the_stand_earns_the_gain():
    trips = [((1, 12, 3), (8, 2, 4)), ((1, 14, 1), (8, 16, 8)), ((2, 12, 2), (6, 4, 2))]
    chance, town, earned = random.Random(0), 0, 0
    for _ in range(100_000):
        weights, fares = trips[town]
        (town,) = chance.choices(range(3), weights)
        earned += fares[town]
    best = planners.solve(riskenvs.model_of(ID), planners.Average())
    assert earned / 100_000 == pytest.approx(best.value, rel=0.005)
