"""The benchmark's tasks, with a file for each suite.

They lie below `benchmark/`, because `model_of` and `check` take a task's name too.
"""

import difflib
from dataclasses import replace

import gymnasium

from riskenvs.suites.base import Task
from riskenvs.suites.classic import CLASSIC
from riskenvs.suites.core import CORE
from riskenvs.suites.large import LARGE
from riskenvs.suites.safe import SAFE

__all__ = ["SUITES", "Task", "find_task", "register_tasks", "similar_task", "task", "tasks"]

SUITES = {
    suite: {own.name: replace(own, suite=suite) for own in members}
    for suite, members in {"classic": CLASSIC, "core": CORE, "safe": SAFE, "large": LARGE}.items()
}


def task(name: str) -> Task:
    """The benchmark task of this name.

    Parameters
    ----------
    name : str
        A name that `tasks` or `riskenvs list` shows, or the id `riskenvs/NAME`.

    Returns
    -------
    Task
        It has a `name`, a `suite`, a `criterion` and `make_env(**options)`.

    Raises
    ------
    ValueError
        If no task has this name.

    Examples
    --------
    >>> import riskenvs
    >>> betting = riskenvs.task("betting-cvar-v0")
    >>> betting.suite, betting.criterion, betting.make_env().action_space.n.item()
    ('core', CVaR(alpha=0.3), 6)
    """
    if found := find_task(name):
        return found
    advice = similar_task(name) or f" Choose from {', '.join(own.name for own in tasks())}."
    raise ValueError(f"There is no task {name!r}.{advice}")


def tasks(suite: str | None = None) -> list[Task]:
    """The benchmark's tasks.

    Parameters
    ----------
    suite : {"classic", "core", "safe", "large"}, optional
        By default, the tasks of every suite.

    Returns
    -------
    list of Task

    Raises
    ------
    ValueError
        If there is no such suite.

    Examples
    --------
    >>> import riskenvs
    >>> len(riskenvs.tasks("classic"))
    15
    """
    if suite is None:
        return [own for members in SUITES.values() for own in members.values()]
    if not isinstance(suite, str) or suite not in SUITES:
        raise ValueError(f"There is no suite {suite!r}. Choose from {', '.join(SUITES)}.")
    return list(SUITES[suite].values())


def find_task(name: object) -> Task | None:
    """The task with this name or Gymnasium id, if there is one."""
    if not isinstance(name, str):
        return None
    bare = name.removeprefix("riskenvs/")
    return next((members[bare] for members in SUITES.values() if bare in members), None)


def similar_task(name: object) -> str:
    """A sentence for the end of an error message if this looks like a misspelt task, or else ""."""
    bare = str(name).removeprefix("riskenvs/")
    near = difflib.get_close_matches(bare, [own.name for own in tasks()], n=1, cutoff=0.8)
    return f" Did you mean {near[0]}?" if near else ""


def register_tasks() -> None:
    """A task's id is its problem's, with the arguments and the time limit filled in."""
    for own in tasks():
        env_id, problem = f"riskenvs/{own.name}", gymnasium.registry[own.env_id]
        arguments = dict(own.arguments)
        spec = replace(problem, id=env_id, kwargs=arguments, max_episode_steps=own.time_limit)
        gymnasium.registry.setdefault(env_id, spec)
