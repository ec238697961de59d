"""The baselines that learn from whole episodes: cvar-pg and ppo-lagrangian."""

import pkgutil
from unittest import mock

import numpy as np
import pytest

import riskenvs
from planners import MDP, Constrained, Cost, CVaR, Mean, Ruin, Spectral, Threshold
from riskenvs.benchmark.agents import AGENTS
from riskenvs.benchmark.run import Run, UnsupportedError
from riskenvs.benchmark.saved import load_agent
from tests.riskenvs.benchmark.agents.test_budget_and_model_based import CATCH_UP

pytest.importorskip("stable_baselines3")

# The bet has the best mean, and the safe action the best CVaR. The others make uniform play poor.
ROWS = [
    ("start", "bet", "lost", 0.5, 0),
    ("start", "bet", "home", 0.5, 16),
    ("start", "safe", "home", 1, 4),
    ("start", "idle", "home", 1, -8),
    ("start", "sleep", "home", 1, -8),
]
BET = MDP.from_rows(ROWS, horizon=1, failure=["lost"])
# Fast and then slow pays 8 for one of fuel. Fast twice pays 10 on average for two, but ends early
# in the ditch, with nothing, half the time. So each limit allows the second only now and then.
ROAD = MDP.from_rows(
    [
        ("start", "slow", "lane", 1, 0, 0),
        ("start", "fast", "road", 1, 0, 1),
        ("lane", "slow", "gate", 1, 0, 0),
        ("lane", "fast", "ditch", 0.5, 2, 1),
        ("lane", "fast", "gate", 0.5, 0, 1),
        ("road", "slow", "gate", 1, 8, 0),
        ("road", "fast", "ditch", 0.5, 0, 1),
        ("road", "fast", "gate", 0.5, 20, 1),
        ("gate", "slow", "home", 1, 0, 0),
        ("gate", "fast", "home", 1, 0, 0),
        *[(state, "stop", "home", 1, -20, 0) for state in ("start", "lane", "road", "gate")],
    ],
    horizon=3,
    failure=["ditch"],
    signals=["fuel"],
)
LIMITS = [{Cost("fuel"): 1.1}, {Ruin(): 0.05}, {CVaR(0.25): 7}]


def bet(criterion, model=BET):
    return riskenvs.Task("bet", "riskenvs/Tabular-v0", {"model": model}, criterion)


def train(agent, task, steps, seed=0, **keywords):
    run = Run(task, steps=steps, seed=seed)
    lengths = dict.fromkeys(["_ASKED_AGAIN", "_CALLS", "_STEPS", "_FEW_STEPS"], 20)
    with mock.patch.multiple("riskenvs.scoring.audit", **lengths):  # They outlast the training.
        trained, env, *options = pkgutil.resolve_name(AGENTS[agent])(run, **keywords)
        run.report(trained, env, **dict(*options))
    return run.curve, trained


def assert_solved(curve, steps):
    assert curve[-1].normalized >= 0.95
    assert [point.exact for point in curve] == [True] * 5
    assert 0.95 * steps < curve[-1].steps <= steps


def test_only_the_tail_has_weight_in_the_gradient():
    from riskenvs.benchmark.agents.cvar_pg import tail_weights

    returns = np.array([7.0, 1, 3, 9])  # The median is 3, and the mean is 5.
    assert tail_weights(returns, {0.5: 1}).tolist() == [0, -4, 0, 0]
    assert tail_weights(returns, {0.5: 0.5, 1: 0.5}).tolist() == [1, -4, -1, 2]
    assert not tail_weights(np.array([0.0, 0, 0, 9]), {0.5: 1}).any()  # Blind to success.


@pytest.mark.parametrize("criterion", [CVaR(0.5), Spectral({0.25: 0.5, 0.5: 0.5})], ids=str)
def test_cvar_pg_declines_the_bet(criterion):
    assert_solved(train("cvar-pg", bet(criterion), 3000)[0], 3000)


def test_cvar_pg_learns_to_bet_only_when_it_is_behind():
    curve, _ = train("cvar-pg", bet(CVaR(0.5), CATCH_UP), 8000, ent_coef=0.2)
    assert_solved(curve, 8000)
    assert curve[-1].value == pytest.approx(1)


@pytest.mark.parametrize("limits", LIMITS, ids=["cost", "ruin", "cvar"])
def test_ppo_lagrangian_drives_as_fast_as_the_limit_allows(limits):
    task = bet(Constrained(Mean(), limits), ROAD)
    assert_solved(train("ppo-lagrangian", task, 15_000)[0], 15_000)


def test_without_its_multiplier_ppo_lagrangian_ignores_the_limit():
    task = bet(Constrained(Mean(), LIMITS[1]), ROAD)
    curve, _ = train("ppo-lagrangian", task, 15_000, multiplier_lr=0)
    assert curve[-1].attained["ruin"] > 0.4


@pytest.mark.parametrize(
    ("agent", "criterion"),
    [("cvar-pg", CVaR(0.5)), ("ppo-lagrangian", Constrained(Mean(), {CVaR(0.5): 2, Ruin(): 0.2}))],
)
def test_a_seed_fixes_the_policy_and_saving_keeps_it(agent, criterion, tmp_path):
    first, again, other = (train(agent, bet(criterion), 100, seed)[1] for seed in (0, 0, 1))
    again.save(tmp_path / "agent")
    first, loaded, other = (
        [part.tolist() for part in one.policy.state_dict().values()]
        for one in (first, load_agent(str(tmp_path / "agent")), other)
    )
    assert first == loaded != other


@pytest.mark.parametrize(
    ("agent", "criterion"),
    [
        *[("cvar-pg", own) for own in (Mean(), CVaR(0), Spectral.wang(1), Threshold(1))],
        ("ppo-lagrangian", CVaR(0.5)),
        ("ppo-lagrangian", Constrained(CVaR(0.5), {Ruin(): 0.1})),
        ("ppo-lagrangian", Constrained(Mean(), {Threshold(1): 0.5})),
        ("ppo-lagrangian", Constrained(Mean(), {Cost(alpha=0.5): 1})),
    ],
    ids=str,
)
def test_a_criterion_without_a_method_is_skipped(agent, criterion):
    with pytest.raises(UnsupportedError, match=f"{agent} has no"):
        train(agent, bet(criterion), 100)


def test_cvar_qr_dqn_takes_the_alpha_of_a_limit():
    pytest.importorskip("sb3_contrib")
    task = bet(Constrained(Mean(), {Ruin(): 0.2, CVaR(0.4): 2}))
    assert train("cvar-qr-dqn", task, 10)[1].policy.alpha == 0.4
