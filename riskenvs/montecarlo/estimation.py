"""`estimate`: a criterion's value from rollouts, with a confidence interval."""

import math
from functools import cache

from planners import MDP, SolvencyGame
from planners.internal import (
    Criterion,
    ReturnRanges,
    Seed,
    as_policy,
    chain_if_small,
    checked_criterion,
    refuses_if_out_of_memory,
    whole_number,
)
from riskenvs.montecarlo.estimators.criteria import Edge, estimator_for
from riskenvs.montecarlo.estimators.tallying import tally_up
from riskenvs.montecarlo.gain import estimate_gain
from riskenvs.montecarlo.game_chain import GameChain
from riskenvs.montecarlo.games import as_strategy, estimate_ruin, read_wealth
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
    """Estimate a policy's value from rollouts, with a confidence interval.

    For `Average` and `Blackwell`, an episode is a run of over 1,000 steps, whatever the horizon.
    A rare ruin in a `SolvencyGame` is estimated by importance sampling.

    Parameters
    ----------
    problem : MDP, gymnasium.Env or SolvencyGame
        A model is played by compiled code on all cores. An environment is played through its own
        `reset` and `step`.
    policy : Policy, dict, list, array or agent
        A policy in any form. An environment also takes an agent with `predict`. A game takes a
        strategy, an action or a list of actions.
    criterion : Criterion
        What to measure, such as `Mean()` or `CVaR(0.1)`.
    episodes : int
        The number of episodes to play. They are not kept.
    seed : int, SeedSequence or Generator, optional
        The same seed gives the same result, for any number of threads.
    confidence : float, default 0.99
        The probability that the interval holds the true value.
    wealth : int, optional
        The wealth to start from. A `SolvencyGame` needs it, and nothing else takes it.

    Returns
    -------
    Estimate
        The `value` in the sample, and the interval from `lower` to `upper`.

    Raises
    ------
    ValueError
        If an argument is wrong, or the policy chooses an unavailable action. Also if rollouts
        cannot estimate the criterion: a nested one, or one of side rewards.

    Examples
    --------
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
    return tallies.estimate(estimator, _edge_of(model, played, sampler.remaining, count), risk)


def _edge_of(model: MDP, policy: AnyPolicy, ranges: ReturnRanges, count: int) -> Edge:
    """The most extreme returns, which stand for whatever the sample has missed."""

    @cache
    def likely_bounds() -> tuple[float, float]:
        lowest, highest = ranges.likely_bounds
        if math.isfinite(highest - lowest) or is_agent(policy):
            return lowest, highest
        # A policy with memory may end for sure, though the actions that it uses could form a loop.
        chain = chain_if_small(model, policy, count)
        return ReturnRanges(chain.process).likely_bounds if chain else (lowest, highest)

    def edge(side: int, likely: bool) -> float:
        farthest = ranges.bounds[side > 0]
        return likely_bounds()[side > 0] if likely and math.isinf(farthest) else farthest

    return edge
