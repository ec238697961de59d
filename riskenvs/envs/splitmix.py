"""SplitMix64 (Steele, Lea and Flood, 2014): random numbers that depend on a key and a counter.

Seeded results rest on these functions, so they must never change. Nor would numba's cache notice
a change, in the kernels of other files that call them.
"""

import numpy as np

from planners.internal import lean_kernel

INCREMENT = np.uint64(0x9E3779B97F4A7C15)


@lean_kernel
def mixed(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@lean_kernel
def random_53_bits(key: np.uint64, counter: int) -> float:
    """A whole number below 2**53: the draw with this number in the key's stream."""
    return float(np.int64(mixed(key + np.uint64(counter) * INCREMENT) >> np.uint64(11)))
