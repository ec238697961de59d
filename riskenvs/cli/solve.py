"""`riskenvs solve`: the optimum of one criterion, and the policy that achieves it."""

import re
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import planners
from planners.internal import (
    Criterion,
    curves_if_quick,
    parse_criterion,
    writable_path,
    write_policy,
)
from riskenvs.cli import output
from riskenvs.cli.discounts import find_intervals, interval_records, print_intervals
from riskenvs.cli.levels import AXIS_NAMES, describe_ordering
from riskenvs.cli.limits import LimitTexts, limit_fields, limit_lines, limited
from riskenvs.cli.problems import UNADJUSTED, Adjustments, built_in, is_file, load_model
from riskenvs.cli.solvency import solve_infinite_game
from riskenvs.plots import draw_discounts, draw_policy, draw_ruin, draw_thresholds
from riskenvs.plots.figures import figure_format, save
from riskenvs.plots.returns import draw_returns
from riskenvs.scoring.limits import as_constrained
from riskenvs.suites import find_task, similar_task

_DIGITS = 10
_MOST_STARTS = 3


def solve(
    problem: str,
    /,
    *,
    criterion: Annotated[str | None, Parameter(alias="-c")] = None,
    limit: LimitTexts = None,
    method: str | None = None,
    tolerance: float | None = None,
    policy: str | None = None,
    plot: str | None = None,
    json: bool = False,
    adjustments: Adjustments = UNADJUSTED,
) -> None:
    """Find the best value of a criterion, and its policy.

    Parameters
    ----------
    problem
        A built-in name, a task, a Gymnasium id or a CSV file.
    criterion
        Such as mean, ruin, cvar:0.1 or threshold:20. A task has its own by default.
    limit
        A limit that the policy must keep, such as 'ruin<=0.01'. May be repeated.
    method
        The algorithm, such as algorithm_cvar. Each criterion has a default.
    tolerance
        The widest gap wanted between the bounds, where the answer is not exact.
    policy
        Write the optimal policy to this CSV file.
    plot
        Draw the distribution of its return, for ce the policy, for a threshold the chance at each
        level, or for solvency its ruin against wealth, to this PNG, SVG or PDF file.
        For blackwell, draw the best value and policy at every discount, and for average the policy.
        Without a name the file is PROBLEM-CRITERION.png.
    json
        Print JSON in place of text.
    """
    goal = limited(_objective(problem, criterion), limit)
    is_unnamed = plot == ""
    if is_unnamed:
        plot = re.sub(r"[^\w.]+", "-", f"{Path(problem).stem}-{goal}") + ".png"
    _require_outputs(problem, policy, plot)
    model = load_model(problem, adjustments)
    best = planners.solve(model, goal, method=method, tolerance=tolerance)
    name, infinite = built_in(problem), None
    if goal == planners.Ruin() and name == "solvency":
        infinite = solve_infinite_game(model, adjustments.arguments())
    has_levels = name == "inventory" and not as_constrained(goal)
    level_lines, levels = describe_ordering(model, best.policy) if has_levels else ([], {})
    if policy is not None:
        write_policy(policy, best.policy)
    figures = {"attained": best.attained, "multiplier": best.multipliers}
    if not json:
        lines = [("problem", problem), ("model", output.describe(model)), ("criterion", str(goal))]
        lines += _result_lines(best) + (infinite.lines(_DIGITS) if infinite else [])
        output.print_table(lines + limit_lines(goal, _DIGITS, **figures) + level_lines)
    intervals = find_intervals(model, method) if goal == planners.Blackwell() else None

    if json:
        fields = ("value", "lower", "upper", "level", "method")
        found = {field: getattr(best, field) for field in fields}
        found |= {"infinite_game": infinite.fields()} if infinite else {}
        found |= levels | limit_fields(goal, **figures)
        found |= {"intervals": interval_records(intervals)} if intervals else {}
        output.print_json({"problem": problem, "criterion": str(goal), **found})
    elif intervals:
        print_intervals(intervals)
    if plot is None:
        return
    title = f"{Path(problem).name}: the best {goal} is {output.number(best.value, 6)}"
    if infinite:
        save(draw_ruin(infinite.game, infinite.best), plot)
    elif intervals:
        title = f"{Path(problem).name}: the best gain is {output.number(best.value, 6)}"
        save(draw_discounts(model, intervals, title=title), plot)
    elif goal.depends_on == "gain" or goal.name == "ce":
        played = model.replace(horizon=None) if goal.depends_on == "gain" else model
        save(draw_policy(played, best.policy, title=title, **AXIS_NAMES.get(name, {})), plot)
    elif goal.name == "threshold" and (figure := _threshold_figure(model, goal, title)):
        save(figure, plot)
    else:
        returns = planners.distribution(model, best.policy)
        objective = getattr(goal, "objective", goal)
        level = getattr(objective, "level", best.level) if objective.is_of_return else None
        save(draw_returns(returns, title=title, level=level), plot)
    if is_unnamed:
        output.report("plot", f"wrote {plot}")


def _threshold_figure(model: planners.MDP, goal: Any, title: str) -> Any:
    """The curves from the likeliest starts, or None where they are not exact and cheap."""
    starts = sorted(model.initial, key=lambda state: -model.initial[state])[:_MOST_STARTS]
    try:
        curves = curves_if_quick(model, goal)
        return curves and draw_thresholds(curves, starts, level=goal.level, title=title)
    except ValueError:  # Too many jumps to list, as where gains and losses share a cycle.
        return None


def _objective(problem: str, text: str | None) -> Criterion:
    if text is not None:
        return parse_criterion(text)
    if task := find_task(problem):
        return task.criterion
    raise ValueError(
        f"--criterion is required, as in -c cvar:0.1, since {problem} is not a task."
        + similar_task(problem)
    )


def _require_outputs(problem: str, policy: str | None, plot: str | None) -> None:
    """Refuse a bad name before the planning, which can take long."""
    paths = [writable_path(name) for name in (policy, plot) if name is not None]
    paths += [Path(problem).resolve()] * is_file(problem)
    if len(set(paths)) < len(paths):
        raise ValueError("The problem, --policy and --plot each need a file of their own.")
    if plot is not None:
        figure_format(plot)


def _result_lines(best: planners.Solution) -> list[tuple[str, str]]:
    lines = [("value", output.number(best.value, _DIGITS))]
    if not output.is_exact(best, _DIGITS):
        lines.append(("bounds", output.interval(best.lower, best.upper, _DIGITS)))
    if best.level is not None:
        lines.append(("level", output.number(best.level, _DIGITS)))
    return [*lines, ("method", best.method)]
