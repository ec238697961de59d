"""The gain, or long-run reward per step, from independent long runs."""

import numpy as np

from planners import MDP, Policy
from planners.internal import (
    SURVEY_MOVES,
    IndexedMDP,
    Meter,
    PolicyLike,
    TooLargeError,
    as_policy,
    is_list_of_dicts,
)
from riskenvs.montecarlo.estimators.intervals import mean_bound
from riskenvs.montecarlo.results import Estimate
from riskenvs.montecarlo.sampling import Problem

# However few the episodes, a slowly mixing chain may take this many steps in all.
_SPARE_COMPILED_STEPS, _SPARE_ENVIRONMENT_STEPS = 2**26, 2**18
_NEEDS_STEADY_POLICY = (
    "A gain needs a policy that goes on for ever, and does not keep counting steps or rewards. "
    "Pass a dict {state: action}, or the policy of Average()."
)


def estimate_gain(
    problem: Problem,
    model: MDP,
    policy: PolicyLike,
    episodes: int,
    seed: np.random.SeedSequence,
    risk: float,
) -> Estimate:
    """A confidence interval for the mean of the runs, widened by what their start can add."""
    from riskenvs.montecarlo.burn_in import plan_runs

    if is_list_of_dicts(policy) or getattr(policy, "steps", None):
        raise ValueError(_NEEDS_STEADY_POLICY)
    endless = model.replace(horizon=None, discount=1)
    played = as_policy(endless, policy)
    chain = _chain(endless, played)
    if isinstance(problem, MDP):
        from riskenvs.montecarlo.samplers.model_runs import ModelRuns

        plan = plan_runs(chain, episodes, _SPARE_COMPILED_STEPS)
        play = ModelRuns(endless, played, chain, plan).averages
    else:
        from riskenvs.montecarlo.samplers.env_runs import EnvRuns

        plan = plan_runs(chain, episodes, _SPARE_ENVIRONMENT_STEPS)
        play = EnvRuns(problem, endless, played, plan).averages
    with Meter(f"{plan.runs:,} runs", plan.runs) as meter:
        sample = play(seed, meter.tick)

    def bound(side: int) -> float:
        # Measured outwards, so that the nearer of two limits is the smaller.
        limit = max(side * plan.rewards[side > 0], side * sample.mean)
        edge = min(limit, side * sample.mean + plan.spread)
        reach = side * mean_bound(sample, side * edge, side, risk) + plan.allowance
        return side * float(min(limit, reach) + plan.rounding)

    return Estimate(
        value=sample.mean, lower=bound(-1), upper=bound(+1), episodes=plan.runs, unfinished=0
    )


def _chain(model: MDP, policy: Policy) -> IndexedMDP:
    from planners.internal import is_markov, under, unroll

    try:
        if is_markov(model, policy):
            return under(model, policy)
        return unroll(model, policy, SURVEY_MOVES // 2).process
    except TooLargeError:
        raise TooLargeError(_NEEDS_STEADY_POLICY) from None
