"""Setting a user's runs beside the shipped ones that had the same tasks and budgets."""

from collections.abc import Sequence
from dataclasses import replace

from riskenvs.benchmark.agents import version_hash
from riskenvs.benchmark.records import Record
from riskenvs.benchmark.reference.files import budgets, read_reference
from riskenvs.benchmark.reporting.comparison import Comparison
from riskenvs.benchmark.running.sweep import chosen
from riskenvs.suites import SUITES, find_task


def shipped_suites() -> list[str]:
    return [suite for suite in SUITES if budgets(suite)]


def budget_advice(tasks: Sequence[str], steps: int) -> list[str]:
    """What to know before training at a budget that has no reference."""
    return [
        f"compare --reference needs --steps {' or '.join(map(str, budgets(suite)))} on {suite}."
        for suite in shipped_suites()
        if steps not in budgets(suite) and SUITES[suite].keys() & set(tasks)
    ]


def with_reference(
    records: Sequence[Record], tasks: Sequence[str], patterns: Sequence[str], seeds: range | None
) -> Comparison:
    """On those of the tasks that the user ran. Without runs, on all, at the largest budget.

    The patterns choose among the user's agents and among the baselines. Where they match none of
    the one kind, all of that kind stay.
    """
    shipped = shipped_suites()
    suite_of = {name: own.suite for name in tasks if (own := find_task(name))}
    covered = [name for name in tasks if suite_of.get(name) in shipped]
    if not covered:
        raise ValueError(
            f"There is no reference for {', '.join(tasks) or 'these tasks'}. "
            f"The suites that have one are: {', '.join(shipped) or 'none'}."
        )
    remarks = []
    if left_out := [name for name in tasks if name not in covered]:
        remarks.append(f"These tasks have no reference, and are left out: {', '.join(left_out)}.")

    records = [record for record in records if record.settings.task in covered]
    suite = _only_suite({suite_of[name] for name in covered})
    baselines = {steps: read_reference(suite, steps) for steps in budgets(suite)}
    everything = [*records, *(record for runs in baselines.values() for record in runs)]
    asked = chosen("agent", patterns, _agents(everything))
    records = _narrowed(records, asked)
    if records:
        covered = [name for name in covered if any(r.settings.task == name for r in records)]
    if len(covered) < len(SUITES[suite]):
        remarks.append(f"This covers {len(covered)} of the {len(SUITES[suite])} tasks of {suite}.")
    at_budget = baselines[_budget(suite, records)]
    reference = _narrowed([run for run in at_budget if run.settings.task in covered], asked)
    # A baseline that suits none of these tasks would be only an empty row.
    reference = _narrowed(reference, _agents([record for record in reference if record.result]))
    settings = (record.settings for record in reference)
    if old := sorted({s.agent for s in settings if s.source_hash != version_hash(s.function)}):
        remarks.append(
            f"The reference holds an earlier version of {', '.join(old)} than bench now runs."
        )
    reference = _named_apart(reference, _agents(records))
    agents = _agents([*records, *reference])
    return Comparison(records, covered, agents, seeds, reference=reference, remarks=remarks)


def _agents(records: Sequence[Record]) -> list[str]:
    return sorted({record.settings.agent for record in records})


def _narrowed(records: list[Record], agents: Sequence[str]) -> list[Record]:
    return [record for record in records if record.settings.agent in agents] or records


def _only_suite(suites: set[str]) -> str:
    if len(suites) > 1:
        options = " or ".join(f"--suite {suite}" for suite in SUITES if suite in suites)
        raise ValueError(
            "The suites differ in their budgets, baselines and scales, so --reference takes one "
            f"at a time. Give {options}."
        )
    return suites.pop()


def _budget(suite: str, records: Sequence[Record]) -> int:
    """That of the user's runs. One that failed or was skipped binds none, and only suggests it."""
    offered = budgets(suite)
    used = {record.settings.steps: record.settings.task for record in records if record.result}
    if other := sorted(used.keys() - offered):
        raise ValueError(
            f"Your runs of {used[other[0]]} have a budget of {other[0]:,} steps, and the reference "
            f"for {suite} has {' or '.join(f'{steps:,}' for steps in offered)}. Budgets are never "
            f"mixed. Run riskenvs bench NEW_FOLDER --suite {suite} --steps {offered[-1]} "
            "--agent YOUR_AGENT."
        )
    if len(used) > 1:
        found = " and ".join(f"{steps:,} steps on {name}" for steps, name in sorted(used.items()))
        raise ValueError(f"Your runs have {found}. Budgets are never mixed. Choose with --task.")
    suggested = {record.settings.steps for record in records}.intersection(offered)
    return max(used or suggested or offered)


def _named_apart(reference: list[Record], taken: Sequence[str]) -> list[Record]:
    def renamed(record: Record) -> Record:
        name = record.settings.agent
        while name in taken:
            name += " (reference)"
        return replace(record, settings=replace(record.settings, agent=name))

    return [renamed(record) for record in reference]
