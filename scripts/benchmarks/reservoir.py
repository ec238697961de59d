from functools import partial

import planners
import riskenvs
from benchmarks.timing import timed


def build_and_solve(
    criterion: planners.Threshold | planners.Ruin | planners.CVaR, horizon: int | None
) -> object:
    model = riskenvs.model_of(
        "riskenvs/Reservoir-v0", storage_levels=200, inflow_classes=5, releases=50, horizon=horizon
    )
    return planners.solve(model, criterion).policy


ROWS = [
    timed(
        f"Reservoir of 200 levels, 5 inflow classes and 50 releases, {span}: {criterion}",
        partial(build_and_solve, criterion, horizon),
        repeats=1,
    )
    for span, horizon in [("10 years", 10), ("until failure", None)]
    for criterion in (planners.Threshold(220), planners.Ruin(), planners.CVaR(0.1))
]
