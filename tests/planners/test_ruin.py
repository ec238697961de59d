"""The least probability of ever entering a failure state."""

from fractions import Fraction

import pytest

from planners import MDP, Ruin, evaluate, solve
from tests.oracles.generators import finite_problem, infinite_horizon_problem, random_choice
from tests.oracles.histories import all_ruin_probabilities
from tests.oracles.replay import replay
from tests.oracles.stationary import at_start, least_ruins, ruins
from tests.planners.bridge import assert_exact, build, close


def relatively(expected):
    return pytest.approx(float(expected), rel=1e-9, abs=0)


@pytest.mark.parametrize("seed", range(150))
def test_ruin_within_a_horizon_is_that_of_brute_force(seed):
    problem = finite_problem(seed, discounts=(1, 0.5, 0), most_policies=60)
    model, optimum = build(problem), min(all_ruin_probabilities(problem))
    best = solve(model, Ruin())
    assert_exact(best, optimum)
    assert replay(problem, best.policy).ruin == optimum
    assert_exact(evaluate(model, best.policy, Ruin()), optimum)
    optima = [min(all_ruin_probabilities(problem.starting_in(state))) for state in model.states]
    assert best.values.tolist() == close(optima)


@pytest.mark.parametrize("seed", range(200, 400))
def test_ruin_without_a_horizon_is_that_of_the_best_stationary_policy(seed):
    problem = infinite_horizon_problem(seed, discounts=(1, 0.5), shape=("any", "leaky")[seed % 2])
    model, optima = build(problem), least_ruins(problem)
    best = solve(model, Ruin())
    assert_exact(best, at_start(problem, optima))
    assert best.values.tolist() == [relatively(optima[state]) for state in model.states]
    assert ruins(problem, best.policy.as_dict()) == optima
    other = random_choice(problem, seed)
    assert_exact(evaluate(model, other, Ruin()), at_start(problem, ruins(problem, other)))


def test_tiny_ruin_of_a_walk_keeps_its_relative_accuracy_and_decides_the_action():
    top, odds = 400, Fraction(3, 7)
    rows = [
        (wealth, action, wealth + move, chance, move)
        for wealth in range(1, top)
        for action, up in (("worse", Fraction(69, 100)), ("better", Fraction(7, 10)))
        for move, chance in ((1, up), (-1, 1 - up))
    ]
    model = MDP.from_rows(rows, initial=300, failure=[0])
    expected = [(odds**wealth - odds**top) / (1 - odds**top) for wealth in range(top + 1)]
    best = solve(model, Ruin())
    assert best.values.tolist() == list(map(relatively, expected))
    assert set(best.policy.as_dict().values()) == {"better"}
    assert evaluate(model, best.policy, Ruin()).value == relatively(expected[300])


def test_tiny_ruin_within_a_horizon_keeps_its_relative_accuracy():
    risks = {"worse": Fraction(2, 10**40), "better": Fraction(1, 10**40)}
    rows = [("up", action, "down", risk, 0) for action, risk in risks.items()]
    rows += [("up", action, "up", 1 - risk, 0) for action, risk in risks.items()]
    model = MDP.from_rows(rows, horizon=50, failure=["down"])
    best, expected = solve(model, Ruin()), 1 - (1 - risks["better"]) ** 50
    assert best.value == relatively(expected)
    assert evaluate(model, best.policy, Ruin()).value == relatively(expected)


def test_a_risk_too_small_for_floats_is_certain_ruin_when_run_for_ever():
    risk = Fraction(1, 10**400)
    model = MDP.from_rows([(0, "go", 0, 1 - risk, 0), (0, "go", 1, risk, 0)], failure=[1])
    assert solve(model, Ruin()).value == evaluate(model, {0: "go"}, Ruin()).value == 1


def test_two_rare_exits_from_a_cycle_share_the_outcome_in_proportion():
    rare = Fraction(1, 10**14)
    rows = [(0, "go", 1, 1 - rare, 0), (0, "go", "lost", rare, 0)]
    rows += [(1, "go", 0, 1 - 3 * rare, 0), (1, "go", "safe", 3 * rare, 0)]
    model = MDP.from_rows(rows, failure=["lost"])
    assert solve(model, Ruin()).value == relatively(1 / (4 - 3 * rare))


@pytest.mark.parametrize("horizon", [1, 5, None])
def test_to_start_in_a_failure_state_is_ruin_even_if_it_is_left(horizon):
    model = MDP.from_rows([("bad", "go", "good", 1, 0)], horizon=horizon, failure=["bad"])
    assert solve(model, Ruin()).value == evaluate(model, {"bad": "go"}, Ruin()).value == 1
