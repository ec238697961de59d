"""The one account of memory and work. What cannot fit is refused before it is allocated.

Work is counted, never timed, so that a result does not depend on the machine's speed. The unit is
one multiplication in a compiled loop, which takes about a nanosecond. Every limit is set here.
What one step of a particular method costs, in that unit or in bytes, stands beside its code.
"""

import contextlib
import os
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

from planners.model.errors import TooLargeError

QUICK_WORK = 3e8  # Spent on a shortcut that may not succeed.
EASY_WORK = 2e9  # Spent on digits beyond those that were asked for.
DEFAULT_WORK = 3e10  # Spent on an answer when no tolerance is given.
LONG_WORK = 2e11  # Spent where the only other outcome is a refusal.
MOST_WORK = 2e12  # Spent on a tolerance that was asked for.

# Environments scale observations and rewards by ranges of returns, and estimates stop episodes by
# them. So the work spent on those is part of every seeded result, and must never change.
SURVEY_WORK = 1e9
SURVEY_MOVES = 2_000_000  # Of a policy with memory that is unrolled in order to sample it.
SURVEY_ENTRIES = 2**25  # Of a table, visited in bounding the burn-in.

ARRAY_OPERATION = 10  # What a sweep written in NumPy costs for each entry of the table.
PYTHON_OPERATION = 300  # What one operation on a Python or FLINT number costs.
_SWEEP_OVERHEAD = 10_000  # The fixed cost of a sweep, in table entries.
STEP_WORK = 2e5  # The fixed cost of one step of backward induction.
GRID_STEP_WORK = 1e6  # The fixed cost of one step on a grid of returns.
BATCH_WORK = 1e6  # Less work than this is not worth handing to another thread.

DEFAULT_MEMORY = 3e9  # The most bytes spent on a finer answer when no tolerance is given.
CACHE_MEMORY = 2**24  # Bytes so few that they are taken without asking.
ENTRY_BYTES = 100  # An entry of a table, with its indices and the copies that sorting makes.
ROW_BYTES = 250  # A row of a model as Python objects.

_ASSUMED_BYTES = 8 * 2**30
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Budget:
    """Work that one computation may still do."""

    def __init__(self, work: float) -> None:
        self.left = work

    def spend(self, work: float) -> None:
        """Raise TooLargeError instead of overdrawing."""
        if work > self.left:
            raise TooLargeError("This would take too long. Use a smaller model.")
        self.left -= work


def sweeps_within(work: float, table_size: int) -> int:
    """The number of sweeps over a table that this much work pays for."""
    return int(work / (ARRAY_OPERATION * (table_size + _SWEEP_OVERHEAD)))


def survey_sweeps(work: float, table_size: int) -> int:
    """`sweeps_within` at prices that are fixed for good, for ranges that seeded results use."""
    return int(work / (10 * (table_size + 5000)))


def memory_limit() -> float:
    """The bytes that one computation may use: half of what this process can have."""
    if sys.platform == "win32":
        return _ASSUMED_BYTES / 2
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    limits = [page * os.sysconf("SC_PHYS_PAGES")]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        with contextlib.suppress(OSError):
            address_space -= page * int(Path("/proc/self/statm").read_text().split()[0])
        limits.append(address_space)
    return min(limits) / 2


def require_memory(size: float, work: str, advice: str) -> None:
    """Raise unless `size` bytes are to be had. The message names the `work` and gives `advice`."""
    if size > CACHE_MEMORY and size > (limit := memory_limit()):
        raise TooLargeError(
            f"{work} needs about {size / 1e9:.3g} GB of memory, and the limit here is "
            f"{limit / 1e9:.3g} GB. {advice}"
        )


def refuses_if_out_of_memory(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For public entry points. Sizes are estimates, and other code may take the memory first."""

    @wraps(function)
    def guarded(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with contextlib.suppress(MemoryError):
            return function(*arguments, **options)
        # Raised out here, so that no traceback keeps the failed computation's arrays alive.
        raise TooLargeError(
            f"The memory ran out in {function.__qualname__.removesuffix('.__init__')}. "
            "Use a smaller problem, or give the process more memory."
        )

    return guarded
