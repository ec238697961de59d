"""The one account of memory and work. What cannot fit is refused before it is allocated.

Work is counted, never timed, so that a result does not depend on the machine's speed. The unit is
one multiplication in a compiled loop, which takes about a nanosecond.
"""

import contextlib
import os
import sys
from pathlib import Path

from planners.model.errors import TooLargeError

QUICK_WORK = 3e8  # Spent on a shortcut that may not succeed.
EASY_WORK = 2e9  # Spent on digits beyond those that were asked for.
DEFAULT_WORK = 3e10  # Spent on an answer when no tolerance is given.
MOST_WORK = 2e12  # Spent on a tolerance that was asked for.

ARRAY_OPERATION = 10  # What a sweep written in NumPy costs for each entry of the table.
PYTHON_OPERATION = 300  # What one operation on a Python or FLINT number costs.
_SWEEP_OVERHEAD = 10_000  # The fixed cost of a sweep, in table entries.

_ASSUMED_BYTES = 8 * 2**30
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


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
    if size > 2**24 and size > (limit := memory_limit()):
        raise TooLargeError(
            f"{work} needs about {size / 1e9:.3g} GB of memory, and the limit here is "
            f"{limit / 1e9:.3g} GB. {advice}"
        )
