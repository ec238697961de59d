"""The rule that keeps a folder comparable: one meaning for each name, one budget for each task."""

from collections.abc import Iterable

from riskenvs.benchmark.records import RunSettings


def conflict(runs: Iterable[RunSettings]) -> str | None:
    """The first difference that forbids these runs to share a folder, in words."""
    of_agent: dict[str, RunSettings] = {}
    of_task: dict[str, RunSettings] = {}
    for run in runs:
        # Some file systems do not tell the cases apart.
        first = of_agent.setdefault(run.agent.casefold(), run)
        if run.agent != first.agent:
            return f"the names {first.agent!r} and {run.agent!r} differ only in case"
        if run.function != first.function:
            return f"{run.agent!r} is both {first.function} and {run.function}"
        if run.keywords != first.keywords:
            return f"{run.agent!r} has both {_keywords(first)} and {_keywords(run)}"
        if run.source_hash != first.source_hash:
            return f"{run.agent!r} has two versions of the source of {run.function}"
        if run.steps != (steps := of_task.setdefault(run.task, run).steps):
            return f"{run.task} has both {steps:,} and {run.steps:,} steps"
    return None


def _keywords(run: RunSettings) -> str:
    return ",".join(f"{name}={value}" for name, value in run.keywords.items()) or "no keywords"
