"""Every form of a policy, in `evaluate` and `distribution`."""

import random
from fractions import Fraction

import numpy as np
import pytest

from planners import (
    MDP,
    CVaR,
    Mean,
    Policy,
    Ruin,
    Threshold,
    distribution,
    evaluate,
    solve,
    solve_many,
)
from tests.oracles.generators import (
    IRREGULAR_REWARDS,
    finite_problem,
    infinite_horizon_problem,
    random_choice,
)
from tests.oracles.histories import all_distributions
from tests.oracles.problem import Problem, exact
from tests.oracles.replay import follow, replay
from tests.oracles.stationary import at_start, means, ruins
from tests.planners.bridge import (
    assert_encloses,
    assert_exact,
    assert_same_distribution,
    build,
    close,
    questions,
)

ROWS = [
    ("low", "wait", "low", 0.5, 0),
    ("low", "wait", "high", 0.5, 1),
    ("low", "sell", "sold", 1, 1),
    ("high", "sell", "sold", 1, 4),
]
MODEL = MDP.from_rows(ROWS, horizon=3)
PATIENT = {"low": "wait", "high": "sell"}


# Each form gives the policy as a user would pass it, and the same policy as the oracle's rule.


def one_dict(problem, model, seed):
    choice = random_choice(problem, seed)
    return choice, lambda state, step, collected: choice[state]


def mixed_dict(problem, model, seed):
    choice = random_choice(problem, seed, mixed=True)
    return choice, lambda state, step, collected: choice[state]


def list_of_dicts(problem, model, seed):
    steps = range(problem.horizon)
    choices = [random_choice(problem, seed + step, mixed=step == seed % 4) for step in steps]
    return choices, lambda state, step, collected: choices[step][state]


def indices(model, choice):
    return [model.actions.index(choice.get(state, model.actions[0])) for state in model.states]


def one_array(problem, model, seed):
    choice, rule = one_dict(problem, model, seed)
    return np.array(indices(model, choice)), rule


def array_by_step(problem, model, seed):
    choices = [random_choice(problem, seed + step) for step in range(problem.horizon)]
    table = np.array([indices(model, choice) for choice in choices])
    return table, lambda state, step, collected: choices[step][state]


def function_of_the_step(problem, model, seed):
    _, rule = list_of_dicts(problem, model, seed)
    return Policy.from_function(model, rule), rule


def function_of_the_return(problem, model, seed):
    def rule(state, step, collected):
        question = f"{seed} {step} {round(float(collected), 7) + 0.0}"
        return random_choice(problem, question, mixed=step == seed % 4)[state]

    return Policy.from_function(model, rule), rule


FORMS = [
    one_dict,
    mixed_dict,
    list_of_dicts,
    one_array,
    array_by_step,
    function_of_the_step,
    function_of_the_return,
]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("form", FORMS)
def test_a_policy_has_the_values_and_the_distribution_of_its_histories(form, seed):
    problem = finite_problem(seed)
    model = build(problem)
    policy, rule = form(problem, model, seed)
    played = follow(problem, rule)
    assert_same_distribution(distribution(model, policy), played.distribution)
    assert_exact(evaluate(model, policy, Ruin()), played.ruin)
    for criterion, measure in questions(seed, [played.distribution]).items():
        assert_exact(evaluate(model, policy, criterion), measure(played.distribution))


@pytest.mark.parametrize("seed", range(20, 26))
@pytest.mark.parametrize("form", FORMS)
def test_bounds_enclose_the_value_of_a_policy_off_the_lattice(form, seed):
    problem = finite_problem(seed, rewards=IRREGULAR_REWARDS, discounts=(1, 0.9, 0))
    model = build(problem)
    policy, rule = form(problem, model, seed)
    played = follow(problem, rule).distribution
    for criterion, measure in questions(seed, [played], on_atoms=False).items():
        assert_encloses(evaluate(model, policy, criterion, tolerance=0.01), measure(played))


@pytest.mark.parametrize("seed", range(30, 45))
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("ignore:This square array")  # Some of the random ones are.
def test_the_return_still_to_come_is_discounted_from_its_own_step(form, seed):
    problem, chance = finite_problem(seed, discounts=(1, 1, 0.5, 0.9)), random.Random(seed)
    model, state = build(problem), chance.choice(problem.states)
    policy, rule = form(problem, model, seed)
    situation = {
        "step": chance.randrange(problem.horizon),
        "collected": chance.choice([0, 1, Fraction(-5, 4)]),
        "action": chance.choice([None, *problem.moves[state]]),
    }
    expected = follow(problem.starting_in(state), rule, **situation).distribution
    found = distribution(model, policy, state=state, **situation)
    if problem.discount == 1 or found.value_error == 0:
        assert_same_distribution(found, expected)
    below = 0
    for value, probability in expected:
        middle = found.quantile(float(below + probability / 2))
        assert abs(middle - value) <= found.value_error + 1e-9
        below += probability


@pytest.mark.parametrize("seed", range(50, 90))
def test_a_planned_policy_goes_on_from_what_it_has_collected(seed):
    problem = finite_problem(seed)
    model, asked = build(problem), questions(seed, all_distributions(problem))
    policy = solve(model, list(asked)[1 + seed % (len(asked) - 1)]).policy
    # The whole return is the first reward plus the return still to come.
    start = problem.acting[0]
    first = model.actions[policy.start(model.states.index(start)).action()]
    pieces = {}
    for after, probability, reward in problem.moves[start][first]:
        rest = distribution(model, policy, state=after, step=1, collected=float(reward))
        for value, share in zip(rest.values, rest.probabilities, strict=True):
            total = round(float(reward + exact(value)), 8)
            pieces[total] = pieces.get(total, 0) + float(probability) * share
    whole = replay(problem.starting_in(start), policy).distribution
    assert pieces == pytest.approx({round(float(value), 8): float(p) for value, p in whole})


@pytest.mark.parametrize("seed", range(100, 130))
def test_a_mixed_policy_without_a_horizon_is_the_chain_that_averages_its_actions(seed):
    problem = infinite_horizon_problem(seed, discounts=(1, 0.9), shape="leaky")
    model, choice = build(problem), random_choice(problem, seed, mixed=True)
    rows = [
        (state, 0, to, p * choice[state][action], r) for state, action, to, p, r in problem.rows
    ]
    chain, only = problem.replace(rows=rows), dict.fromkeys(problem.acting, 0)
    for policy in (choice, Policy.from_function(model, lambda state, step, _: choice[state])):
        assert_exact(evaluate(model, policy, Mean()), at_start(chain, means(chain, only)))
        assert_exact(evaluate(model, policy, Ruin()), at_start(chain, ruins(chain, only)))


@pytest.mark.parametrize("discount", [1, 0.9])
def test_a_rule_that_stops_at_a_goal_is_evaluated_without_a_horizon(discount):
    rows = [("in", "go", "in", 0.75, 1), ("in", "go", "lost", 0.25, 0), ("in", "stop", "out", 1, 0)]
    problem = Problem(rows, {"in": 1}, discount=discount, failure=("lost",))

    def rule(state, step, collected):
        return "go" if collected < 3 else "stop"

    model, played = build(problem), follow(problem, rule)
    policy = Policy.from_function(model, rule)
    assert_exact(evaluate(model, policy, Ruin()), played.ruin)
    for criterion, measure in questions(0, [played.distribution], on_atoms=False).items():
        result = evaluate(model, policy, criterion, tolerance=1e-3)
        assert_encloses(result, measure(played.distribution))


def test_a_rule_sees_three_tenths_add_up_exactly():
    model = MDP.from_rows([(0, "earn", 0, 1, 0.1), (0, "stop", 1, 1, 0)], horizon=9)
    policy = Policy.from_function(model, lambda state, _, got: "stop" if got == 0.3 else "earn")
    assert distribution(model, policy).values.tolist() == [0.3]


def test_a_state_that_the_policy_never_reaches_needs_no_action():
    assert_exact(evaluate(MODEL, {"low": "sell"}, CVaR(0.5)), 1)
    assert_exact(evaluate(MODEL.replace(horizon=None), {"low": "sell"}, Mean()), 1)


def test_a_policy_by_step_gives_a_dict_only_for_a_step():
    policy = solve(MODEL, Mean()).policy
    assert policy.as_dict(0) == PATIENT
    assert policy.as_dict(2) == {"low": "sell", "high": "sell"}
    with pytest.raises(ValueError, match="step"):
        policy.as_dict()


def test_a_player_draws_by_its_probabilities_and_its_seed():
    policy = Policy.from_function(MODEL, lambda *_: {"wait": 0.2, "sell": 0.8})
    draws = [policy.start(0, seed=seed).action() for seed in range(1000)]
    assert draws[:50] == [policy.start(0, seed=seed).action() for seed in range(50)]
    assert abs(draws.count(MODEL.actions.index("wait")) - 200) < 50  # Four standard deviations.


def test_a_player_takes_indices_and_says_so():
    with pytest.raises(ValueError, match="index"):
        solve(MODEL, Mean()).policy.start("low")


USES = {
    "mean": lambda policy: evaluate(MODEL, policy, Mean()),
    "ruin": lambda policy: evaluate(MODEL.replace(failure=["sold"]), policy, Ruin()),
    "threshold": lambda policy: evaluate(MODEL, policy, Threshold(2)),
    "distribution": lambda policy: distribution(MODEL, policy),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({0: "wait"}, "indices"),
        ({"low": 0, "high": 1}, "indices"),
        ({"low": "dance"}, "'dance'"),
        ({"low": "wait"}, "no action in state 'high'"),
        ({"low": "wait", "high": "wait"}, "unavailable 'wait' in state 'high'"),
        ({"low": {"wait": 0.5, "sell": 0.4}}, "sum to 1"),
        ({"low": {"wait": 1.5, "sell": -0.5}}, "at least 0"),
        ([PATIENT, PATIENT], "2 steps"),
        ([0, 1, 0], "not a policy"),
        (np.zeros(2, dtype=int), "shape"),
        (np.zeros((2, 3), dtype=int), "shape"),
        (np.array([0, 7, 0]), "indices from 0 to 1"),
        (np.array([0.5, 1, 0]), "indices"),
        (lambda state, step, collected: "sell", "from_function"),
        (Policy.from_function(MODEL, lambda *_: "dance"), "'dance'"),
        (Policy.from_function(MODEL, lambda *_: "wait"), "unavailable"),
        (None, "not a policy"),
    ],
)
def test_a_faulty_policy_is_refused_with_its_cause(use, policy, message):
    with pytest.raises(ValueError, match=message):
        USES[use](policy)


def test_a_planned_policy_is_refused_by_a_model_that_it_does_not_fit():
    best = solve(MODEL, Mean())
    with pytest.raises(ValueError, match="states"):
        evaluate(MDP.from_rows(ROWS[::-1], horizon=3), best.policy, Mean())
    with pytest.raises(ValueError, match="horizon"):
        evaluate(MODEL.replace(horizon=4), best.policy, Mean())
    with pytest.raises(ValueError, match=r"\.policy"):
        evaluate(MODEL, best, Mean())


@pytest.mark.parametrize(
    ("situation", "message"),
    [
        ({"state": 0}, "indices"),
        ({"state": "low", "step": -1}, "step"),
        ({"state": "low", "step": 4}, "step"),
        ({"state": "low", "collected": float("nan")}, "collected"),
        ({"state": "low", "action": "dance"}, "'dance'"),
        ({"state": "high", "action": "wait"}, "'wait'"),
    ],
)
def test_a_situation_outside_the_model_is_refused(situation, message):
    with pytest.raises(ValueError, match=message):
        distribution(MODEL, PATIENT, **situation)


@pytest.mark.parametrize("criterion", [Mean, "mean", None])
def test_what_is_no_criterion_is_refused(criterion):
    with pytest.raises(ValueError, match="criterion"):
        solve(MODEL, criterion)
    with pytest.raises(ValueError, match="criterion"):
        evaluate(MODEL, PATIENT, criterion)


def test_what_is_no_model_or_method_is_refused():
    with pytest.raises(ValueError, match="MDP"):
        solve(ROWS, Mean())
    with pytest.raises(ValueError, match="method"):
        solve(MODEL, Mean(), method="guess")


def test_solve_many_keeps_the_order_and_the_repeats_of_its_criteria():
    criteria = [Threshold(4), Mean(), CVaR(0), Threshold(4)]
    assert [best.value for best in solve_many(MODEL, criteria)] == close([0.75, 4, 1, 0.75])
    assert solve_many(MODEL, []) == []
