"""`estimate`: a criterion's value from rollouts, with a confidence interval."""

import math
from functools import cache, partial

from planners import MDP, SolvencyGame
from planners.internal import (
    Criterion,
    Seed,
    as_policy,
    chain_if_small,
    checked_criterion,
    refuses_if_out_of_memory,
    whole_number,
)
from riskenvs.montecarlo.estimators.criteria import estimator_for
from riskenvs.montecarlo.estimators.tallying import tally_up
from riskenvs.montecarlo.gain import estimate_gain
from riskenvs.montecarlo.game_chain import GameChain
from riskenvs.montecarlo.games import as_strategy, estimate_ruin, read_wealth
from riskenvs.montecarlo.remaining_returns import RemainingReturns
from riskenvs.montecarlo.results import Estimate
from riskenvs.montecarlo.sampling import (
    AnyPolicy,
    Problem,
    is_agent,
    model_behind,
    read_seed,
    refuse_agent,
    risk_per_side,
    sampler_for,
)


@refuses_if_out_of_memory
def estimate(
    problem: Problem | SolvencyGame,
    policy: AnyPolicy,
    criterion: Criterion,
    *,
    episodes: int,
    seed: Seed = None,
    confidence: float = 0.99,
    wealth: int | None = None,
) -> Estimate:
    """Estimate a policy's value from rollouts of a model (compiled) or an environment (stepped).

    The interval holds the true value with a probability of at least `confidence`. For `Average`
    and `Blackwell`, an episode is a run of over 1,000 steps, whatever the horizon.

    A `SolvencyGame` needs `wealth`, and takes a strategy, an action or a list of actions. A rare
    ruin is sampled by importance. An environment also takes an agent with `predict`.

    >>> import planners, riskenvs
    >>> rows = [("up", "run", "up", 0.5, 1), ("up", "run", "down", 0.5, 0)]
    >>> model = planners.MDP.from_rows(rows, horizon=2, failure=["down"])
    >>> ruin = riskenvs.estimate(model, {"up": "run"}, planners.Ruin(), episodes=10**5, seed=0)
    >>> ruin.lower < 0.75 < ruin.upper, round(ruin.upper - ruin.lower, 3)
    (True, 0.007)
    """
    entropy, start = read_seed(seed), read_wealth(problem, wealth, criterion)
    count, risk = whole_number("episodes", episodes, 1), risk_per_side(confidence)
    if isinstance(problem, SolvencyGame):
        chain = GameChain(problem, as_strategy(problem, policy), start)
        return estimate_ruin(chain, count, entropy, risk)
    model = model_behind(problem)
    if checked_criterion(criterion).depends_on == "gain":
        refuse_agent(policy, "A gain")
        return estimate_gain(problem, model, policy, count, entropy, risk)
    estimator = estimator_for(criterion)
    played = policy if is_agent(policy) else as_policy(model, policy)
    sampler = sampler_for(problem, model, played, estimator.statistic, count)
    tallies = tally_up(estimator, sampler, count, entropy)
    likely_bounds = cache(partial(_likely_bounds, model, played, sampler.remaining, count))

    def edge(side: int, likely: bool) -> float:
        farthest = sampler.remaining.bounds[side > 0]
        return likely_bounds()[side > 0] if likely and math.isinf(farthest) else farthest

    return tallies.estimate(estimator, edge, risk)


def _likely_bounds(
    model: MDP, policy: AnyPolicy, remaining: RemainingReturns, count: int
) -> tuple[float, float]:
    """A policy with memory may end for sure, though the actions that it uses could form a loop."""
    lowest, highest = remaining.likely_bounds
    if math.isfinite(highest - lowest) or is_agent(policy):
        return lowest, highest
    if not (chain := chain_if_small(model, policy, count)):
        return lowest, highest
    return RemainingReturns(chain.process).likely_bounds
