"""`riskenvs compare`: tables and figures from a folder of runs."""

from typing import Annotated, Literal

from cyclopts import Parameter

from planners.internal import as_path, whole_number
from riskenvs.benchmark.records import read_records
from riskenvs.benchmark.reporting.comparison import Comparison
from riskenvs.benchmark.reporting.report import document, write_report
from riskenvs.benchmark.running.sweep import chosen


def compare(
    folder: str = "runs",
    *,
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
    if not (records := read_records(as_path(folder))):
        raise ValueError(f"There are no runs in {folder}. Give a folder that bench wrote.")
    comparison = Comparison(
        records,
        chosen("task", task or [], sorted({record.settings.task for record in records})),
        chosen("agent", agent or [], sorted({record.settings.agent for record in records})),
        None if seeds is None else range(whole_number("--seeds", seeds, 1)),
    )
    if not comparison.records:
        raise ValueError(f"No run in {folder} has these tasks, agents and seeds. Ask for others.")
    if out is not None:
        write_report(comparison, as_path(out), figures)
    print(document(comparison, format), end="")
