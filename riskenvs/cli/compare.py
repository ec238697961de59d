"""`riskenvs compare`: tables and figures from a folder of runs."""

from fnmatch import fnmatchcase
from typing import Annotated, Literal

from cyclopts import Parameter

from planners.internal import as_path, whole_number
from riskenvs.benchmark.records import Record, read_records
from riskenvs.benchmark.reference.matching import shipped_suites, with_reference
from riskenvs.benchmark.reporting.comparison import Comparison
from riskenvs.benchmark.reporting.report import document, write_report
from riskenvs.benchmark.running.sweep import chosen, chosen_tasks, suite_tasks


def compare(
    folder: str | None = None,
    *,
    reference: bool = False,
    suite: list[str] | None = None,
    task: Annotated[list[str] | None, Parameter(alias="-t")] = None,
    agent: Annotated[list[str] | None, Parameter(alias="-a")] = None,
    seeds: str | None = None,
    format: Literal["text", "markdown", "latex", "csv"] = "text",
    out: str | None = None,
    figures: Literal["png", "pdf", "svg"] = "png",
) -> None:
    """Compare the agents in a folder that bench wrote.

    Parameters
    ----------
    folder
        Where the run files are. By default runs.
    reference
        Add the baselines' shipped results. Where there are no runs, show those alone.
    suite
        classic, core, safe or large. May be repeated. By default, all in the folder.
    task
        A task's name, or a pattern with *. May be repeated. By default, all in the folder.
    agent
        An agent's name, or a pattern with *. May be repeated. By default, all in the folder.
    seeds
        How many seeds, counted from 0. By default, all in the folder.
    format
        What to print. By default text.
    out
        A folder for the whole report: Markdown, LaTeX, CSV and figures.
    figures
        The figures' file type. By default png.
    """
    records = read_records(as_path("runs" if folder is None else folder))
    if not records and (folder is not None or not reference):
        raise ValueError(
            f"There are no runs in {folder or 'runs'}. Give a folder that bench wrote."
        )
    kept = None if seeds is None else range(whole_number("--seeds", seeds, 1))
    suites, patterns = suite or [], task or []
    if reference and folder is None and not _has_runs(records, patterns, suites):
        shipped = shipped_suites() if patterns else []
        tasks = chosen_tasks(patterns, suites or shipped or ["core"])
        comparison = with_reference([], tasks, agent or [], kept)
    elif reference:
        comparison = with_reference(records, _tasks(records, patterns, suites), agent or [], kept)
    else:
        tasks = _tasks(records, patterns, suites)
        names = {r.settings.agent for r in records if not suites or r.settings.task in tasks}
        comparison = Comparison(records, tasks, chosen("agent", agent or [], sorted(names)), kept)
    if not comparison.records:
        raise ValueError(
            f"No run in {folder or 'runs'} has these tasks, agents and seeds. Ask for others."
        )
    if out is not None:
        write_report(comparison, as_path(out), figures)
    print(document(comparison, format), end="")


def _has_runs(records: list[Record], patterns: list[str], suites: list[str]) -> bool:
    present = {record.settings.task for record in records}
    if suites:
        return not present.isdisjoint(suite_tasks(suites))
    return any(fnmatchcase(name, pattern) for name in present for pattern in patterns or ["*"])


def _tasks(records: list[Record], patterns: list[str], suites: list[str]) -> list[str]:
    """Patterns match the tasks that were run, within the suites if there are any."""
    present = sorted({record.settings.task for record in records})
    within = [name for name in suite_tasks(suites) if name in present] if suites else present
    if not within and not set(patterns) & set(present):
        raise ValueError(f"The folder has no runs of {' or '.join(suites)}. Give another suite.")
    return chosen("task", patterns, within, present)
