import io
import math
import subprocess
import sys
import threading
import tracemalloc

import pytest
from scipy import stats

from planners import MDP, CVaR, Mean, Policy, Ruin, Shortfall, Threshold
from planners.core import progress
from riskenvs.montecarlo import estimate
from riskenvs.montecarlo.estimators import tallying

GO = {"a": "go"}
COINS = MDP.from_rows([("a", "go", "a", 0.3, 1), ("a", "go", "a", 0.7, 0)], horizon=10)
HEADS = stats.binom(10, 0.3)
SHORT_OF_TWO = -2 * HEADS.pmf(0) - HEADS.pmf(1)


def run(model, criterion, episodes=10**5, policy=GO):
    return estimate(model, policy, criterion, episodes=episodes, seed=0, confidence=0.999)


def assert_pins(found, truth, width):
    assert found.lower <= truth <= found.upper
    assert found.lower <= found.value <= found.upper
    assert found.upper - found.lower <= width


@pytest.mark.parametrize(
    ("criterion", "truth"),
    [
        (Mean(), 3),
        (CVaR(1), 3),
        (Threshold(3), HEADS.sf(3)),
        (Threshold(3, strict=False), HEADS.sf(2)),
        (Shortfall(2), SHORT_OF_TWO),
        (CVaR(0.25), 2 + SHORT_OF_TWO / 0.25),
        (CVaR(0), 0),
    ],
)
def test_binomial_returns_have_their_closed_forms(criterion, truth):
    found = run(COINS, criterion)
    assert_pins(found, truth, 0.04)
    assert found.unfinished == 0


def test_ruin_of_a_walk_is_the_gamblers_formula():
    rows = [(w, "go", w + d, p, d) for w in range(1, 20) for d, p in ((1, 0.6), (-1, 0.4))]
    model = MDP.from_rows(rows, initial=3, failure=[0], discount=0.1)
    found = run(model, Ruin(), policy=dict.fromkeys(range(1, 20), "go"))
    assert_pins(found, 1 - (1 - (2 / 3) ** 3) / (1 - (2 / 3) ** 20), 0.01)
    assert found.unfinished == 0


def test_ruin_counts_a_visit_and_a_start():
    rows = [("a", "go", "b", 0.2, 0), ("a", "go", "c", 0.8, 0), ("b", "go", "c", 1, 0)]
    model = MDP.from_rows([*rows, ("c", "go", "c", 1, 1)], failure=["b"])
    policy = dict.fromkeys("abc", "go")
    assert_pins(run(model, Ruin(), policy=policy), 0.2, 0.01)
    assert run(model.replace(failure=["a"]), Ruin(), policy=policy).value == 1


def test_a_deep_loss_that_the_sample_missed_is_allowed_for():
    model = MDP.from_rows([("a", "go", "b", 1e-6, -1e7), ("a", "go", "b", 1 - 1e-6, 0)])
    for criterion, truth in [(Mean(), -10), (CVaR(0.1), -100), (CVaR(0), -1e7)]:
        found = run(model, criterion, episodes=1000)
        assert found.value == 0
        assert found.lower <= truth


def test_an_unbounded_return_gets_nearly_the_normal_interval():
    model = MDP.from_rows([("a", "go", "a", 0.8, -1), ("a", "go", "b", 0.2, -1)])
    normal_width = 2 * stats.norm.isf(0.0005) * math.sqrt(20 / 10**6)
    assert_pins(run(model, Mean(), 10**6), -5, 1.05 * normal_width)
    assert_pins(run(model, CVaR(0.8**5), 10**6), -10, 0.1)
    assert run(model, CVaR(0)).lower == -math.inf


def test_a_rare_long_run_of_losses_is_allowed_for():
    rows = [("a", "go", "end", 1 - 1e-6, 0), ("a", "go", "b", 1e-6, 0)]
    model = MDP.from_rows([*rows, ("b", "go", "b", 1 - 1e-7, -1), ("b", "go", "end", 1e-7, -1)])
    assert run(model, Mean(), 1000, dict.fromkeys("ab", "go")).lower <= -10


def test_the_cut_tail_of_a_discounted_sum_is_reported():
    found = run(COINS.replace(horizon=None, discount=0.9), Mean(), 20_000)
    assert_pins(found, 3, 0.06)
    assert found.unfinished == 20_000


def test_episodes_stop_once_a_level_is_decided():
    found = run(COINS.replace(horizon=None), Threshold(40), 1000)
    assert (found.value, found.unfinished) == (1, 0)
    found = run(COINS.replace(horizon=5000), Shortfall(40), 1000)
    assert (found.value, found.unfinished) == (0, 0)


def test_episodes_that_do_not_end_are_not_counted_as_safe():
    rows = [("a", "go", "b", 0.5, 0), ("a", "go", "safe", 0.5, 0)]
    rows += [("b", "go", "b", 1 - 1e-12, 0), ("b", "go", "ruin", 1e-12, 0)]
    found = run(MDP.from_rows(rows, failure=["ruin"]), Ruin(), 4000, dict.fromkeys("ab", "go"))
    assert found.unfinished == pytest.approx(2000, abs=150)
    assert_pins(found, 0.5, 0.6)


@pytest.mark.parametrize("criterion", [Mean(), CVaR(0.5), Shortfall(-math.pi)])
@pytest.mark.parametrize("reward", [-1, 0, 1])
def test_a_policy_that_loops_gets_the_limit_of_its_rewards(criterion, reward):
    model = MDP.from_rows([("a", "go", "a", 1, reward), ("a", "leave", "b", 1, 5)])
    truth = reward * math.inf if reward else 0
    if isinstance(criterion, Shortfall):
        truth = min(truth, 0)
    found = run(model, criterion, 1000)
    assert found.lower <= truth == found.value <= found.upper


def test_a_return_without_a_limit_has_an_unbounded_interval():
    model = MDP.from_rows([("a", "go", "a", 0.5, 1), ("a", "go", "a", 0.5, -1)])
    found = run(model, Mean(), 20)
    assert (found.lower, found.upper, found.unfinished) == (-math.inf, math.inf, 20)


@pytest.mark.parametrize("reward", [math.pi, 0.4487989505128276])  # No lattice, and too fine a one.
def test_a_return_that_floats_cannot_tell_from_the_level_is_undecided(reward):
    model = MDP.from_rows([("a", "go", "a", 1, reward)], horizon=70)
    found = run(model, Threshold(70 * reward), 100)
    assert (found.lower, found.upper) == (0, 1)
    assert run(model, Threshold(70 * reward - 1e-9), 100).value == 1


def test_no_reward_at_all_is_exactly_zero_off_a_lattice_too():
    rows = [("a", "go", "a", 0.5, 0), ("a", "go", "win", 0.1, 1), ("a", "go", "lose", 0.4, 0)]
    assert_pins(run(MDP.from_rows(rows, discount=0.001), Threshold(0)), 0.2, 0.01)


def test_a_rule_that_adds_up_an_infinite_horizon_return_is_estimated():
    model = COINS.replace(horizon=None, discount=0.5)
    policy = Policy.from_function(model, lambda state, step, got: "go" if got < 9 else None)
    assert_pins(run(model, Mean(), 1000, policy), 0.6, 0.2)


@pytest.mark.parametrize("criterion", [Mean(), CVaR(0.1), Threshold(1)])
def test_a_seed_gives_one_estimate_for_any_number_of_threads(criterion, monkeypatch):
    found = []
    for count in "13":
        monkeypatch.setenv("NUMBA_NUM_THREADS", count)
        found.append(run(COINS.replace(discount=math.e / 3), criterion))
    assert found[0] == found[1]


def test_memory_does_not_grow_with_episodes(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    model = COINS.replace(horizon=1)
    run(model, Mean(), 10)
    tracemalloc.start()
    run(model, Mean(), 10**7)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_an_interrupt_stops_all_threads(monkeypatch):
    tally, calls = tallying.Tallies.of, []

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) >= 5:
            raise KeyboardInterrupt
        return tally(*arguments)

    monkeypatch.setattr(tallying.Tallies, "of", interrupted)
    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        run(COINS, Mean(), 10**12)
    assert threading.active_count() == before


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_is_shown_only_on_a_terminal(is_terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    run(COINS, Mean())
    assert ("100,000 episodes" in stream.getvalue()) == is_terminal


def test_importing_loads_nothing_heavy():
    code = "import sys, riskenvs.montecarlo; print({'numba', 'scipy', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"episodes": 0}, "episodes must be a whole number"),
        ({"confidence": 99}, "confidence must lie between"),
        ({"seed": -1}, "seed must be"),
        ({"criterion": Mean}, "Call it"),
        ({"problem": "FrozenLake-v1"}, "model_of"),
        ({"policy": len}, "from_function"),
    ],
)
def test_bad_arguments_are_named(change, message):
    arguments = {"problem": COINS, "policy": GO, "criterion": Mean(), "episodes": 10}
    with pytest.raises(ValueError, match=message):
        estimate(**arguments | change)
