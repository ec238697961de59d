"""With a horizon, MeanCVaR, VaR, Entropic, EVaR and NestedCVaR equal brute force."""

import random
from fractions import Fraction
from functools import partial
from itertools import accumulate

import numpy as np
import pytest

from planners import (
    MDP,
    Entropic,
    EVaR,
    MeanCVaR,
    NestedCVaR,
    Policy,
    VaR,
    evaluate,
    solve,
    solve_many,
)
from tests.oracles import risk_measures
from tests.oracles.generators import (
    IRREGULAR_REWARDS,
    LATTICE_REWARDS,
    finite_problem,
    random_choice,
)
from tests.oracles.histories import all_distributions
from tests.oracles.measures import cvar
from tests.oracles.problem import exact
from tests.oracles.replay import follow, replay
from tests.planners.bridge import assert_encloses, assert_exact, at_most, build, close

KINDS = pytest.mark.parametrize("kind", [MeanCVaR, VaR, Entropic, EVaR])
DISCOUNTS = (0, 0.3, 0.5, 0.9, 0.987654321)
ALPHAS = (0, 0.05, 0.25, 0.3, 0.5, 0.75, 0.97, 1)


def ask(kind, seed):
    """A criterion of this kind, and its definition."""
    chance = random.Random(f"family {seed}")
    if kind is Entropic:
        arguments = {"beta": chance.choice([-1, 1]) * chance.choice([0.003, 0.2, 1, 7])}
    else:
        arguments = {"alpha": chance.choice(ALPHAS[:-1] if kind is VaR else ALPHAS)}
    if kind is MeanCVaR:
        arguments["weight"] = chance.choice([0, 0.1, 0.5, 0.5, 0.8, 1])
    measure = getattr(risk_measures, kind.name.replace("-", "_"))
    return kind(**arguments), partial(measure, **{k: exact(v) for k, v in arguments.items()})


def assert_found(result, expected, criterion):
    """EVaR comes from a search over beta, and the others are exact."""
    if isinstance(criterion, EVaR):
        assert_encloses(result, expected)
    else:
        assert_exact(result, expected)


def check_solution(problem, best, criterion, measure, options):
    assert_found(best, max(map(measure, options)), criterion)
    achieved = measure(replay(problem, best.policy).distribution)
    assert at_most(best.value, achieved), criterion
    assert_found(evaluate(build(problem), best.policy, criterion), achieved, criterion)


@KINDS
@pytest.mark.parametrize("seed", range(40))
def test_the_optimum_is_that_of_brute_force_and_the_policy_achieves_it(kind, seed):
    problem = finite_problem(seed, most_policies=20 if kind is EVaR else 100)
    criterion, measure = ask(kind, seed)
    best = solve(build(problem), criterion)
    check_solution(problem, best, criterion, measure, all_distributions(problem))


@KINDS
@pytest.mark.parametrize("seed", range(100, 110))
def test_values_are_the_optima_from_each_state(kind, seed):
    problem, (criterion, measure) = finite_problem(seed, most_policies=15), ask(kind, seed)
    model = build(problem)
    expected = [max(map(measure, all_distributions(problem.starting_in(s)))) for s in model.states]
    values = solve(model, criterion, tolerance=1e-4).values.tolist()
    near = pytest.approx(expected, abs=1e-4) if kind is EVaR else close(expected)
    assert values == near


@pytest.mark.parametrize("seed", range(200, 208))
def test_solve_many_gives_each_criterion_its_own_optimum_and_policy(seed):
    problem = finite_problem(seed, most_policies=20)
    kinds, options = [MeanCVaR, VaR, Entropic, EVaR] * 3, all_distributions(problem)
    asked = [ask(kind, 100 * seed + index) for index, kind in enumerate(kinds)]
    solutions = solve_many(build(problem), [criterion for criterion, _ in asked])
    for best, query in zip(solutions, asked, strict=True):
        check_solution(problem, best, *query, options)


def policy_forms(problem, model, seed):
    """(a policy, the same as a rule) for each form that a policy may take."""
    pure, mixed = random_choice(problem, seed), random_choice(problem, seed, mixed=True)
    steps = [random_choice(problem, seed + step) for step in range(problem.horizon)]

    def indices(choice):
        return [model.actions.index(choice[s]) if s in choice else 0 for s in model.states]

    def with_memory(state, step, collected):
        return (mixed if collected > 0.0137 else steps[step])[state]

    return [
        (pure, lambda state, step, _: pure[state]),
        (mixed, lambda state, step, _: mixed[state]),
        (steps, lambda state, step, _: steps[step][state]),
        (np.array(indices(pure)), lambda state, step, _: pure[state]),
        (np.array(list(map(indices, steps))), lambda state, step, _: steps[step][state]),
        (Policy.from_function(model, with_memory), with_memory),
    ]


@pytest.mark.parametrize("seed", range(300, 312))
@pytest.mark.filterwarnings("ignore:This square array")  # Some of the random ones are.
def test_every_form_of_policy_is_evaluated_as_it_plays(seed):
    problem = finite_problem(seed, discounts=(1, 1, 0.5), most_policies=40)
    model, alpha = build(problem), ALPHAS[seed % len(ALPHAS)]
    for policy, rule in policy_forms(problem, model, seed):
        played = follow(problem, rule).distribution
        for criterion, measure in (ask(kind, seed) for kind in (MeanCVaR, VaR, Entropic, EVaR)):
            assert_encloses(evaluate(model, policy, criterion), measure(played))
        nested = risk_measures.nested_cvar(problem, exact(alpha), rule)
        assert_exact(evaluate(model, policy, NestedCVaR(alpha)), nested)


def rounded_problem(seed, most_policies):
    if seed % 2:
        return finite_problem(seed, discounts=DISCOUNTS, most_policies=most_policies)
    rewards = IRREGULAR_REWARDS
    return finite_problem(seed, rewards=rewards, discounts=(1, 0.9), most_policies=most_policies)


def tolerance_for(problem, seed):
    """A coarse tolerance makes the rounding large enough to show in a wrong bound."""
    return (0.5, 0.05, 0.002)[seed % 3] * float(max(abs(row[4]) for row in problem.rows) or 1)


@KINDS
@pytest.mark.parametrize("seed", range(400, 430))
def test_bounds_hold_under_a_discount_and_with_irregular_rewards(kind, seed):
    problem = rounded_problem(seed, 20 if kind is EVaR else 60)
    model, (criterion, measure) = build(problem), ask(kind, seed)
    tolerance = tolerance_for(problem, seed)
    best = solve(model, criterion, tolerance=tolerance)
    assert_encloses(best, max(map(measure, all_distributions(problem))))
    assert at_most(best.upper - best.lower, tolerance)
    achieved = measure(replay(problem, best.policy).distribution)
    assert at_most(best.value, achieved)
    assert_encloses(evaluate(model, best.policy, criterion, tolerance=tolerance), achieved)


@pytest.mark.parametrize("seed", range(500, 560))
def test_mean_cvar_weighs_the_mean_of_the_side_rewards(seed):
    is_exact, chance = seed % 3 > 0, random.Random(f"side {seed}")
    problem = finite_problem(seed, most_policies=60) if is_exact else rounded_problem(seed, 60)
    pool = chance.choice(LATTICE_REWARDS + IRREGULAR_REWARDS)
    side = problem.replace(
        rows=[(*row[:4], chance.choice(pool)) for row in problem.rows],
        final={state: chance.choice(pool) for state in problem.states if chance.random() < 0.6},
    )
    rows = [(*row, twin[4]) for row, twin in zip(problem.rows, side.rows, strict=True)]
    model = MDP.from_rows(rows, side_final=side.final, **problem.settings)
    plain, _ = ask(MeanCVaR, seed)
    criterion = MeanCVaR(plain.alpha, plain.weight, side=True)

    def measure(returns, side_mean):
        weight = exact(plain.weight)
        return (1 - weight) * side_mean + weight * cvar(returns, exact(plain.alpha))

    tolerance = None if is_exact else tolerance_for(problem, seed // 3)
    check = assert_exact if is_exact else assert_encloses
    best = solve(model, criterion, tolerance=tolerance)
    check(best, max(measure(*pair) for pair in risk_measures.all_with_side_means(problem, side)))
    side_mean = risk_measures.replay_side_mean(problem, side, best.policy)
    achieved = measure(replay(problem, best.policy).distribution, side_mean)
    assert at_most(best.value, achieved)
    check(evaluate(model, best.policy, criterion, tolerance=tolerance), achieved)


@pytest.mark.parametrize("seed", range(600, 630))
def test_var_steps_up_where_the_atoms_below_weigh_exactly_alpha(seed):
    problem = finite_problem(seed, discounts=(1, 1, 0.5), most_policies=40)
    options = all_distributions(problem)
    # Each alpha is the least probability with which any policy falls below some return.
    levels = sorted({value for option in options for value, _ in option})
    alphas = {min(sum(p for x, p in d if x < level) for d in options) for level in levels}
    alphas = random.Random(seed).sample(sorted(alphas), min(len(alphas), 3))
    alphas += [alpha - Fraction(1, 10**9) for alpha in alphas if alpha]
    for alpha, best in zip(alphas, solve_many(build(problem), map(VaR, alphas)), strict=True):
        measure = partial(risk_measures.var, alpha=alpha)
        check_solution(problem, best, VaR(alpha), measure, options)


def test_var_of_ten_equal_atoms_counts_their_tenths_exactly():
    model = MDP.from_rows([(0, "go", 1, 0.1, reward) for reward in range(10)])
    for count, alpha in enumerate(accumulate([Fraction(1, 10)] * 9, initial=0)):
        assert_exact(solve(model, VaR(alpha)), count)
        assert_exact(evaluate(model, {0: "go"}, VaR(alpha)), count)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("size", [0, 1e-12, 1e-8, 1e-4, 30, 1e3, 1e6])
@pytest.mark.parametrize("seed", range(700, 704))
def test_entropic_keeps_its_digits_at_any_beta(seed, size, sign):
    problem, criterion = rounded_problem(seed, 30), Entropic(sign * size)
    measure = partial(risk_measures.entropic, beta=criterion.beta)
    best = solve(build(problem), criterion)
    check_solution(problem, best, criterion, measure, all_distributions(problem))


@pytest.mark.parametrize("seed", range(800, 860))
def test_nested_cvar_equals_its_recursion_and_the_policy_achieves_it(seed):
    problem = finite_problem(seed) if seed % 3 else rounded_problem(seed, 100)
    if seed % 2:
        share = Fraction(1, len(problem.states))
        problem = problem.replace(initial=dict.fromkeys(problem.states, share))
    model, alphas = build(problem), random.Random(seed).sample(ALPHAS, 2)
    for alpha, best in zip(alphas, solve_many(model, map(NestedCVaR, alphas)), strict=True):
        value = partial(risk_measures.nested_cvar, alpha=exact(alpha))
        assert_exact(best, value(problem))
        assert best.values.tolist() == close([value(problem.starting_in(s)) for s in model.states])
        tables = [best.policy.as_dict(step) for step in range(problem.horizon)]
        assert best.value == close(value(problem, rule=lambda s, t, _, at=tables: at[t][s]))
        assert_exact(evaluate(model, best.policy, NestedCVaR(alpha)), value(problem))
