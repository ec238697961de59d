"""`check`: does an exact value agree with rollouts?"""

import math
from typing import Any

import numpy as np

import planners
from planners import MDP, Mean, SolvencyGame, Value
from planners.internal import (
    Criterion,
    Seed,
    checked_criterion,
    refuses_if_out_of_memory,
    whole_number,
)
from riskenvs.montecarlo.estimation import estimate
from riskenvs.montecarlo.estimators.criteria import estimator_for
from riskenvs.montecarlo.games import as_strategy, read_wealth
from riskenvs.montecarlo.results import Check, Estimate
from riskenvs.montecarlo.sampling import (
    AnyPolicy,
    Problem,
    model_behind,
    read_seed,
    refuse_agent,
    risk_per_side,
)

_ROUNDING = 1e-9
# A check is conclusive if its two intervals together span at most this share of the value.
_WIDEST_SHARE = 0.25
# That asks too much of a value of 0, so an impossible event is measured against this.
_SIZE_OF_NO_CHANCE = 0.1


@refuses_if_out_of_memory
def check(
    problem: Problem | SolvencyGame,
    criterion: Criterion,
    policy: AnyPolicy = None,
    *,
    episodes: int,
    seed: Seed = None,
    confidence: float = 0.999,
    wealth: int | None = None,
) -> Check:
    """Compare a policy's exact value with an estimate. The policy is by default the optimal one.

    A correct value fails with a probability of at most 1 - `confidence`.

    `CertaintyEquivalent` and `NestedCVaR` are not functions of the return's distribution. For them
    the policy's mean return is confirmed, and the result's `criterion` is `Mean()`.

    A `SolvencyGame` needs `wealth`. The exact value is then the strategy's own `ruin(wealth)`.

    >>> import planners, riskenvs
    >>> rows = [("up", "run", "up", 0.5, 1), ("up", "run", "down", 0.5, 0)]
    >>> model = planners.MDP.from_rows(rows, horizon=2, failure=["down"])
    >>> result = riskenvs.check(model, planners.Ruin(), episodes=10**5, seed=0)
    >>> result.exact.value, result.passed, result.conclusive
    (0.75, True, True)
    """
    # Planning can take long, so bad arguments are refused first.
    entropy, start = read_seed(seed), read_wealth(problem, wealth, criterion)
    confirmed = Mean() if checked_criterion(criterion).depends_on == "each step" else criterion
    if confirmed.depends_on != "gain":
        estimator_for(confirmed)
    whole_number("episodes", episodes, 1)
    risk_per_side(confidence)
    refuse_agent(policy, "An exact value")
    options: dict[str, Any] = {"episodes": episodes, "seed": entropy, "confidence": confidence}
    if isinstance(problem, SolvencyGame):
        strategy = problem.solve() if policy is None else as_strategy(problem, policy)
        sampled = estimate(problem, strategy, criterion, wealth=start, **options)
        ruin = strategy.ruin(start)
        exact = Value(value=ruin, lower=ruin, upper=ruin)
        return _verdict(criterion, exact, sampled, ruin or _SIZE_OF_NO_CHANCE)
    model = model_behind(problem)
    if policy is None and confirmed is not criterion:
        policy = planners.solve(model, criterion).policy
    if policy is None:
        best = planners.solve(model, criterion)
        policy, exact = best.policy, Value(value=best.value, lower=best.lower, upper=best.upper)
    else:
        exact = planners.evaluate(model, policy, confirmed)
    sampled = estimate(problem, policy, confirmed, **options)
    return compare(model, confirmed, exact, sampled)


def compare(model: MDP, criterion: Criterion, exact: Value, sampled: Estimate) -> Check:
    size = abs(exact.value) if math.isfinite(exact.value) else 0.0
    if criterion.form == "probability":
        size = size or _SIZE_OF_NO_CHANCE
    else:
        size = max(size, _smallest_reward(model))
    return _verdict(criterion, exact, sampled, size)


def _verdict(criterion: Criterion, exact: Value, sampled: Estimate, size: float) -> Check:
    slack = _ROUNDING * size
    width = _width(exact) + _width(sampled)
    return Check(
        exact=exact,
        estimate=sampled,
        passed=bool(sampled.lower <= exact.upper + slack and exact.lower <= sampled.upper + slack),
        conclusive=bool(width <= _WIDEST_SHARE * size),
        criterion=criterion,
    )


def _width(interval: Value | Estimate) -> float:
    return 0.0 if interval.lower == interval.upper else interval.upper - interval.lower


def _smallest_reward(model: MDP) -> float:
    """The yardstick for a value near 0."""
    sizes = np.abs(np.concatenate([*model.table.reward_range, model.process.final]))
    return float(sizes[sizes > 0].min()) if sizes.any() else 0.0
