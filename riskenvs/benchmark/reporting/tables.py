"""A comparison as rounded tables to read, and the notes that go with them."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from statistics import fmean
from urllib.parse import quote

from riskenvs.benchmark.records import Point
from riskenvs.benchmark.reporting.comparison import Comparison
from riskenvs.benchmark.reporting.statistics import CONFIDENCE, Interval, mean_over_seeds

_OVERSHOOT = 1.1  # An agent that learns in whole batches passes its budget by a little.
_INTERVALS = f"{CONFIDENCE:.0%} stratified bootstrap intervals"
_WIDTH, _MOST_COLUMNS = 80, 12  # Of the table of scores: characters, and numbered tasks.
_MOST_PAIRS = 15


@dataclass(frozen=True)
class ReportTable:
    """The first row is the header, and the first `labels` columns hold text."""

    title: str
    rows: list[list[str]]
    labels: int = 1


def readable_tables(comparison: Comparison) -> dict[str, ReportTable]:
    """By the stem of a file's name."""
    return {
        **{f"task-{quote(task, safe='')}": _task(comparison, task) for task in comparison.tasks},
        **_scores(comparison),
        "improvement": _improvement(comparison),
        "unsupported": _unsupported(comparison),
        "missing": _missing(comparison),
        "summary": _summary(comparison),
    }


def notes(comparison: Comparison) -> list[str]:
    """What a reader must know before trusting the tables."""
    found = list(comparison.remarks)
    if comparison.gaps:
        found.append(
            "Agents with missing runs are not ranked. Run bench again, or narrow the comparison "
            "with --task, --agent or --seeds."
        )
    if comparison.reference_agents:
        found.append(f"The comparison has {seed_counts(comparison)}.")
    cells = itertools.product(comparison.tasks, comparison.agents)
    if any(len(comparison.seeds_of(*cell)) == 1 for cell in cells):
        found.append("One seed gives no intervals.")
    if comparison.unsupported:
        found.append("† marks an agent that is summarised over only the tasks that it supports.")
    if comparison.limits(*comparison.tasks):
        found.append(
            "Breaking a limit can make the regret negative. It lowers the normalized score, also "
            "that of uniform play. The column kept counts the runs that break no limit."
        )
    if len(comparison.budgets) > 1:
        found.append(f"The tasks have different budgets, of {amount(comparison.budgets, 'step')}.")
    versions, overshoots = defaultdict(set), defaultdict(list)
    for record in comparison.finished:
        assert record.result is not None
        for library, version in record.versions.items():
            versions[library].add(version)
        if (share := record.result.steps / record.settings.steps) > _OVERSHOOT:
            overshoots[record.settings.agent].append(share)
    if estimated := sorted(filter(comparison.is_estimated, comparison.agents)):
        found.append(f"* marks Monte Carlo estimates or mere bounds, for {', '.join(estimated)}.")
    for agent, shares in overshoots.items():
        found.append(f"The agent {agent} took up to {max(shares):.2f} times its budget of steps.")
    for library, used in versions.items():
        if len(used) > 1:
            found.append(f"The runs used {library} {' and '.join(sorted(used))}.")
    return found


def seed_counts(comparison: Comparison) -> str:
    """Such as "5 seeds", or "3 seeds for mine and 5 seeds for the reference"."""
    own = [agent for agent in comparison.agents if agent not in comparison.reference_agents]
    cells = itertools.product(comparison.tasks, comparison.reference_agents)
    shipped = {len(comparison.seeds_of(*cell)) for cell in cells} - {0}
    if not (own and shipped):
        return amount(shipped or {len(comparison.seeds)}, "seed")
    names = own[0] if len(own) == 1 else "the new agents"
    ours, theirs = amount({len(comparison.seeds)}, "seed"), amount(shipped, "seed")
    return ours if ours == theirs else f"{ours} for {names} and {theirs} for the reference"


def amount(counts: set[int], noun: str) -> str:
    """Such as "1 seed", or "3 to 5 seeds"."""
    ends = " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)}))
    return f"{ends} {noun}{'' if ends == '1' else 's'}"


def _task(comparison: Comparison, task: str) -> ReportTable:
    limits = comparison.limits(task)
    violations = [f"violation of {own}" for own in limits] if limits[1:] else ["violation"]
    middle = [*violations, "kept"] if limits else ["least", "most"]
    header = ["agent", "runs", *([] if limits else ["steps"]), "value", "regret", *middle]
    rows = [[*header, "normalized"]]
    for agent in comparison.ranking:
        if (task, agent) not in comparison.unsupported:
            results = comparison.results(task, agent)
            figures = _task_figures(results, limits) if results else ["-"] * (len(header) - 1)
            rows.append(
                [agent, f"{len(results)}/{len(comparison.seeds_of(task, agent))}", *figures]
            )
    title = task
    for record in comparison.finished:
        if record.result and record.settings.task == task:
            title = (
                f"{task}: {record.problem.get('criterion')}, optimum "
                f"{_digits(record.result.optimum)}, budget {record.settings.steps:,} steps"
            )
    if any("±" in cell for row in rows for cell in row[1:]):
        title += f"; ± is a {CONFIDENCE:.0%} t interval over seeds"
    return ReportTable(title, rows)


def _task_figures(results: list[Point], limits: list[str]) -> list[str]:
    regrets, mark = [result.regret for result in results], _mark(results)
    value = _digits(mean_over_seeds([result.value for result in results]).value)
    regret = _plus_minus(regrets) + mark
    normalized = _plus_minus((result.normalized for result in results), _decimals) + mark
    if limits:
        violations = ([r.violations.get(own, math.nan) for r in results] for own in limits)
        broken = [_plus_minus(own) + mark for own in violations]
        return [value, regret, *broken, _kept(results), normalized]
    steps = f"{fmean(result.steps for result in results):,.0f}"
    return [steps, value, regret, _digits(min(regrets)), _digits(max(regrets)), normalized]


def _scores(comparison: Comparison) -> dict[str, ReportTable]:
    """A column for each agent if they fit. Otherwise a numbered one for each task, and a key."""

    def cell(task: str, agent: str, decimals: int) -> str:
        if not (results := comparison.results(task, agent)):
            return "n/a" if (task, agent) in comparison.unsupported else "missing"
        count, seeds = len(results), len(comparison.seeds_of(task, agent))
        mean = mean_over_seeds([result.normalized for result in results]).value
        score = f"{mean:z.{decimals}f}{_mark(results)}"
        return score if count == seeds else f"{score} ({count}/{seeds})"

    agents, tasks, key = comparison.ranking, comparison.tasks, [["column", "task"]]
    rows = [["task", *(_name(comparison, agent) for agent in agents)]]
    rows += [[task, *(cell(task, agent, 3) for agent in agents)] for task in tasks]
    if sum(max(map(len, column)) + 2 for column in zip(*rows, strict=True)) > _WIDTH:
        key += [[str(number), task] for number, task in enumerate(tasks, 1)]
        rows, across = [], math.ceil(len(tasks) / math.ceil(len(tasks) / _MOST_COLUMNS))
        for first in range(1, len(key), across):
            block = key[first : first + across]
            rows += [[], ["agent", *(number for number, _ in block)]]
            rows += [[_name(comparison, a), *(cell(t, a, 2) for _, t in block)] for a in agents]
        rows = [row + [""] * (1 + across - len(row)) for row in rows[1:]]
    return {
        "scores": ReportTable(f"Mean normalized score: 1 is optimal, 0 is {comparison.zero}", rows),
        "columns": ReportTable("The tasks in those columns", key, labels=2),
    }


def _improvement(comparison: Comparison) -> ReportTable:
    """Too many pairs would bury the few that are asked about. The CSV file has them all."""
    pairs, title = comparison.pairs, "Probability of improvement"
    shipped = comparison.reference_agents
    if shipped and set(comparison.samples) - shipped:
        pairs = [pair for pair in pairs if not shipped.issuperset(pair)]
        pairs = [(other, one) if one in shipped else (one, other) for one, other in pairs]
    elif len(pairs) > _MOST_PAIRS:
        pairs = [pair for pair in itertools.pairwise(comparison.ranking) if pair in pairs]
        title += " over the next agent"
    rows = [["agent", "over", "probability", "shared tasks"]]
    for pair in pairs:
        shared = comparison.supported(*pair)
        mark = _mark(r for task in shared for own in pair for r in comparison.results(task, own))
        chance = _with_bounds(comparison.improvement(*pair)) + mark
        rows.append([*(_name(comparison, agent) for agent in pair), chance, str(len(shared))])
    rows = rows if comparison.unsupported else [row[:-1] for row in rows]
    return ReportTable(f"{title}, with {_INTERVALS}", rows, labels=2)


def _unsupported(comparison: Comparison) -> ReportTable:
    reasons = defaultdict(list)
    for (_, agent), reason in comparison.unsupported.items():
        reasons[agent].append(reason)
    rows = [[agent, str(len(own)), own[0]] for agent, own in sorted(reasons.items())]
    return ReportTable("Unsupported tasks", [["agent", "tasks", "first reason"], *rows], labels=3)


def _missing(comparison: Comparison) -> ReportTable:
    rows = [
        [task, agent, ", ".join(map(str, seeds)), cause]
        for (task, agent, cause), seeds in comparison.gaps.items()
    ]
    return ReportTable("Missing runs", [["task", "agent", "seeds", "cause"], *rows], labels=4)


def _summary(comparison: Comparison) -> ReportTable:
    is_limited = bool(comparison.limits(*comparison.tasks))
    rows = [["agent", "runs", "interquartile mean", "mean", *["kept"] * is_limited, "tasks"]]
    for agent in comparison.ranking:
        results, expected = comparison.all_results(agent), comparison.expected(agent)
        figures = ["incomplete" if expected else "n/a"] * 2
        if agent in comparison.samples:
            both = comparison.interquartile_means[agent], comparison.means[agent]
            figures = [_with_bounds(interval) + _mark(results) for interval in both]
        figures += [_kept(results)] * is_limited
        tasks = f"{len(comparison.supported(agent))}/{len(comparison.tasks)}"
        rows.append([_name(comparison, agent), f"{len(results)}/{expected}", *figures, tasks])
    rows = rows if comparison.unsupported else [row[:-1] for row in rows]
    return ReportTable(f"Normalized score over all tasks, with {_INTERVALS}", rows)


def _kept(results: list[Point]) -> str:
    limited = [result for result in results if result.violations]
    kept = sum(not any(result.violations.values()) for result in limited)
    return f"{kept}/{len(limited)}{_mark(limited)}"


def _name(comparison: Comparison, agent: str) -> str:
    return agent + "†" * comparison.is_partial(agent)


def _mark(results: Iterable[Point]) -> str:
    return "" if all(result.exact for result in results) else "*"


def _digits(value: float) -> str:
    return f"{value:z.0f}" if abs(value) >= 1000 else f"{value:z.4g}"


def _decimals(value: float) -> str:
    return f"{value:z.3f}"


def _plus_minus(values: Iterable[float], spell: Callable[[float], str] = _digits) -> str:
    mean, _, upper = mean_over_seeds(list(values))
    if math.isnan(upper):
        return spell(mean)
    half = upper - mean
    return f"{spell(mean)} ± {spell(float(f'{half:.2g}') if spell is _digits else half)}"


def _with_bounds(interval: Interval) -> str:
    value, lower, upper = map(_decimals, interval)
    return value if math.isnan(interval.lower) else f"{value} [{lower}, {upper}]"
