"""What depends on the machine as a whole: a second core, and the first run's compiling."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from unittest import mock

import planners
import riskenvs
from benchmarks.timing import Row, seconds, spelled


def augmented_on_two_cores(problem: str, **arguments: object) -> str:
    model, times = riskenvs.model_of(f"riskenvs/{problem}-v0", **arguments), []
    for threads in ("1", "2"):
        with mock.patch.dict(os.environ, NUMBA_NUM_THREADS=threads):
            times.append(seconds(lambda: planners.solve(model, planners.CVaR(0.1))))
    return f"{times[0] / times[1]:.1f}x ({spelled(times[1])} against {spelled(times[0])})"


def main_job() -> str:
    times = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            begin, settings = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
            command = [sys.executable, "-m", "riskenvs", "check"]
            subprocess.run(command, check=True, env=settings, capture_output=True)
            times.append(time.perf_counter() - begin)
    return f"{spelled(times[1])}, and {spelled(times[0] - times[1])} more to compile"


WIDE_DEMAND = dict.fromkeys(range(50), 0.02)
ROWS = [
    Row(
        "Augmented MDP on two cores against one: CVaR, inventory of 200 over 52 periods",
        partial(augmented_on_two_cores, "Inventory", capacity=200, horizon=52, demand=WIDE_DEMAND),
    ),
    Row("The main job, riskenvs check", main_job),
]
