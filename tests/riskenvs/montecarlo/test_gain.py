"""The gain from long runs, against closed forms and published values."""

import dataclasses

import gymnasium
import pytest

import riskenvs
from planners import MDP, Average, Blackwell, Mean, Policy, solve
from riskenvs.montecarlo import burn_in

TAXICAB_GAIN = 1588 / 119
STAND = dict.fromkeys("ABC", "stand")


def chain(moves, **settings):
    """A model with one action, from (state, next state, probability, reward), and its policy."""
    rows = [(state, "go", *rest) for state, *rest in moves]
    return MDP.from_rows(rows, **settings), {move[0]: "go" for move in moves}


def switch(flip):
    """Starts off, and is on half of the time in the long run."""
    stay = 1 - flip
    return chain([(0, 0, stay, 0), (0, 1, flip, 0), (1, 1, stay, 1), (1, 0, flip, 1)])


def gain(problem, policy, episodes=2000, seed=0, **options):
    return riskenvs.estimate(problem, policy, Average(), episodes=episodes, seed=seed, **options)


def covers(estimate, value, width):
    return estimate.lower <= value <= estimate.upper <= estimate.lower + width


@pytest.mark.parametrize("criterion", [Average(), Blackwell()])
@pytest.mark.parametrize(
    ("name", "published"), [("Taxicab", TAXICAB_GAIN), ("Automobile", -150.9458363)]
)
def test_runs_confirm_howards_gains_within_a_percent(name, published, criterion):
    model = riskenvs.model_of(f"riskenvs/{name}-v0")
    result = riskenvs.check(model, criterion, episodes=5000, seed=0)
    assert (result.passed, result.conclusive, result.criterion) == (True, True, criterion)
    assert covers(result.estimate, published, abs(published) / 100)
    assert result.estimate.episodes == 5000


def test_fares_wrong_by_half_a_percent_are_caught():
    rows = riskenvs.model_of("riskenvs/Taxicab-v0").rows()
    dearer = MDP.from_rows([(*row[:4], 1.005 * row[4]) for row in rows])
    assert gain(dearer, STAND).lower > TAXICAB_GAIN


def test_a_slow_chain_gets_fewer_and_longer_runs():
    estimate = gain(*switch(1e-3), episodes=10_000)
    assert covers(estimate, 0.5, 0.02)
    assert estimate.episodes < 10_000


@pytest.fixture
def short_runs(monkeypatch):
    monkeypatch.setattr(burn_in, "_LONGEST", 1024)


@pytest.mark.parametrize("flip", [1e-3, 1e-4, 1e-9])
def test_the_interval_covers_where_the_runs_are_far_too_short(flip, short_runs):
    estimate = gain(*switch(flip))
    assert estimate.value < 0.4
    assert covers(estimate, 0.5, 1.001)


def test_without_the_allowance_the_same_runs_would_miss(short_runs, monkeypatch):
    choose_run_lengths = burn_in.choose_run_lengths
    monkeypatch.setattr(
        "riskenvs.montecarlo.gain.choose_run_lengths",
        lambda *given: dataclasses.replace(choose_run_lengths(*given), allowance=0),
    )
    assert gain(*switch(1e-3)).upper < 0.4


def test_a_cycle_that_does_not_divide_the_run_is_covered():
    estimate = gain(*chain([(at, (at + 1) % 7, 1, 7 * (at == 0)) for at in range(7)]), episodes=50)
    assert estimate.value != pytest.approx(1, abs=1e-6)
    assert covers(estimate, 1, 0.02)


def test_classes_and_an_end_are_weighed_by_their_chances():
    fork = [("in", "rich", 0.25, 9), ("in", "day", 0.5, 9), ("in", "out", 0.25, 9)]
    loops = [("rich", "rich", 1, 8), ("day", "night", 1, 3), ("night", "day", 1, 1)]
    model, policy = chain(fork + loops, horizon=2, discount=0.5, final={"out": 1000})
    assert covers(gain(model, policy, 10_000), 0.25 * 8 + 0.5 * 2, 0.2)


@pytest.mark.parametrize(
    ("moves", "value"),
    [
        ([(0, 0, 0.9999, 0), (0, 1, 0.0001, 1e6), (1, 0, 1, 0)], 100 / 1.0001),
        ([(0, 1, 0.999, 0), (0, 2, 0.001, 0), (1, 1, 1, 0), (2, 2, 1, 1000)], 1),
    ],
)
def test_a_rare_prize_that_the_runs_miss_is_allowed_for(moves, value, short_runs):
    estimates = [gain(*chain(moves), episodes=5, seed=seed) for seed in range(20)]
    assert any(estimate.value == 0 for estimate in estimates)
    assert all(estimate.lower <= value <= estimate.upper for estimate in estimates)


def test_intervals_miss_no_more_often_than_they_say():
    model, policy = switch(0.05)
    estimates = [gain(model, policy, 30, seed, confidence=0.8) for seed in range(100)]
    assert sum(not covers(estimate, 0.5, 0.2) for estimate in estimates) <= 20


@pytest.mark.parametrize("initial", ["in", "out"])
def test_what_ends_gains_nothing(initial):
    model, policy = chain([("in", "out", 1, 5)], initial=initial)
    assert covers(gain(model, policy, 10), 0, 0.1)


def test_random_policies_and_functions_are_played():
    model = MDP.from_rows([(0, "low", 0, 1, 1), (0, "high", 0, 1, 5)], horizon=3)
    assert covers(gain(model, {0: {"low": 0.75, "high": 0.25}}), 2, 0.05)
    rule = Policy.from_function(model, lambda state, step, collected: "high")
    assert covers(gain(model, rule, 10), 5, 1e-9)


def test_a_policy_that_runs_out_or_counts_for_ever_is_refused():
    model = riskenvs.model_of("riskenvs/Taxicab-v0")
    counting = Policy.from_function(model, lambda state, step, collected: model.actions[step % 2])
    for policy in (solve(model, Mean()).policy, [STAND] * 50, counting):
        with pytest.raises(ValueError, match="goes on for ever"):
            gain(model, policy)


def test_a_missing_action_beyond_the_horizon_is_named():
    model, _ = chain([(0, 1, 1, 0), (1, 2, 1, 0), (2, 2, 1, 1)], horizon=1)
    with pytest.raises(ValueError, match="no action in state 2"):
        gain(model, {0: "go", 1: "go"})


def test_threads_do_not_change_the_estimate(monkeypatch):
    found = set()
    for threads in "13":
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        found.add(gain(*switch(0.1)))
    assert len(found) == 1


@pytest.mark.parametrize(
    "options", [{}, {"horizon": 1}, {"horizon": None}, {"horizon": None, "max_episode_steps": 3}]
)
def test_an_environment_is_played_past_its_horizon_and_time_limit(options):
    env = gymnasium.make("riskenvs/Taxicab-v0", **options)
    assert covers(gain(env, STAND, 40), TAXICAB_GAIN, 2)


def test_another_librarys_environment_is_played_past_its_time_limit():
    env = gymnasium.make("CliffWalking-v1", max_episode_steps=5)
    assert covers(gain(env, dict.fromkeys(range(48), 0), 3), -1, 1e-9)


class Generous(riskenvs.MDPEnv):
    def step(self, action):
        *result, info = super().step(action)
        return *result, info | {"reward": 1.2 * info["reward"]}


def test_an_environment_that_strays_from_its_model_fails():
    model = riskenvs.model_of("riskenvs/Taxicab-v0", horizon=None)
    assert not riskenvs.check(Generous(model), Average(), episodes=100, seed=0).passed
    assert riskenvs.check(riskenvs.MDPEnv(model), Average(), episodes=100, seed=0).passed


def test_a_step_of_ones_own_is_never_bypassed():
    with pytest.raises(ValueError, match=r"step of Generous\. Make it with horizon=None"):
        gain(Generous(riskenvs.model_of("riskenvs/Taxicab-v0")), STAND, 1)


def test_a_run_that_is_cut_short_is_refused():
    class Impatient(gymnasium.Wrapper):
        def step(self, action):
            observation, reward, terminated, _, info = self.env.step(action)
            return observation, reward, terminated, True, info

    with pytest.raises(ValueError, match="stopped a run after 1 step"):
        gain(Impatient(gymnasium.make("riskenvs/Taxicab-v0", horizon=None)), STAND, 1)


def test_two_rewards_on_the_way_to_one_state_both_count():
    model, policy = chain([(0, 1, 0.5, -3), (0, 1, 0.5, 7), (1, 0, 0.5, 0), (1, 0, 0.5, 4)])
    assert covers(gain(model, policy), 2, 0.05)
