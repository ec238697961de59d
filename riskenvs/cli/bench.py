"""`riskenvs bench`: train agents on tasks, and write a file for each run."""

import tempfile
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from planners.internal import as_path, thread_count, whole_number
from riskenvs.benchmark.agents import AGENTS
from riskenvs.benchmark.records import Record, write_record
from riskenvs.benchmark.reference.matching import budget_advice
from riskenvs.benchmark.running.agent_specs import parse_agent
from riskenvs.benchmark.running.executors import Records, run_locally, run_on_dask
from riskenvs.benchmark.running.sweep import CLASSIC_AGENTS, all_jobs, chosen_tasks, missing_jobs
from riskenvs.cli import output
from riskenvs.suites import SUITES

FAILED = 1


def bench(
    folder: str = "runs",
    *,
    suite: list[str] | None = None,
    task: Annotated[list[str] | None, Parameter(alias="-t")] = None,
    agent: Annotated[list[str] | None, Parameter(alias="-a")] = None,
    seeds: str = "3",
    first_seed: str = "0",
    steps: str = "100000",
    workers: str | None = None,
    scheduler: str | None = None,
) -> int:
    """Train agents on tasks, and score each run exactly. Run again, it does what is missing.

    Parameters
    ----------
    folder
        Where the run files go. By default runs.
    suite
        classic, core, safe or large. May be repeated. By default classic.
    task
        A task's name, or a pattern with *. May be repeated. By default, all of the suite.
    agent
        A baseline, or name=module:function,lr=3e-4. May be repeated. By default, every baseline,
        or without --suite the first eleven.
    seeds
        How many seeds. By default 3.
    first_seed
        Where the seeds start, so that you can tune on others than you report. By default 0.
    steps
        The environment steps that each run may take. By default 100,000.
    workers
        How many runs at once. By default, one for each core.
    scheduler
        The address of a Dask scheduler, whose workers then do the runs.
    """
    executor = _executor(workers, scheduler)
    tasks = chosen_tasks(task or [], suite or [])
    jobs = all_jobs(
        tasks,
        [parse_agent(text) for text in agent or (AGENTS if suite else CLASSIC_AGENTS)],
        whole_number("--seeds", seeds, 1),
        whole_number("--steps", steps, 1),
        whole_number("--first-seed", first_seed, 0),
    )
    place = as_path(folder)
    missing = missing_jobs(place, jobs)
    _make_folder(place)
    if not suite and SUITES["classic"].keys() >= set(tasks):
        output.report("note", f"--suite chooses among {', '.join(SUITES)}. The default is classic.")
    for advice in budget_advice(tasks, jobs[0].settings.steps):
        output.report("note", advice)
    done = len(jobs) - len(missing)
    print(f"{output.counted(len(jobs), 'run')}: {done:,} done, {len(missing):,} to do", flush=True)
    if not missing:
        return 0
    failures = 0
    warned: set[tuple[str, str]] = set()
    with closing(executor(missing)) as records:
        for count, record in enumerate(records, done + 1):
            write_record(place, record)
            print(f"[{count}/{len(jobs)}] {_summary(record)}", flush=True)
            failures += record.error is not None
            for name, text in sorted(
                {(record.settings.agent, w) for w in record.warnings} - warned
            ):
                output.report("warning", f"{name}: {text}")
                warned.add((name, text))
    if failures:
        output.report(
            "error", f"{output.counted(failures, 'run')} failed. See the files in {place}."
        )
    return FAILED if failures else 0


def _executor(workers: str | None, scheduler: str | None) -> Callable[..., Records]:
    if scheduler is None:
        count = thread_count() if workers is None else whole_number("--workers", workers, 1)
        return partial(run_locally, count)
    if workers is not None:
        raise ValueError("--workers is for local runs. With --scheduler, leave it out.")
    if not scheduler.strip():
        raise ValueError("--scheduler is empty. Give the address that `dask scheduler` prints.")
    return partial(run_on_dask, scheduler)


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()  # Better to learn it now than after training.
    except OSError as error:
        raise ValueError(f"{folder} cannot hold the runs: {error.strerror}.") from None


def _summary(record: Record) -> str:
    task, agent, seed = record.settings.key
    if record.unsupported is not None:
        return f"{task}  {agent}  seed {seed}  unsupported: {' '.join(record.unsupported.split())}"
    if record.result is None:
        return f"{task}  {agent}  seed {seed}  FAILED: {record.cause}"
    regret = output.number(record.result.regret, 4) + ("" if record.result.exact else " (estimate)")
    broken = "".join(
        f"  violation of {limited} {output.number(violation, 4)}"
        for limited, violation in record.result.violations.items()
    )
    return f"{task}  {agent}  seed {seed}  regret {regret}{broken}  {record.seconds:.1f} s"
