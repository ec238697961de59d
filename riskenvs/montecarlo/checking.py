"""`check`: does an exact value agree with rollouts?"""

import math
from dataclasses import replace
from typing import Any, cast

import gymnasium

import planners
from planners import MDP, Constrained, ExpectedUtility, Mean, Ruin, SolvencyGame, Value
from planners.internal import (
    Criterion,
    Seed,
    as_policy,
    charging,
    checked_criterion,
    named_fraction,
    refuses_if_out_of_memory,
    whole_number,
)
from riskenvs.adapters.agreement import Trial, samples_its_model
from riskenvs.adapters.foreign import time_limit_of
from riskenvs.adapters.memory_policy import exact_value
from riskenvs.adapters.stateful import Stateful
from riskenvs.montecarlo.estimation import estimate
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
from riskenvs.montecarlo.summands import summands_of
from riskenvs.suites import Task, find_task, task

_ROUNDING = 1e-9
# A check is conclusive if its two intervals together span at most this share of the value.
_WIDEST_SHARE = 0.25
# That asks too much of a value of 0, so an impossible event is measured against this.
_SIZE_OF_NO_CHANCE = 0.1
_MOST_TRIAL_STEPS = 200_000


@refuses_if_out_of_memory
def check(
    problem: Problem | SolvencyGame | Task | str,
    criterion: Criterion | None = None,
    policy: AnyPolicy = None,
    *,
    episodes: int,
    seed: Seed = None,
    confidence: float = 0.999,
    wealth: int | None = None,
) -> Check:
    """Compare a policy's exact value with an estimate from rollouts.

    `CertaintyEquivalent` and `NestedCVaR` are not functions of the return's distribution. For them
    the policy's mean return is confirmed, and the result's `criterion` is `Mean()`.

    For a `Constrained`, the objective and each limited criterion are checked, and share the
    `confidence`. The check confirms their values, and not that a given policy keeps the limits.

    An environment with a `step` of its own is also compared with its model step by step, for up
    to `episodes` episodes and 200,000 steps. The result's `disagreement` describes any wrong
    probability, reward or ending, which fails the check.

    Parameters
    ----------
    problem : MDP, gymnasium.Env, SolvencyGame, Task or str
        A model is played by compiled code on all cores. An environment is played through its own
        `reset` and `step`. A benchmark task, or its name, stands for its model.
    criterion : Criterion
        What to measure, such as `Mean()` or `CVaR(0.1)`. A task has its own by default.
    policy : Policy, dict, list or array, optional
        By default the optimal policy. An environment also takes a `Stateful`. A game takes a
        strategy, an action or a list of actions.
    episodes : int
        The number of episodes to play.
    seed : int, SeedSequence or Generator, optional
        The same seed gives the same result, for any number of threads.
    confidence : float, default 0.999
        A correct value fails with a probability of at most 1 - `confidence`.
    wealth : int, optional
        The wealth to start from. A `SolvencyGame` needs it, and nothing else takes it.

    Returns
    -------
    Check
        Both values, whether they agree, and whether the intervals are narrow enough to tell.

    Raises
    ------
    ValueError
        Where `estimate` or `planners.solve` would, or if `policy` is an agent with `predict`.

    Examples
    --------
    >>> import planners, riskenvs
    >>> rows = [("up", "run", "up", 0.5, 1), ("up", "run", "down", 0.5, 0)]
    >>> model = planners.MDP.from_rows(rows, horizon=2, failure=["down"])
    >>> result = riskenvs.check(model, planners.Ruin(), episodes=10**5, seed=0)
    >>> result.exact.value, result.passed, result.conclusive
    (0.75, True, True)
    """
    problem, criterion = _problem_and_criterion(problem, criterion)
    # Planning can take long, so bad arguments are refused first.
    entropy, start = read_seed(seed), read_wealth(problem, wealth, criterion)
    confirmed = Mean() if criterion.depends_on == "each step" else criterion
    parts = [confirmed]
    if goal := cast(Constrained, criterion) if criterion.depends_on == "limits" else None:
        parts = [goal.objective, *goal.limits]
    whole_number("episodes", episodes, 1)
    risk_per_side(confidence)
    if not isinstance(policy, Stateful) or criterion.depends_on == "gain":
        refuse_agent(policy, "An exact value")
    elif not isinstance(problem, gymnasium.Env):
        raise ValueError("An agent needs observations. Pass its environment in place of the model.")
    options: dict[str, Any] = {"episodes": episodes, "seed": entropy, "confidence": confidence}
    if isinstance(problem, SolvencyGame):
        strategy = problem.solve() if policy is None else as_strategy(problem, policy)
        sampled = estimate(problem, strategy, Ruin(), wealth=start, **options)
        ruin = strategy.ruin(start)
        exact = Value(value=ruin, lower=ruin, upper=ruin)
        return _verdict(Ruin(), exact, sampled, ruin or _SIZE_OF_NO_CHANCE)

    model = model_behind(problem)
    for part in parts:
        if part.depends_on != "gain":
            summands_of(model, part)
    if goal:
        options["confidence"] = 1 - (1 - named_fraction("confidence", confidence)) / len(parts)
        policy, result = _check_limits(problem, model, goal, policy, options)
    else:
        policy, exact = _exact_value(problem, model, policy, criterion, confirmed)
        result = compare(model, confirmed, exact, estimate(problem, policy, confirmed, **options))
    if isinstance(problem, MDP) or samples_its_model(problem):
        return result
    # Equal values prove little: errors can cancel, or lie where this policy never goes.
    trial = Trial(
        problem,
        model,
        time_limit=time_limit_of(problem),
        steps=_MOST_TRIAL_STEPS,
        episodes=episodes,
        seed=entropy.generate_state(4),
        policy=None if isinstance(policy, Stateful) else as_policy(model, policy),
    )
    if fault := trial.impossible or trial.improbable:
        return replace(result, passed=False, conclusive=True, disagreement=fault)
    return result


def _problem_and_criterion(problem: Any, criterion: Criterion | None) -> tuple[Any, Criterion]:
    if find_task(problem) or (isinstance(problem, str) and criterion is None):
        problem = task(problem)
    if isinstance(problem, Task):
        criterion = problem.criterion if criterion is None else criterion
        problem = problem.make_env().unwrapped.model
    return problem, checked_criterion(criterion)


def _check_limits(
    problem: Problem, model: MDP, goal: Constrained, policy: AnyPolicy, options: dict[str, Any]
) -> tuple[AnyPolicy, Check]:
    """The policy, by default the best, and the joint verdict on its objective and its limits."""
    criteria = [goal.objective, *goal.limits]
    if policy is None:
        best = planners.solve(model, goal)
        policy, attained = best.policy, best.attained or {}
        values = [Value(value=best.value, lower=best.lower, upper=best.upper)]
        values += [_attained(model, policy, own, attained[own]) for own in goal.limits]
    else:
        values = [_evaluated(problem, model, policy, own) for own in criteria]
    parts = tuple(
        compare(model, own, exact, estimate(problem, policy, own, **options))
        for own, exact in zip(criteria, values, strict=True)
    )
    return policy, replace(
        parts[0],
        passed=all(part.passed for part in parts),
        conclusive=all(part.conclusive for part in parts),
        criterion=goal,
        parts=parts,
    )


def _attained(model: MDP, policy: AnyPolicy, criterion: Criterion, promised: float) -> Value:
    """On a grid a solution promises only a bound, which its policy may beat but never miss."""
    found = planners.evaluate(model, policy, criterion)
    if criterion.is_minimised:
        may_beat = found.lower < promised - _ROUNDING * abs(promised)
    else:
        may_beat = found.upper > promised + _ROUNDING * abs(promised)
    return found if may_beat else Value(value=promised, lower=promised, upper=promised)


def _exact_value(
    problem: Problem, model: MDP, policy: AnyPolicy, criterion: Criterion, confirmed: Criterion
) -> tuple[AnyPolicy, Value]:
    """The policy, by default the best for `criterion`, and its value under `confirmed`."""
    if policy is None:
        best = planners.solve(model, criterion)
        if confirmed is criterion:
            return best.policy, Value(value=best.value, lower=best.lower, upper=best.upper)
        policy = best.policy
    return policy, _evaluated(problem, model, policy, confirmed)


def _evaluated(problem: Problem, model: MDP, policy: AnyPolicy, criterion: Criterion) -> Value:
    if isinstance(policy, Stateful):
        return exact_value(problem, policy, criterion)
    return planners.evaluate(model, policy, criterion)


def compare(model: MDP, criterion: Criterion, exact: Value, sampled: Estimate) -> Check:
    """Whether the two intervals overlap, and are narrow beside the size of the value."""
    size = abs(exact.value) if math.isfinite(exact.value) else 0.0
    if criterion.form == "probability":
        size = size or _SIZE_OF_NO_CHANCE
    elif criterion.form == "utility":
        size = max(size, cast(ExpectedUtility, criterion)._usual_size(model.process))
    else:
        process = model.process
        if criterion.depends_on == "signal":
            process = charging(process, vars(criterion)["signal"])
        size = max(size, process.table.smallest_amount(process.final))  # For a value near 0.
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
