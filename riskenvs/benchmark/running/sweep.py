"""Tasks x agents x seeds: which runs a folder still lacks."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from riskenvs.benchmark.records import RunSettings, conflict, read_records
from riskenvs.benchmark.running.agent_specs import AgentSpec
from riskenvs.benchmark.running.training import Job
from riskenvs.suites import find_task, similar_task, tasks

# The default agents without --suite, which stay those of the first release.
CLASSIC_AGENTS = (
    "random",
    "mean-optimal",
    "optimal",
    "ppo",
    "a2c",
    "dqn",
    "maskable-ppo",
    "qr-dqn",
    "risk-q-learning",
    "cvar-qr-dqn",
    "risk-ppo",
)


def chosen(
    kind: str, patterns: Sequence[str], names: Sequence[str], others: Sequence[str] = ()
) -> list[str]:
    """The names asked for, in the order asked. Without patterns, all of `names`.

    One of the `others` must be spelt out: no pattern matches it.
    """
    found: list[str] = []
    for pattern in patterns:
        is_name = pattern in names or pattern in others
        matches = [pattern] if is_name else [n for n in names if fnmatchcase(n, pattern)]
        if not matches:
            raise ValueError(f"There is no {kind} {pattern!r}. Choose from {', '.join(names)}.")
        found += matches
    return list(dict.fromkeys(found or names))


def suite_tasks(suites: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(task.name for suite in suites for task in tasks(suite)))


def chosen_tasks(patterns: Sequence[str], suites: Sequence[str]) -> list[str]:
    """Patterns match within the suites, or else within `classic`. A name may be of any suite."""
    within = suite_tasks(suites or ["classic"])
    patterns = [own.name if (own := find_task(pattern)) else pattern for pattern in patterns]
    for pattern in patterns:
        if find_task(pattern) or any(fnmatchcase(name, pattern) for name in within):
            continue
        if elsewhere := [own.suite for own in tasks() if fnmatchcase(own.name, pattern)]:
            raise ValueError(f"There is no task {pattern!r} here. Add --suite {elsewhere[0]}.")
        if advice := similar_task(pattern):
            raise ValueError(f"There is no task {pattern!r}.{advice}")
    return chosen("task", patterns, within, [own.name for own in tasks()])


def all_jobs(
    tasks: Sequence[str], agents: Sequence[AgentSpec], seeds: int, steps: int, first_seed: int = 0
) -> list[Job]:
    """Seed by seed, so that a sweep that is cut short still covers every task and agent."""
    names = [agent.name for agent in agents]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"Two agents are called {twice[0]!r}. Name each, as in other=ppo.")
    return [
        Job(
            RunSettings(
                task=task,
                agent=agent.name,
                seed=seed,
                steps=steps,
                function=agent.function,
                keywords=agent.keywords,
                source_hash=agent.source_hash,
            ),
            agent.sources,
        )
        for seed in range(first_seed, first_seed + seeds)
        for task in tasks
        for agent in agents
    ]


def missing_jobs(folder: Path, jobs: Sequence[Job]) -> list[Job]:
    """The jobs without a result in the folder, but for those that the same code has skipped.

    A run that failed or was skipped has no result, and so binds no settings.
    """
    records = read_records(folder)
    done = [record.settings for record in records if record.result]
    if difference := conflict([*done, *(job.settings for job in jobs)]):
        raise ValueError(
            f"{folder} would mix settings: {difference}. Use another folder or another agent's "
            "name, or remove the earlier runs."
        )
    keys = {settings.key for settings in done}
    skipped = {r.settings.key: r.settings.code for r in records if r.unsupported is not None}
    return [
        job
        for job in jobs
        if job.settings.key not in keys and skipped.get(job.settings.key) != job.settings.code
    ]
