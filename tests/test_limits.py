"""What must hold in a process of its own: caps on memory, and numba's cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")

CAPPED = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
import numpy as np
from planners import *
"""

REFUSALS = """
import re, gymnasium, riskenvs

def coin(**settings):
    return MDP.from_rows([(0, 0, 0, 0.5, 0), (0, 0, 0, 0.5, 1)], **settings)

def refused(work, *arguments, **settings):
    try:
        work(*arguments, **settings)
    except ValueError as error:
        assert re.search(r"[.] (Use|Shorten|Lower|Pass|Ask|Round|Start) ", str(error)), error
    else:
        raise AssertionError(f"{work.__name__}{arguments} was not refused")

on_a_grid = [Threshold(5), Shortfall(5), CVaR(0.3), MeanCVaR(0.3, 0.5), VaR(0.3)]
recursive = [Mean(), Ruin(), CVaR(0), NestedCVaR(0.3), CertaintyEquivalent(0.1)]
refused(coin, horizon=10**12)
for criterion in [*on_a_grid, Entropic(1), EVaR(0.3)]:
    refused(solve, coin(discount=0.999999), criterion)
for model in (coin(horizon=10**7, failure=[0]), coin(horizon=10**9, failure=[0])):
    for criterion in [*on_a_grid, *recursive, Entropic(1), EVaR(0.3)]:
        refused(solve, model, criterion)
        refused(evaluate, model, {0: 0}, criterion)
    refused(distribution, model, {0: 0})
    refused(lambda: threshold_curves(model, up_to=5).probability(0, 3))

ring = MDP.from_rows([(i, 0, (i + 1) % 500, 1, i % 3) for i in range(500)], horizon=150_000)
for criterion in on_a_grid:
    refused(solve, ring, criterion)
endless = MDP.from_rows([(0, 0, 0, 0.5, 1), (0, 0, 1, 0.5, 0)])
refused(solve, endless, Threshold(1e18))
refused(threshold_curves, endless, up_to=1e18)
refused(lambda: SolvencyGame({"a": {-(10**9): 0.4, 10**9 + 1: 0.6}}).solve())
refused(riskenvs.rollouts, coin(horizon=3), {0: 0}, episodes=10**12)
for name, argument in [
    ("Inventory", "capacity"), ("Maintenance", "units"), ("Solvency", "safe_wealth"),
    ("Reservoir", "storage_levels"), ("Reservoir", "releases"),
]:
    refused(gymnasium.make, f"riskenvs/{name}-v0", **{argument: 10**9})
"""

MILLION_STATES = """
from scipy import sparse

count = 10**6
states = np.arange(count)
onward = sparse.csr_array((np.ones(count), (states, (states + 1) % count)))
stay = sparse.identity(count, format="csr")
rewards = np.column_stack([np.full(count, 0.4), states % 2])
model = MDP.from_arrays([stay, onward], rewards, layout="ass", discount=0.9)
# Moving on pays 0, 1, 0, 1, ..., which beats staying for 0.4 a step.
assert np.allclose(solve(model, Mean()).values, np.where(states % 2, 1, 0.9) / (1 - 0.81))
"""

HOLDS_TO_HALF = """
import resource, warnings
from pathlib import Path
import numpy as np
from planners import *

def status():
    lines = [line.split() for line in Path("/proc/self/status").read_text().splitlines()]
    return {words[0][:-1]: 1024 * int(words[1]) for words in lines if words[-1] == "kB"}

def coin(**settings):
    return MDP.from_rows([(0, 0, 0, 0.5, 0), (0, 0, 0, 0.5, 1)], **settings)

def best_found(model, criterion):
    try:
        solve(model, criterion, tolerance=1e-12)
    except ToleranceError as error:
        assert "memory" in str(error), error
        return error.result
    raise AssertionError("the grid was not limited")

draw = np.random.default_rng(0).integers
rows = [(s // 6, s % 2, int(draw(300)), 1 / 3, int(draw(-3, 4))) for s in range(6 * 300)]
wide = MDP.from_rows(rows, discount=0.9, initial=0)
solve(coin(discount=0.5), CVaR(0.1)), solve(wide, Mean())  # Libraries and kernels load here.
before, room = status(), 120e6
resource.setrlimit(resource.RLIMIT_AS, (int(before["VmSize"] + room),) * 2)

# Binary digits drawn at random: the return is uniform on [0, 2]. Reading it takes the most room.
for criterion, truth in [(CVaR(0.1), 0.1), (VaR(0.3), 0.6), (MeanCVaR(0.1, 0.5), 0.55)]:
    best = best_found(coin(discount=0.5), criterion)
    assert best.lower <= truth <= best.upper < best.lower + 1e-3, best
best = best_found(wide, CVaR(0.1))
assert best.upper - best.lower < 1, best
del best

after = status()
assert after["VmHWM"] > before["VmRSS"] + room / 8, "the cap was not what limited the grid"
after["VmHWM"] -= after["RssFile"] - before["RssFile"]  # Library code that was paged in.
for now, peak in [("VmSize", "VmPeak"), ("VmRSS", "VmHWM")]:
    assert after[peak] <= max(before[peak], before[now] + room / 2), (before, after)
"""

USES_A_KERNEL = """
import math, planners
model = planners.MDP.from_rows([(0, 0, 1, 0.25, 0), (0, 0, 1, 0.75, 8)], horizon=1)
value = planners.solve(model, planners.Entropic(1)).value
assert math.isclose(value, -math.log(0.25 + 0.75 * math.exp(-8)))
print(planners.__file__)
"""


def start(code, folder=ROOT, **variables):
    threads = {"OPENBLAS_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "2"}  # Each reserves memory.
    return subprocess.Popen(
        [sys.executable, "-W", "error", "-c", code],
        cwd=folder,
        env=os.environ | threads | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def output_of(process):
    with process:
        try:
            output, _ = process.communicate(timeout=300)
        finally:
            process.kill()
    assert process.returncode == 0, output
    return output


def test_work_past_the_limits_is_refused_with_advice_in_two_gigabytes():
    output_of(start(CAPPED + REFUSALS))


def test_a_million_sparse_states_load_and_solve_in_two_gigabytes():
    output_of(start(CAPPED + MILLION_STATES))


def test_grids_coarsen_to_stay_within_half_of_the_room():
    output_of(start(HOLDS_TO_HALF, NUMBA_NUM_THREADS="1"))


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    package, blocked = tmp_path / "planners", tmp_path / "file"
    shutil.copytree(ROOT / "planners", package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in place of each folder stops even root, which permissions do not.
    for path in [
        blocked,
        *(init.with_name("__pycache__") for init in package.rglob("__init__.py")),
    ]:
        path.touch()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert str(package) in output_of(start(USES_A_KERNEL, tmp_path, **places))
    assert not list(tmp_path.rglob("*.nbi"))


def test_processes_that_compile_at_once_leave_a_cache_that_works(tmp_path):
    for process in [start(USES_A_KERNEL, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)]:
        output_of(process)
    later = start(USES_A_KERNEL, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_DEBUG_CACHE="1")
    assert "data loaded" in output_of(later)
