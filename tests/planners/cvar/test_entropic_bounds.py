"""Entropic and EVaR on rare exits, rare outcomes and rewards of very different sizes."""

import math
import random
from fractions import Fraction

import pytest

from planners import MDP, Entropic, EVaR, ModelError, Policy, ToleranceWarning, evaluate, solve
from planners.entropic import infinite_horizon
from planners.entropic import intervals as entropic_intervals
from tests.oracles import risk_measures
from tests.oracles.problem import Problem
from tests.oracles.risk_measures import mp
from tests.planners.bridge import build
from tests.planners.cvar.test_family_infinite_horizon import played


def real(number):
    return mp.mpf(Fraction(number).numerator) / Fraction(number).denominator


def assert_is(result, expected, size=0):
    assert result.lower == result.upper == pytest.approx(float(expected), rel=1e-9, abs=1e-9 * size)


def ring(length, exit_chance, reward=0):
    """Each state may leave, for 0 with a chance of 1/4 and else for 4."""
    rows = [(i, "on", (i + 1) % length, 1 - exit_chance, reward) for i in range(length)]
    rows += [(i, "on", "low", exit_chance / 4, 0) for i in range(length)]
    return rows + [(i, "on", "high", 3 * exit_chance / 4, 4) for i in range(length)]


@pytest.mark.parametrize("length", [1, 3, 60])
@pytest.mark.parametrize("digits", [3, 12, 30, 400])
@pytest.mark.parametrize("beta", [1, -1, 1e-40])
def test_the_value_does_not_depend_on_how_rare_the_exit_is(beta, digits, length):
    rows = [*ring(length, Fraction(1, 10**digits)), (0, "quit", "low", 1, 1)]
    best = solve(MDP.from_rows(rows), Entropic(beta))
    assert_is(best, -mp.log1p(0.75 * mp.expm1(-4 * mp.mpf(beta))) / beta)
    assert best.policy.as_dict()[0] == "on"


@pytest.mark.parametrize("digits", [9, 30])
def test_evar_does_not_depend_on_how_rare_the_exit_is(digits):
    best = solve(MDP.from_rows(ring(2, Fraction(1, 10**digits))), EVaR(0.5))
    expected = risk_measures.evar(((0, Fraction(1, 4)), (4, Fraction(3, 4))), Fraction(1, 2))
    assert best.lower - 1e-9 <= expected <= best.upper + 1e-9
    assert best.upper - best.lower <= 1e-4


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("length", [1, 60])
def test_divergence_is_decided_at_its_very_edge(length, sign):
    # The sum over the steps converges just while (1 - exit) exp(1e-30) is below 1.
    def model(exit_chance):
        return MDP.from_rows(ring(length, exit_chance, Fraction(-sign, 10**30)))

    chance = Fraction(1, 10**30)
    with mp.workdps(120):
        ending = real(chance) * (0.25 + 0.75 * mp.exp(-4 * sign))
        expected = -sign * mp.log(ending / (1 - (1 - real(chance)) * mp.exp(real(chance))))
    assert_is(solve(model(chance), Entropic(sign)), expected)
    with pytest.raises(ModelError, match="unbounded"):
        solve(model(chance - chance**2), Entropic(sign))


def hard_problem(seed):
    chance = random.Random(seed)
    sign, count, rows = chance.choice([1, -1]), chance.randint(1, 3), []
    sizes = chance.choice([(0, 0, 1, 2), (0, 0, Fraction(1, 10**9), 1, 10**12)])
    for state in range(count):
        for action in range(chance.randint(1, 2)):
            rare = [Fraction(1, chance.choice([3, 4, 10**9, 10**30])) for _ in range(seed % 3)]
            for share in (*rare, 1 - sum(rare)):
                target = chance.randrange(count + 1)
                pays = sign < 0 or target == count  # So that no cycle gains for ever.
                rows.append((state, action, target, share, sign * chance.choice(sizes) * pays))
    beta = chance.choice([1, -1]) * chance.choice([1e-31, 1e-12, 1e-3, 0.5])
    return Problem(rows=rows, initial={0: 1}), beta


@pytest.mark.parametrize("starts_in_floats", [False, True])
@pytest.mark.parametrize("seed", range(40))
def test_hard_models_equal_the_best_stationary_policy(seed, starts_in_floats, monkeypatch):
    if starts_in_floats:
        monkeypatch.setattr(infinite_horizon, "_SMALL", 0)
    problem, beta = hard_problem(seed)
    with mp.workdps(300):
        expected = risk_measures.infinite_horizon_entropic(problem, beta)
        if math.isinf(expected):
            with pytest.raises(ModelError, match="unbounded"):
                solve(build(problem), Entropic(beta))
            return
        best = solve(build(problem), Entropic(beta))
        assert_is(best, expected, size=1e-9)
        assert_is(
            best,
            risk_measures.infinite_horizon_entropic(played(problem, best.policy), beta),
            size=1e-9,
        )


def walk(length):
    """A fair step costs 1, and one that leans towards the end costs 30."""
    steps = [("fair", 0.5, -1), ("lean", 0.75, -30)]
    return [
        (state, action, min(state + move, length), chance, reward)
        for state in range(1, length + 1)
        for action, down, reward in steps
        for move, chance in ((-1, down), (1, 1 - down))
    ]


@pytest.mark.parametrize("beta", [1e-13, 1e-5, 2e-3, -0.5])
def test_floats_alone_prove_what_intervals_do(beta, monkeypatch):
    # At 2e-3 the fair walk, which surely ends, is worth minus infinity.
    model = MDP.from_rows(walk(155), initial=20)
    with monkeypatch.context() as patch:
        patch.setattr(infinite_horizon, "_SMALL", math.inf)
        expected = solve(model, Entropic(beta)).values
    monkeypatch.delattr(entropic_intervals, "solve_in_intervals")
    best = solve(model, Entropic(beta))
    assert_is(best, expected[model.states.index(20)])


def test_what_cannot_be_proved_widens_the_bounds_and_says_why(monkeypatch):
    for name in ("QUICK_WORK", "EASY_WORK", "DEFAULT_WORK"):
        monkeypatch.setattr(infinite_horizon, name, 0)
    with pytest.warns(ToleranceWarning, match="floats cannot prove more"):
        best = solve(MDP.from_rows(ring(3, Fraction(1, 10**30))), Entropic(1))
    assert best.lower < -math.log(0.25 + 0.75 * math.exp(-4)) < best.upper


@pytest.mark.parametrize("beta", [0.5, -0.5])
@pytest.mark.parametrize("can_rest", [False, True])
def test_buying_and_selling_at_one_price_is_free(beta, can_rest):
    rows = [("cash", "buy", "stock", 1, -3), ("stock", "sell", "cash", 1, 3)]
    rows += [("stock", "use", "end", 0.5, 0), ("stock", "use", "end", 0.5, 2)]
    rows += [("cash", "wait", "cash", 1, 0)] * can_rest
    model, used = MDP.from_rows(rows), -3 - math.log(0.5 + 0.5 * math.exp(-2 * beta)) / beta
    best, expected = solve(model, Entropic(beta)), 0 if can_rest else used
    assert_is(best, expected)
    assert best.values.tolist() == pytest.approx([expected, expected + 3, 0])
    assert_is(evaluate(model, best.policy, Entropic(beta)), expected)


@pytest.mark.parametrize("beta", [0.5, -0.5])
def test_buying_and_selling_with_no_way_out_has_no_limit(beta):
    rows = [("cash", "buy", "stock", 1, -3), ("stock", "sell", "cash", 1, 3)]
    with pytest.raises(ModelError, match="unbounded"):
        solve(MDP.from_rows(rows), Entropic(beta))


def test_a_model_without_terminal_states_can_end_by_resting():
    rows = [
        (0, "go", 0, 0.25, -3),
        (0, "go", 0, 0.25, 1),
        (0, "go", 1, 0.5, 0),
        (1, "stay", 1, 1, 0),
    ]
    expected = -10 * math.log(0.5 / (1 - 0.25 * math.exp(0.3) - 0.25 * math.exp(-0.1)))
    rows += [(1, "back", 0, 1, 0)]
    assert_is(solve(MDP.from_rows(rows), Entropic(0.1)), expected)


def test_the_policy_serves_states_that_the_start_cannot_reach():
    rows = [(0, "a", 2, 1, 0), (1, "a", 2, 0.5, -9), (1, "a", 2, 0.5, 99), (1, "b", 2, 1, 1)]
    assert solve(MDP.from_rows(rows), Entropic(1)).policy.as_dict()[1] == "b"


SETTINGS = pytest.mark.parametrize("settings", [{"horizon": 2}, {"discount": 0.5}, {}], ids=str)


@SETTINGS
@pytest.mark.parametrize("digits", [305, 320, 1000])
@pytest.mark.parametrize("loss", [100, 800, 5000])
def test_an_outcome_too_rare_for_floats_has_its_true_weight(loss, digits, settings):
    rare = Fraction(1, 10**digits)
    model = MDP.from_rows([(0, 0, 1, 1 - rare, 1), (0, 0, 1, rare, -loss)], **settings)
    expected = -mp.log(mp.exp(-1) + real(rare) * mp.exp(loss))
    assert_is(solve(model, Entropic(1)), expected)
    assert_is(evaluate(model, {0: 0}, Entropic(1)), expected)


def test_a_policy_with_memory_keeps_the_weight_of_such_an_outcome():
    rare = Fraction(1, 10**400)
    model = MDP.from_rows([(0, 0, 1, 1 - rare, 1), (0, 0, 1, rare, -2000)])
    rule = Policy.from_function(model, lambda state, step, collected: 0 * round(collected))
    assert_is(evaluate(model, rule, Entropic(1)), -2000 + 400 * math.log(10))


def test_a_start_too_rare_for_floats_has_its_true_weight():
    rare = Fraction(1, 10**400)
    model = MDP.from_rows([(0, 0, 2, 1, 1), (1, 0, 2, 1, -2000)], initial={0: 1 - rare, 1: rare})
    assert_is(solve(model, Entropic(1)), -2000 + 400 * math.log(10))


@SETTINGS
@pytest.mark.parametrize("beta", [1e-15, 1e-11, -1e-11])
def test_a_huge_rare_reward_costs_the_others_no_digits(beta, settings):
    rare, third = Fraction(1, 10**30), Fraction(1, 3)
    rows = [(0, 0, 1, rare, -(10**12)), (0, 0, 1, 1 - rare, 0), (1, 0, 2, 1, third)]
    model = MDP.from_rows(rows, **settings)
    assert_is(solve(model, Entropic(beta)), model.discount / 3)


def test_a_huge_reward_elsewhere_does_not_cut_the_recursion_short():
    # The tosses are the binary digits of a return that is uniform on [0, 2e-9].
    rows = [(0, "toss", 0, 0.5, 0), (0, "toss", 0, 0.5, 1e-9), (0, "fall", 1, 1, -1e12)]
    best = solve(MDP.from_rows(rows, discount=0.5), Entropic(1e9))
    assert_is(best, -math.log(-math.expm1(-2) / 2) / 1e9)


def test_a_huge_mean_does_not_make_the_evar_look_exact():
    thirds = ((0, Fraction(1, 3)), (1, Fraction(1, 3)), (10**12, Fraction(1, 3)))
    best = solve(MDP.from_rows([(0, 0, 1, p, x) for x, p in thirds], horizon=1), EVaR(0.5))
    assert best.lower - 1e-9 <= risk_measures.evar(thirds, Fraction(1, 2)) <= best.upper + 1e-9
    assert best.upper - best.lower <= 1e-4


def test_evar_keeps_the_digits_of_an_alpha_near_one():
    # To first order it is the mean less sqrt(2 (1 - alpha)) standard deviations.
    model = MDP.from_rows([(0, 0, 1, 0.5, -1e9), (0, 0, 1, 0.5, 1e9)], horizon=1)
    best = solve(model, EVaR(0.999999999999999))
    assert best.lower - 1e-5 <= -1e9 * math.sqrt(2e-15) <= best.upper + 1e-5


@pytest.mark.parametrize("digits", [2, 13, 16])
@pytest.mark.parametrize("prize", [Fraction(1, 10), 10**11])
@pytest.mark.parametrize("horizon", [None, 1])
def test_evar_is_the_worst_return_where_alpha_is_its_probability(horizon, prize, digits):
    alpha = Fraction(1, 10**digits)
    rows = [(0, "on", 1, alpha, 0), (0, "on", 2, 1 - alpha, prize)]
    best = solve(MDP.from_rows(rows, horizon=horizon), EVaR(alpha), tolerance=3e-4)
    assert best.lower == 0 <= best.upper


@pytest.mark.parametrize("alpha", [0.2501, 0.26, 0.5])
def test_evar_is_enclosed_just_above_the_probability_of_the_worst_return(alpha):
    atoms = ((-3, Fraction(1, 4)), (1, Fraction(1, 2)), (900, Fraction(1, 4)))
    rows = [(0, "on", 1, chance, reward) for reward, chance in atoms]
    best = solve(MDP.from_rows([*rows, (0, "off", 1, 1, -3)]), EVaR(alpha))
    assert best.lower - 1e-11 <= risk_measures.evar(atoms, alpha) <= best.upper + 1e-11


def test_a_cycle_that_the_start_never_reaches_does_not_limit_the_discount():
    rows = [(0, "on", 1, 0.5, -4), (0, "on", 1, 0.5, 0), (2, "on", 2, 0.5, 1), (2, "on", 0, 0.5, 0)]
    model = MDP.from_rows(rows, initial={0: 1}, discount=1 - Fraction(1, 10**12))
    best, expected = solve(model, Entropic(1)), -math.log((math.exp(4) + 1) / 2)
    assert_is(best, expected)
    assert_is(evaluate(model, best.policy, Entropic(1)), expected)
