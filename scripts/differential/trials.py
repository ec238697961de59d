"""Put one case to the planners, and judge what comes back."""

import traceback
import warnings
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import numpy as np

import planners
from differential.agents import Planned
from differential.cases import tolerance_for
from differential.verdicts import (
    ACCURACY,
    Outcome,
    Verdict,
    bounds_fault,
    distribution_fault,
    value_fault,
)
from tests.oracles import discounts
from tests.oracles.sized.elimination import has_cycle
from tests.oracles.sized.truth import UndecidedError
from tests.oracles.sized.values import COUNTING, achieved, optimum, returns

# No breakpoint of these models is nearer to 1.
NEARLY_ONE = 1 - Fraction(1, 10**300)


def source(case):
    """A program in three parts: the model, the policy and the call. The trial runs this text."""
    rows = "".join(f"    {row!r},\n" for row in case.given.rows)
    settings = ", ".join(f"{k}={v!r}" for k, v in case.given.settings.items() if v)
    lines = [
        "from fractions import Fraction",
        "import planners",
        f"rows = [\n{rows}]",
        f"model = planners.MDP.from_rows(rows, {settings})",
    ]
    return "\n".join(lines), _policy_source(case), _call_source(case)


def _policy_source(case):
    if case.planned_for:
        tolerance = tolerance_for(case.problem, case.planned_for, 0.0)
        return (
            f"try:\n    best = planners.solve(model, planners.{case.planned_for}, "
            f"tolerance={tolerance!r})\n"
            "except planners.ToleranceError as error:\n    best = error.result\n"
            "policy = best.policy"
        )
    if case.rule is None or case.call == "score":
        return ""
    if not case.rule.has_memory:
        return f"policy = {_plain(case.rule.ahead)!r}"
    return (
        f"behind, ahead = {_plain(case.rule.behind)!r}, {_plain(case.rule.ahead)!r}\n"
        "def rule(state, step, collected):\n"
        f"    return (behind if collected < {case.rule.cut!r} else ahead)[state]\n"
        "policy = planners.Policy.from_function(model, rule)"
    )


def _plain(table):
    return {state: mix if len(mix) > 1 else next(iter(mix)) for state, mix in table.items()}


def _call_source(case):
    goal, tolerance = f"planners.{case.goal}", f"tolerance={case.tolerance!r}"
    if case.call == "score":
        return (
            "import gymnasium, riskenvs\n"
            'env = gymnasium.make("riskenvs/Tabular-v0", model=model, observe_return=True)\n'
            f"result = riskenvs.score(env, lambda seen: [0] * len(seen), {goal}, batched=True)"
        )
    arguments = {"solve": goal, "evaluate": f"policy, {goal}", "distribution": "policy"}[case.call]
    return f"result = planners.{case.call}(model, {arguments}, {tolerance})"


def try_case(case):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return _verdict(case, caught)
        except UndecidedError:
            return Verdict(Outcome.UNCHECKED, "the oracles cannot follow the planner's policy")
        except Exception as error:
            return Verdict(Outcome.CRASHED, _described(error))


def _verdict(case, caught):
    names, truth = {}, case.truth
    make_model, make_policy, call = source(case)
    exec(make_model, names)
    try:
        exec(make_policy, names)
    except ValueError as error:
        is_infinite = not optimum(case.problem, case.planned_for).is_finite
        return _refusal(error, is_infinite or _is_past_limits(case.problem, case.planned_for))
    if case.planned_for:
        agent = Planned(names["policy"])
        if case.call == "distribution":
            truth = returns(case.problem, agent)
        else:
            truth = achieved(case.problem, case.goal, agent)
    caught.clear()
    try:
        exec(call, names)
        result = names["result"]
        is_wide = any(w.category is planners.ToleranceWarning for w in caught)
    except planners.ToleranceError as error:
        result, is_wide = error.result, True
    except ValueError as error:
        is_infinite = not getattr(truth, "is_finite", True)
        return _refusal(error, is_infinite or _is_past_limits(case.problem, case.goal, case.call))
    if case.call == "distribution":
        gap = max(result.value_error, result.missing_mass)
        return _graded(case, distribution_fault(result, truth), gap, is_wide, False)
    if case.call == "score" and not result.exact:
        return Verdict(Outcome.WIDE, "the score is an estimate")
    try:
        fault, is_partial = _fault(case, result, truth, caught)
    except ValueError as error:
        return _refusal(error, case.checks_values and _may_refuse_some_state(case))
    gap = 0.0 if result.lower == result.upper else result.upper - result.lower
    is_partial = is_partial or (truth.is_finite and truth.high - truth.low > ACCURACY * truth.size)
    return _graded(case, fault, gap, is_wide, is_partial)


def _graded(case, fault, gap, is_wide, is_partial):
    if fault:
        return Verdict(Outcome.WRONG, fault)
    if gap == 0:
        return Verdict(Outcome.EXACT, "", is_partial)
    is_wide = gap > case.tolerance if case.tolerance else is_wide
    return Verdict(Outcome.WIDE if is_wide else Outcome.BRACKETED, f"gap {gap:.3g}", is_partial)


def _fault(case, result, truth, caught):
    """What is wrong with a result, and whether some part of it went unchecked."""
    if case.call != "solve":
        return bounds_fault(result, truth), False
    played = None
    with suppress(UndecidedError):
        played = achieved(case.problem, case.goal, Planned(result.policy))
    fault = bounds_fault(result, truth, played, is_minimised=case.goal.name == "Ruin")
    if not fault and case.goal.name == "Blackwell":
        choice = result.policy.as_dict()
        if not discounts.is_optimal(case.problem, choice, NEARLY_ONE):
            fault = "the policy is not optimal at discounts near 1"
    if not fault and case.checks_values and result.lower == result.upper:
        fault = _values_fault(case, result, caught)
    return fault, played is None


def _values_fault(case, result, caught):
    """`values` has no bounds. It must be within the tolerance, unless it warns or raises."""
    truths = {}
    for state in result.policy.states:
        with suppress(UndecidedError):
            truths[state] = optimum(case.problem.starting_in(state), case.goal)
    caught.clear()
    try:
        values = np.asarray(result.values).tolist()
    except planners.ToleranceError:
        return ""
    if any(w.category is planners.ToleranceWarning for w in caught):
        return ""
    for state, value in zip(result.policy.states, values, strict=True):
        if state in truths and (fault := value_fault(value, truths[state], case.tolerance or 0.0)):
            return f"`values` at state {state} {fault}"
    return ""


def _may_refuse_some_state(case):
    starts = map(case.problem.starting_in, case.problem.acting)
    with suppress(UndecidedError):
        return any(
            not optimum(start, case.goal).is_finite or _is_past_limits(start, case.goal)
            for start in starts
        )
    return True


def _refusal(error, is_documented):
    if _is_a_crash(error):
        raise error
    return Verdict(Outcome.REFUSED if is_documented else Outcome.FALSE_REFUSAL, _described(error))


def _is_a_crash(error):
    """A ValueError from NumPy or from arithmetic is no refusal: the product did not raise it."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    is_ours = Path(last.filename).is_relative_to(Path(planners.__file__).parents[1])
    return not is_ours or "site-packages" in last.filename or "raise" not in (last.line or "")


def _is_past_limits(problem, goal, call="solve"):
    """Whether docs/limits.md allows the refusal of a value that is finite."""
    if goal.name == "CertaintyEquivalent" and not problem.horizon:
        # It is solved for all states at once, and one that the start never reaches may diverge.
        try:
            for state in problem.acting:
                optimum(problem.starting_in(state), goal)
        except UndecidedError:
            return True
    if problem.horizon or problem.factor == 1 or (call == "solve" and not has_cycle(problem)):
        return False
    follows_steps = goal.name in (*COUNTING, "Entropic", "EVaR", "distribution")
    return follows_steps and 1 / (1 - problem.factor) > 25_000


def _described(error):
    last = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__} at {Path(last.filename).name}:{last.lineno}: {error}"
