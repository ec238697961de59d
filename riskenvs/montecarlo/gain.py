"""The gain, or long-run reward per step, from independent long runs."""

import numpy as np

from planners import MDP
from planners.internal import LongRunChain, Meter, PolicyLike
from riskenvs.montecarlo.burn_in import choose_run_lengths
from riskenvs.montecarlo.estimators.intervals import mean_bound
from riskenvs.montecarlo.results import Estimate
from riskenvs.montecarlo.sampling import Problem

# However few the episodes, a slowly mixing chain may take this many steps in all.
_SPARE_COMPILED_STEPS, _SPARE_ENVIRONMENT_STEPS = 2**26, 2**18


def estimate_gain(
    problem: Problem,
    model: MDP,
    policy: PolicyLike,
    episodes: int,
    seed: np.random.SeedSequence,
    risk: float,
) -> Estimate:
    """A confidence interval for the mean of the runs, widened by the bias left after burn-in."""
    chain = LongRunChain(model, policy)
    if isinstance(problem, MDP):
        from riskenvs.montecarlo.samplers.model_runs import ModelRuns

        lengths = choose_run_lengths(chain, episodes, _SPARE_COMPILED_STEPS)
        play = ModelRuns(chain, lengths).averages
    else:
        from riskenvs.montecarlo.samplers.env_runs import EnvRuns

        lengths = choose_run_lengths(chain, episodes, _SPARE_ENVIRONMENT_STEPS)
        play = EnvRuns(problem, chain.model, chain.policy, lengths).averages
    with Meter(f"{lengths.runs:,} runs", lengths.runs) as meter:
        sample = play(seed, meter.tick)

    def bound(side: int) -> float:
        # Measured outwards, so that the nearer of two limits is the smaller.
        limit = max(side * lengths.rewards[side > 0], side * sample.mean)
        edge = min(limit, side * sample.mean + lengths.spread)
        reach = side * mean_bound(sample, side * edge, side, risk) + lengths.allowance
        return side * float(min(limit, reach) + lengths.rounding)

    return Estimate(
        value=sample.mean, lower=bound(-1), upper=bound(+1), episodes=lengths.runs, unfinished=0
    )
