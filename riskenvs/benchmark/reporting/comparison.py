"""Runs laid out as tasks x agents x seeds, with their gaps and their statistics."""

import itertools
import math
import zlib
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from planners.internal import Floats
from riskenvs.benchmark.records import Point, Record, conflict
from riskenvs.benchmark.reporting import statistics
from riskenvs.benchmark.reporting.statistics import Interval, Sample

_PROFILE_LEVELS = 100


class Comparison:
    """Every agent is expected on every task that it supports, with every seed that any run has.

    An agent that lacks a run gets no figure over all tasks, since the runs that survive are
    seldom a fair sample. The agents of the `reference` are expected with their own seeds only.
    """

    def __init__(
        self,
        records: Sequence[Record],
        tasks: Sequence[str],
        agents: Sequence[str],
        seeds: Sequence[int] | None = None,
        *,
        reference: Sequence[Record] = (),
        remarks: Sequence[str] = (),
    ) -> None:
        asked = [r for r in records if r.settings.task in tasks and r.settings.agent in agents]
        self.tasks, self.agents, self.remarks = list(tasks), list(agents), list(remarks)
        self.seeds = sorted({r.settings.seed for r in asked} if seeds is None else seeds)
        own = [record for record in asked if record.settings.seed in self.seeds]
        if difference := conflict(record.settings for record in own if record.result):
            raise ValueError(f"The runs mix settings: {difference}. Remove one kind.")
        # A task that other code skipped under this name says nothing of the agent.
        code = {record.settings.agent: record.settings.code for record in own if record.result}
        own = [
            r
            for r in own
            if r.unsupported is None
            or code.get(r.settings.agent, r.settings.code) == r.settings.code
        ]
        shipped = [r for r in reference if seeds is None or r.settings.seed in seeds]
        self.reference_agents = {record.settings.agent for record in reference}
        self._reference_seeds = defaultdict(list)
        for task, agent, seed in sorted(record.settings.key for record in shipped):
            self._reference_seeds[task, agent].append(seed)
        self.records = {record.settings.key: record for record in [*own, *shipped]}
        self.finished = [record for record in self.records.values() if record.result]
        self.budgets = {record.settings.steps for record in self.finished}

    def seeds_of(self, task: str, agent: str) -> list[int]:
        return self._reference_seeds[task, agent] if agent in self.reference_agents else self.seeds

    def runs(self, task: str, agent: str) -> list[Record]:
        """Those that finished."""
        return [record for record in self._tried(task, agent) if record.result]

    def results(self, task: str, agent: str) -> list[Point]:
        return [record.result for record in self.runs(task, agent) if record.result]

    def all_results(self, agent: str) -> list[Point]:
        return [result for task in self.tasks for result in self.results(task, agent)]

    def is_estimated(self, agent: str) -> bool:
        return not all(result.exact for result in self.all_results(agent))

    def expected(self, agent: str) -> int:
        return sum(len(self.seeds_of(task, agent)) for task in self.supported(agent))

    def limits(self, *tasks: str) -> list[str]:
        """The spellings of the criteria that these tasks limit."""
        results = (r.result for r in self.finished if r.settings.task in tasks)
        return sorted({limited for result in results if result for limited in result.violations})

    @cached_property
    def zero(self) -> str:
        """What scores 0. Uniform play scores less where it breaks a limit."""
        scored = {record.settings.task for record in self.finished}
        is_limited = {bool(self.limits(task)) for task in scored or self.tasks}
        meanings = {False: "uniform play", True: "ignoring the limit"}
        return " or ".join(meanings[own] for own in sorted(is_limited))

    @cached_property
    def unsupported(self) -> dict[tuple[str, str], str]:
        """By task and agent: the reason, where every run that was tried was skipped."""
        reasons = {}
        for task, agent in itertools.product(self.tasks, self.agents):
            tried = self._tried(task, agent)
            if tried and all(record.unsupported is not None for record in tried):
                reasons[task, agent] = str(tried[0].unsupported)
            elif not tried and agent in self.reference_agents:
                reasons[task, agent] = "The reference has no runs of it on this task."
        return reasons

    def supported(self, *agents: str) -> list[str]:
        """The tasks that all of these agents support."""
        return [t for t in self.tasks if all((t, a) not in self.unsupported for a in agents)]

    def is_partial(self, agent: str) -> bool:
        return self.supported(agent) != self.tasks

    @cached_property
    def gaps(self) -> dict[tuple[str, str, str], list[int]]:
        """By task, agent and cause: the seeds that have no score."""
        gaps = defaultdict(list)
        for task, agent in itertools.product(self.tasks, self.agents):
            for seed in [] if (task, agent) in self.unsupported else self.seeds_of(task, agent):
                if (record := self.records.get((task, agent, seed))) is None:
                    gaps[task, agent, "not run"].append(seed)
                elif record.unsupported is not None:
                    gaps[task, agent, f"skipped: {record.unsupported}"].append(seed)
                elif record.result is None:
                    gaps[task, agent, f"failed: {record.cause}"].append(seed)
                elif not math.isfinite(record.result.normalized):
                    gaps[task, agent, "the normalized score is not a finite number"].append(seed)
        return dict(gaps)

    @cached_property
    def samples(self) -> dict[str, Sample]:
        """The normalized scores of the agents that lack nothing, on the tasks that they support."""
        lacking = {agent for _, agent, _ in self.gaps}
        return {
            agent: Sample(
                [[run.normalized for run in self.results(t, agent)] for t in self.supported(agent)],
                # Seeded by name, so that an interval does not depend on who else is compared.
                np.random.default_rng(zlib.crc32(agent.encode())),
            )
            for agent in self.agents
            if agent not in lacking and self.expected(agent)
        }

    @cached_property
    def interquartile_means(self) -> dict[str, Interval]:
        """The best comes first. Agents that support only some tasks follow all the others."""
        means = {agent: statistics.interquartile_mean(s) for agent, s in self.samples.items()}
        order = sorted(means, key=lambda agent: (self.is_partial(agent), -means[agent].value))
        return {agent: means[agent] for agent in order}

    @cached_property
    def means(self) -> dict[str, Interval]:
        return {agent: statistics.mean(sample) for agent, sample in self.samples.items()}

    @property
    def ranking(self) -> list[str]:
        return list(dict.fromkeys([*self.interquartile_means, *self.agents]))

    @cached_property
    def pairs(self) -> list[tuple[str, str]]:
        """Those that share a task, with the better ranked agent first."""
        pairs = itertools.combinations(self.interquartile_means, 2)
        return [pair for pair in pairs if self.supported(*pair)]

    def improvement(self, one: str, other: str) -> Interval:
        """Over the tasks that both support."""
        shared = self.supported(one, other)
        ours, theirs = (
            self.samples[agent].on([self.supported(agent).index(task) for task in shared])
            for agent in (one, other)
        )
        return statistics.improvement(ours, theirs)

    @cached_property
    def levels(self) -> list[float]:
        """Normalized scores up to 1, from 0 or, where some runs are worse than that, from -1."""
        is_below = any(task.min() < 0 for sample in self.samples.values() for task in sample.scores)
        first = -_PROFILE_LEVELS if is_below else 0
        return [level / _PROFILE_LEVELS for level in range(first, _PROFILE_LEVELS + 1)]

    @cached_property
    def profiles(self) -> dict[str, list[Interval]]:
        agents = self.interquartile_means
        return {agent: statistics.profile(self.samples[agent], self.levels) for agent in agents}

    def curves(self, task: str, agent: str, limited: str | None = None) -> tuple[Floats, Floats]:
        """Steps, and by seed the regret last reported, or else the violation of a limit.

        They begin once every seed has reported.
        """
        curves = [run.curve for run in self.runs(task, agent) if run.curve]
        first = max((curve[0].steps for curve in curves), default=0)
        steps = np.unique([p.steps for curve in curves for p in curve if p.steps >= first])
        rows = []
        for curve in curves:
            latest = np.searchsorted([point.steps for point in curve], steps, side="right") - 1
            own = [p.violations.get(limited, math.nan) if limited else p.regret for p in curve]
            rows.append(np.array(own)[latest])
        return steps, np.array(rows)

    def _tried(self, task: str, agent: str) -> list[Record]:
        found = (self.records.get((task, agent, seed)) for seed in self.seeds_of(task, agent))
        return [record for record in found if record]
