"""A reference file: a line of JSON for what the runs share, and then a line for each run.

It keeps every score to the last digit. It drops timings and warnings, so that the same results
give the same bytes.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from riskenvs.benchmark.records import Point, Record, RunSettings

FOLDER = Path(__file__).parent
_CODE = ("function", "keywords", "source_hash")
_LISTED = ("steps", "value", "normalized")


def file_name(suite: str, steps: int) -> str:
    return f"{suite}-{steps}.jsonl"


def budgets(suite: str) -> list[int]:
    """Those at which the suite is shipped, in rising order."""
    endings = (path.stem.removeprefix(f"{suite}-") for path in FOLDER.glob(f"{suite}-*.jsonl"))
    return sorted(int(ending) for ending in endings if ending.isdecimal())


def reference_text(records: Sequence[Record]) -> str:
    """For runs that finished or were skipped, and whose settings do not conflict."""
    shared: dict[str, Any] = {"agents": {}, "problems": {}, "versions": []}
    runs = []
    for record in sorted(records, key=lambda record: record.settings.key):
        task, agent, seed = record.settings.key
        shared["agents"][agent] = dict(zip(_CODE, record.settings.code, strict=True))
        run: dict[str, Any] = {"task": task, "agent": agent, "seed": seed}
        if record.result is None:
            runs.append(run | {"unsupported": record.unsupported})
            continue
        shared["problems"][task] = record.problem
        if record.versions not in shared["versions"]:
            shared["versions"].append(record.versions)
        run["versions"] = shared["versions"].index(record.versions)
        run["optimum"] = optimum = record.result.optimum
        runs.append(run | {"curve": [_row(point, optimum) for point in record.curve]})
    return "".join(json.dumps(line, separators=(",", ":")) + "\n" for line in [shared, *runs])


def read_reference(suite: str, steps: int) -> list[Record]:
    path = FOLDER / file_name(suite, steps)
    try:
        shared, *runs = map(json.loads, path.read_text(encoding="utf-8").splitlines())
        return [_record(run, shared, steps) for run in runs]
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}. Install riskenvs again.") from None


def _usual(value: float, optimum: float) -> dict[str, Any]:
    """The rest of an exact point without limits. A row ends with whatever differs from it."""
    bounds = {"lower": value, "upper": value, "optimum": optimum, "regret": optimum - value}
    return bounds | {"exact": True, "attained": {}, "violations": {}}


def _row(point: Point, optimum: float) -> list[Any]:
    held, usual = asdict(point), _usual(point.value, optimum)
    unusual = {name: held[name] for name in usual if held[name] != usual[name]}
    return [*(held[name] for name in _LISTED), unusual]


def _record(run: dict[str, Any], shared: dict[str, Any], steps: int) -> Record:
    key = {name: run[name] for name in ("task", "agent", "seed")}
    settings = RunSettings(steps=steps, **key, **shared["agents"][run["agent"]])
    if "unsupported" in run:
        return Record(settings=settings, unsupported=run["unsupported"])
    curve = []
    for *numbers, unusual in run["curve"]:
        listed = dict(zip(_LISTED, numbers, strict=True))
        curve.append(Point(**(_usual(listed["value"], run["optimum"]) | listed | unusual)))
    return Record(
        settings=settings,
        result=curve[-1],
        curve=curve,
        problem=shared["problems"][run["task"]],
        versions=shared["versions"][run["versions"]],
    )
