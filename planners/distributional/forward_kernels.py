"""Moving probability along a grid of returns."""

import numpy as np

from planners.core.compiled import lean_kernel
from planners.model.arrays import Floats, Ints
from planners.model.numbers import TINY

# A cell at depth d holds its mass divided by DEEPER**d, so that no mass underflows.
DEPTH_BITS = 200
DEEPER = 2.0**-DEPTH_BITS
EMPTY = 2**30  # The depth of a cell without mass.


@lean_kernel
def pour(
    spans: Ints,
    probability: Floats,
    residue: Floats,
    mass: Floats,
    moment: Floats,
    new_mass: Floats,
    new_moment: Floats,
) -> None:
    """Each span (source cell, target cell, length) adds its share of the mass to the new table.

    `moment` is mass times what rounding left out, to which each span adds its `residue`. It is
    empty where nothing is rounded.
    """
    for span in range(len(spans)):
        source, target, length = spans[span, 0], spans[span, 1], spans[span, 2]
        share, extra = probability[span], residue[span]
        from_mass, to_mass = mass[source : source + length], new_mass[target : target + length]
        for i in range(length):
            to_mass[i] += share * from_mass[i]
        if len(moment):
            from_moment, to_moment = moment[source : source + length], new_moment[target:]
            for i in range(length):
                to_moment[i] += share * (from_moment[i] + extra * from_mass[i])


@lean_kernel
def pour_deep(
    spans: Ints,
    probability: Floats,
    span_depth: Ints,
    residue: Floats,
    old: tuple[Floats, Floats, Ints],
    new: tuple[Floats, Floats, Ints],
) -> None:
    """`pour` for tables of (mass, moment, depth). A cell takes the least depth that reaches it."""
    (mass, moment, depth), (new_mass, new_moment, new_depth) = old, new
    for span in range(len(spans)):
        source, target, length = spans[span, 0], spans[span, 1], spans[span, 2]
        from_depth, to_depth, own = depth[source:], new_depth[target:], span_depth[span]
        for i in range(length):
            to_depth[i] = min(to_depth[i], np.int32(from_depth[i] + own))
    for span in range(len(spans)):
        source, target, length = spans[span, 0], spans[span, 1], spans[span, 2]
        from_depth, to_depth, own = depth[source:], new_depth[target:], span_depth[span]
        from_mass, to_mass = mass[source:], new_mass[target:]
        share, extra = probability[span], residue[span]
        for i in range(length):
            to_mass[i] += _lifted(share, from_depth[i] + own - to_depth[i]) * from_mass[i]
        if len(moment):
            from_moment, to_moment = moment[source:], new_moment[target:]
            for i in range(length):
                factor = _lifted(share, from_depth[i] + own - to_depth[i])
                to_moment[i] += factor * (from_moment[i] + extra * from_mass[i])


@lean_kernel
def _lifted(share: float, depths: int) -> float:
    """The share, as it counts this many depths higher. From three on it is lost in rounding."""
    deep = DEEPER * DEEPER if depths == 2 else 0.0
    return share * (1.0 if depths == 0 else DEEPER if depths == 1 else deep)


@lean_kernel
def rescale(mass: Floats, moment: Floats, depth: np.ndarray) -> None:
    """Move each cell to the depth at which its mass is from DEEPER to 1."""
    for cell in range(len(mass)):
        if mass[cell] == 0:
            depth[cell] = EMPTY
        while 0 < mass[cell] < DEEPER or (mass[cell] > 1 and depth[cell] > 0):
            factor = DEEPER if mass[cell] > 1 else 1 / DEEPER
            depth[cell] += -1 if mass[cell] > 1 else 1
            mass[cell] *= factor
            if len(moment):
                moment[cell] *= factor


@lean_kernel
def drop_tiny(mass: Floats, moment: Floats) -> None:
    """Empty the cells that are near underflow, where rounding could also raise a mass."""
    for cell in range(len(moment)):
        moment[cell] = moment[cell] if mass[cell] >= TINY else 0.0
    for cell in range(len(mass)):
        mass[cell] = mass[cell] if mass[cell] >= TINY else 0.0


@lean_kernel
def least_positive(mass: Floats) -> float:
    least = 1.0
    for own in mass:
        least = min(least, own if own > 0 else 1.0)
    return least


@lean_kernel
def occupied(mass: Floats, begin: Ints, end: Ints) -> None:
    """Shrink each run of cells to the part that holds mass."""
    for row in range(len(begin)):
        while begin[row] < end[row] and mass[begin[row]] == 0:
            begin[row] += 1
        while begin[row] < end[row] and mass[end[row] - 1] == 0:
            end[row] -= 1
