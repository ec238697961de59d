import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import planners
import riskenvs
from benchmarks.timing import Row, spelled

DEMAND = dict.fromkeys(range(0, 1000, 5), 1 / 200)


def build_and_solve(problem: str, beta: float, arguments: dict[str, Any]) -> str:
    begin = time.perf_counter()
    model = riskenvs.model_of(f"riskenvs/{problem}-v0", **arguments)
    planners.solve(model, planners.CertaintyEquivalent(beta))
    return f"{spelled(time.perf_counter() - begin)}, {peak_bytes() / 1e6:.0f} MB"


def peak_bytes() -> int:
    if sys.platform == "linux":  # There, getrusage inherits the peak of the parent process.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def in_a_new_process(problem: str, beta: float, **arguments: Any) -> str:
    """A first call, with nothing warmed up. The peak is that of the whole process."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(build_and_solve, problem, beta, arguments).result()


ROWS = [
    Row(
        "certainty equivalent: build and solve an inventory of capacity 1,000, with 200 demand "
        "values and 52 periods",
        partial(in_a_new_process, "Inventory", 1e-4, capacity=1000, demand=DEMAND, horizon=52),
    ),
    Row(
        "certainty equivalent: build and solve maintenance with 1,000 units and 52 periods",
        partial(in_a_new_process, "Maintenance", 1e-6, units=1000, horizon=52),
    ),
]
