"""What a comparison's figures show. `riskenvs/plots/comparison.py` draws them."""

from collections.abc import Iterator

from riskenvs.benchmark.reporting.comparison import Comparison
from riskenvs.benchmark.reporting.statistics import mean_band, mean_over_seeds
from riskenvs.benchmark.reporting.tables import amount, seed_counts
from riskenvs.plots import comparison as plots
from riskenvs.plots.figures import Figure
from riskenvs.suites import SUITES


def figures(comparison: Comparison) -> Iterator[tuple[str, Figure]]:
    """Each with the stem of its file's name."""
    agents = [_label(comparison, agent) for agent in comparison.ranking]
    means, scope, zero = comparison.interquartile_means, _scope(comparison), comparison.zero
    yield "summary", plots.draw_summary(agents, means, scope, zero)
    scores = {task: _scores(comparison, task) for task in comparison.tasks}
    yield "tasks", plots.draw_tasks(agents, scores, zero)
    yield "profiles", plots.draw_profiles(agents, comparison.levels, comparison.profiles, zero)
    panels = [
        _panel(comparison, task, limited)
        for task in comparison.tasks
        for limited in [None, *comparison.limits(task)]
    ]
    yield "curves", plots.draw_curves(agents, panels)


def _label(comparison: Comparison, agent: str) -> plots.AgentLabel:
    results, shipped = comparison.all_results(agent), comparison.reference_agents
    tasks = f"{len(comparison.supported(agent))} of {len(comparison.tasks)} tasks"
    return plots.AgentLabel(
        agent,
        part=tasks if comparison.is_partial(agent) else "",
        is_estimated=comparison.is_estimated(agent),
        is_incomplete=any(agent == lacking for _, lacking, _ in comparison.gaps),
        is_untrained=bool(results) and not any(result.steps for result in results),
        stands_out=bool(shipped) and agent not in shipped,
    )


def _scope(comparison: Comparison) -> str:
    """Such as "The 12 tasks of the core suite, 100,000 steps, 5 seeds"."""
    tasks = amount({len(comparison.tasks)}, "task")
    for suite, members in SUITES.items():
        if set(comparison.tasks) <= set(members):
            is_whole = len(comparison.tasks) == len(members)
            tasks = f"{'The ' * is_whole}{tasks} of the {suite} suite"
    steps = [amount(comparison.budgets, "step")] if comparison.budgets else []
    return ", ".join([tasks, *steps, seed_counts(comparison)])


def _scores(comparison: Comparison, task: str) -> dict[str, plots.TaskScore]:
    return {
        agent: plots.TaskScore(
            *mean_over_seeds([result.normalized for result in results]),
            is_exact=all(result.exact for result in results),
        )
        for agent in comparison.agents
        if (results := comparison.results(task, agent))
    }


def _panel(comparison: Comparison, task: str, limited: str | None) -> plots.CurvePanel:
    curves, gaps = {}, []
    for agent in comparison.ranking:
        steps, values = comparison.curves(task, agent, limited)
        if len(values):
            is_exact = all(p.exact for run in comparison.runs(task, agent) for p in run.curve)
            curves[agent] = plots.MeanCurve(steps, *mean_band(values), is_exact=is_exact)
        seeds = len(comparison.seeds_of(task, agent))
        if len(values) < seeds and (task, agent) not in comparison.unsupported:
            gaps.append(f"{agent}: {len(values)}/{seeds} runs")
    return plots.CurvePanel(task, f"violation of {limited}" if limited else "regret", curves, gaps)
