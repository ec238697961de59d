"""The same criteria without a horizon: discounted, or undiscounted up to a terminal state."""

import math
import random
from fractions import Fraction
from functools import partial

import pytest

from planners import MDP, Entropic, EVaR, MeanCVaR, ModelError, NestedCVaR, VaR, evaluate, solve
from riskenvs import model_of
from tests.oracles import risk_measures
from tests.oracles.generators import GAINS, LOSSES, infinite_horizon_problem
from tests.oracles.histories import all_distributions, cut_short, policy_count
from tests.oracles.problem import exact
from tests.oracles.replay import replay, unroll
from tests.oracles.risk_measures import mp
from tests.oracles.targets import best_threshold
from tests.planners.bridge import UNBOUNDED, assert_encloses, assert_exact, at_most, build, close
from tests.planners.cvar.test_family import ALPHAS, KINDS, ask, check_solution, tolerance_for

DIVERGES = UNBOUNDED + "|diverge"
FAMILY = [
    MeanCVaR(0.25, 0.5),
    VaR(0.25),
    Entropic(0.3),
    Entropic(-0.3),
    EVaR(0.25),
    NestedCVaR(0.25),
]


def one_signed(seed, rewards=GAINS + LOSSES):
    shape = ("any", "leaky")[seed % 2]
    return infinite_horizon_problem(seed, rewards=rewards, finals=(-2, -1, 1, 3), shape=shape)


@KINDS
@pytest.mark.parametrize("seed", range(10))
def test_bounds_hold_for_discounted_episodes_of_any_length(kind, seed):
    problem = infinite_horizon_problem(seed, discounts=(0.2, 0.3, 0.5), shape="thread")
    model, (criterion, measure) = build(problem), ask(kind, seed)
    most = 15 if kind is EVaR else 60
    steps = max(
        n for n in range(1, 9) if policy_count(problem.replace(horizon=n)) <= most or n == 1
    )
    below, above = (max(map(measure, all_distributions(cut))) for cut in cut_short(problem, steps))
    tolerance = tolerance_for(problem, seed)
    best = solve(model, criterion, tolerance=tolerance)
    assert at_most(below, best.upper)
    assert at_most(best.lower, above)
    least, most = (measure(replay(cut, best.policy).distribution) for cut in cut_short(problem, 25))
    assert at_most(best.value, most)
    assert at_most(least, best.upper)
    value = evaluate(model, best.policy, criterion, tolerance=tolerance)
    assert at_most(value.lower, most)
    assert at_most(least, value.upper)


def uniform_entropic(beta):
    return -mp.log(mp.expm1(-2 * beta) / (-2 * beta)) / beta


def uniform_evar(alpha):
    def objective(beta):
        return uniform_entropic(beta) + mp.log(alpha) / beta

    return objective(mp.findroot(lambda beta: mp.diff(objective, beta), 3))


@pytest.mark.parametrize(
    ("criterion", "expected"),
    [
        (MeanCVaR(0.3, 0.25), 0.75 + 0.25 * 0.3),
        (MeanCVaR(0, 0.25), 0.75),
        (VaR(0.3), 0.6),
        (EVaR(0.3), uniform_evar(0.3)),
        (NestedCVaR(0.75), 2 / 3),
        *((Entropic(b), uniform_entropic(mp.mpf(b))) for b in (1e-12, -1e-12, 2, -2, 1e6, -1e6)),
    ],
    ids=lambda part: str(part)[:20],
)
def test_a_uniform_return_is_enclosed_as_closely_as_asked(criterion, expected):
    # The tosses are the binary digits of a return that is uniform on [0, 2].
    model = MDP.from_rows([(0, "toss", 0, 0.5, 0), (0, "toss", 0, 0.5, 1)], discount=0.5)
    for result in (
        solve(model, criterion, tolerance=1e-3),
        evaluate(model, {0: "toss"}, criterion, tolerance=1e-3),
    ):
        assert_encloses(result, float(expected))
        assert result.upper - result.lower <= 1e-3


@KINDS
@pytest.mark.parametrize("seed", range(100, 110))
def test_totals_of_either_sign_equal_brute_force_where_no_state_comes_back(kind, seed):
    problem, (criterion, measure) = (
        infinite_horizon_problem(seed, shape="acyclic", size=2),
        ask(kind, seed),
    )
    best = solve(build(problem), criterion)
    check_solution(problem, best, criterion, measure, all_distributions(problem))


def assert_refused_as_unbounded(model, criterion):
    with pytest.raises(ModelError, match=DIVERGES):
        solve(model, criterion)


def played(problem, policy):
    """The problem that leaves no choice but the policy's."""
    if policy.has_memory:
        return unroll(problem, policy, 20)
    choice = policy.as_dict()
    rows = [row for row in problem.rows if choice.get(row[0], row[1]) == row[1]]
    # These rows keep a terminal start in the problem, where only another action led to it.
    return problem.replace(rows=rows + [(object(), "keep", s, 1, 0) for s in problem.start])


def check_stationary(problem, criterion, optimum_of):
    model, optimum = build(problem), optimum_of(problem)
    if math.isinf(optimum):
        assert_refused_as_unbounded(model, criterion)
        return
    best = solve(model, criterion)
    assert_encloses(best, optimum)
    achieved = optimum_of(played(problem, best.policy))
    assert at_most(best.value, achieved)
    assert_encloses(evaluate(model, best.policy, criterion), achieved)


@pytest.mark.parametrize("seed", range(200, 230))
def test_discounted_nested_cvar_is_the_value_of_its_game(seed):
    problem = infinite_horizon_problem(seed, discounts=(0.3, 0.9, 0.99), size=2)
    alpha = exact(ALPHAS[seed % len(ALPHAS)])
    value = partial(risk_measures.infinite_horizon_nested_cvar, alpha=alpha)
    check_stationary(problem, NestedCVaR(alpha), value)


@pytest.mark.parametrize("seed", range(300, 350))
def test_undiscounted_nested_cvar_is_the_value_of_its_game(seed):
    alpha = exact(random.Random(seed).choice(ALPHAS))
    value = partial(risk_measures.infinite_horizon_nested_cvar, alpha=alpha)
    check_stationary(one_signed(seed), NestedCVaR(alpha), value)


@pytest.mark.parametrize("seed", range(400, 460))
def test_undiscounted_entropic_is_that_of_the_best_stationary_policy(seed):
    criterion, _ = ask(Entropic, seed)
    value = partial(risk_measures.infinite_horizon_entropic, beta=criterion.beta)
    check_stationary(one_signed(seed), criterion, value)


@pytest.mark.parametrize("seed", range(501, 521, 2))
def test_undiscounted_evar_is_that_of_the_best_stationary_policy(seed):
    alpha = random.Random(seed).choice(ALPHAS[1:-1])
    value = partial(risk_measures.infinite_horizon_evar, alpha=alpha)
    check_stationary(one_signed(seed), EVaR(alpha), value)


@pytest.mark.parametrize("seed", range(600, 640))
def test_undiscounted_var_is_the_last_level_that_is_met_often_enough(seed):
    problem, alpha = one_signed(seed), exact(random.Random(seed).choice(ALPHAS[1:-2]))
    model, meets = build(problem), best_threshold(problem, strict=False)
    met = [Fraction(k, 2) for k in range(-80, 81) if meets(Fraction(k, 2)) >= 1 - alpha]
    if not met:
        best = solve(model, VaR(alpha))
        assert best.lower == best.upper == -math.inf
        return
    if met[-1] == 40:
        assert_refused_as_unbounded(model, VaR(alpha))
        return
    best = solve(model, VaR(alpha))
    assert_exact(best, met[-1])
    chain = unroll(problem, best.policy, math.ceil(abs(met[-1])) + 4)
    assert best_threshold(chain, strict=False)(met[-1]) >= 1 - alpha
    assert_exact(evaluate(model, best.policy, VaR(alpha)), met[-1])


@pytest.mark.parametrize("seed", range(701, 741, 2))
def test_undiscounted_mean_cvar_equals_the_recursion_over_the_surplus(seed):
    problem, chance = one_signed(seed, [(1, 2, 3), (-1, -2, -3)]), random.Random(seed)
    alpha, weight = exact(chance.choice(ALPHAS[2:-2])), exact(chance.choice([0.1, 0.5, 0.9]))
    model, criterion = build(problem), MeanCVaR(alpha, weight)
    optimum = risk_measures.infinite_horizon_mean_cvar(problem, alpha, weight, range(-70, 71))
    best = solve(model, criterion)
    assert_exact(best, optimum)
    assert_exact(evaluate(model, best.policy, criterion), optimum)


def geometric(reward, stay=0.5):
    return MDP.from_rows([("in", "go", "in", stay, reward), ("in", "go", "out", 1 - stay, reward)])


@pytest.mark.parametrize("reward", [1, -1])
@pytest.mark.parametrize("tilt", [-0.693, -0.1, -1e-12, 1e-12, 1e-6, 1, 1e3, 1e6])
def test_entropic_of_a_geometric_stop_has_its_closed_form(tilt, reward):
    factor, criterion = mp.exp(-mp.mpf(tilt)) / 2, Entropic(tilt * reward)
    expected = float(-mp.log(factor / (1 - factor)) / criterion.beta)
    assert_exact(solve(geometric(reward), criterion), expected)
    assert_exact(evaluate(geometric(reward), {"in": "go"}, criterion), expected)


@pytest.mark.parametrize("reward", [1, -1])
@pytest.mark.parametrize("tilt", [-0.694, -5, -1e6])
def test_an_entropic_risk_that_diverges_is_refused(tilt, reward):
    with pytest.raises(ValueError, match=DIVERGES):
        solve(geometric(reward), Entropic(tilt * reward))
    with pytest.raises(ValueError, match=DIVERGES):
        evaluate(geometric(reward), {"in": "go"}, Entropic(tilt * reward))


def test_a_policy_that_diverges_does_not_hide_one_that_does_not():
    model = MDP.from_rows([*geometric(-1).rows(), ("in", "pay", "out", 1, -50)])
    assert_exact(solve(model, Entropic(1)), -50)


@pytest.mark.parametrize("criterion", FAMILY, ids=str)
def test_the_best_walk_along_the_cliff_takes_thirteen_steps(criterion):
    model = model_of("CliffWalking-v1")
    best = solve(model, criterion)
    assert_encloses(best, -13)
    assert best.value == pytest.approx(-13, abs=2e-3)
    assert_encloses(evaluate(model, best.policy, criterion), -13)


@pytest.mark.parametrize("criterion", FAMILY, ids=str)
@pytest.mark.parametrize("prize", [-3, 3])
def test_a_cycle_that_pays_nothing_is_left_for_a_gain_and_not_for_a_loss(criterion, prize):
    rows = [("a", "idle", "b", 1, 0), ("b", "idle", "a", 1, 0), ("b", "leave", "out", 1, prize)]
    model = MDP.from_rows(rows)
    best = solve(model, criterion)
    assert_encloses(best, max(prize, 0))
    assert best.values.tolist() == pytest.approx([max(prize, 0)] * 2 + [0], abs=1e-3)
    assert evaluate(model, best.policy, criterion).value == pytest.approx(max(prize, 0), abs=1e-3)


@pytest.mark.parametrize("criterion", FAMILY[:2], ids=str)
def test_a_cycle_of_gains_and_losses_is_refused_with_the_remedy(criterion):
    rows = [(0, "go", 0, 0.4, 1), (0, "go", 0, 0.4, -1), (0, "go", 1, 0.2, 0)]
    with pytest.raises(ValueError, match=r"horizon.*discount"):
        solve(MDP.from_rows(rows), criterion)


def test_a_floor_under_the_return_costs_the_mean_its_last_gambles():
    # k tries and then paying cost 2 + 2**(1 - k) on average, and k + 4 at worst.
    model = MDP.from_rows([*geometric(-1).rows(), ("in", "pay", "out", 1, -4)])
    best = solve(model, MeanCVaR(0, 0.1))
    assert best.value == close(max(-0.9 * (2 + 2 ** (1 - k)) - 0.1 * (k + 4) for k in range(20)))
