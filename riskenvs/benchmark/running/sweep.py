"""Tasks x agents x seeds: which runs a folder still lacks."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from riskenvs.benchmark.records import RunSettings, conflict, read_records
from riskenvs.benchmark.running.agent_specs import AgentSpec
from riskenvs.benchmark.running.training import Job


def chosen(kind: str, patterns: Sequence[str], names: Sequence[str]) -> list[str]:
    """The names asked for, in the order asked. Without patterns, all of them."""
    found: list[str] = []
    for pattern in patterns:
        matches = [pattern] if pattern in names else [n for n in names if fnmatchcase(n, pattern)]
        if not matches:
            raise ValueError(f"There is no {kind} {pattern!r}. Choose from {', '.join(names)}.")
        found += matches
    return list(dict.fromkeys(found or names))


def all_jobs(
    tasks: Sequence[str], agents: Sequence[AgentSpec], seeds: int, steps: int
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
        for seed in range(seeds)
        for task in tasks
        for agent in agents
    ]


def missing_jobs(folder: Path, jobs: Sequence[Job]) -> list[Job]:
    """The jobs without a result in the folder. A failed run has none, and so binds no settings."""
    done = [record.settings for record in read_records(folder) if record.result]
    if difference := conflict([*done, *(job.settings for job in jobs)]):
        raise ValueError(
            f"{folder} would mix settings: {difference}. Use another folder or another agent's "
            "name, or remove the earlier runs."
        )
    keys = {settings.key for settings in done}
    return [job for job in jobs if job.settings.key not in keys]
