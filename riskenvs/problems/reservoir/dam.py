"""A dam's dimensions, on a grid where water balances exactly, and the energy of a release.

Storages are the minimum storage plus whole steps. Releases and inflows are the minimum release plus
whole steps. So storage + inflow - release is a storage again, and no water is lost to rounding.
"""

import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from planners.internal import Floats, Ints, Number, Numbers, named_fraction, whole_number
from riskenvs.envs.arguments import not_negative
from riskenvs.problems.raise_to_level import exact

CAPACITY, MINIMUM_RELEASE, MAXIMUM_RELEASE = 1600, 850, 1000  # For the Nile, in 1e8 m^3.
RELEASES = 7
# Efficiency * density * gravity * 1e8 m^3, over the joules in a TWh.
TWH_PER_VOLUME_AND_METRE = 0.9 * 1000 * 9.81 * 1e8 / 3.6e15
MOST_ENERGY_TICKS = 250
_MOST_STEPS = 10**12
_HALF = Fraction(1, 2)


@dataclass(frozen=True, kw_only=True)
class Dam:
    minimum_storage: Fraction
    minimum_release: Fraction
    step: Fraction
    levels: int
    releases: int
    widest: int  # The steps from the minimum release to the maximum.
    heads: Floats

    def storage_at(self, level: int) -> Fraction:
        return self.minimum_storage + level * self.step

    def flow_at(self, steps: int) -> Fraction:
        return self.minimum_release + steps * self.step

    def steps_of(self, flow: Fraction) -> int:
        steps = math.floor((flow - self.minimum_release) / self.step + _HALF)
        if abs(steps) > _MOST_STEPS:
            raise ValueError(
                f"A flow of {float(flow):g} against a minimum_release of "
                f"{float(self.minimum_release):g} is out of all proportion to the capacity. Give "
                "inflows, releases and storages in the same unit."
            )
        return steps

    def nearest_flow(self, flow: Fraction) -> Fraction:
        nearest = self.flow_at(self.steps_of(flow))
        return nearest if nearest >= 0 else nearest + self.step

    def first_level(self, storage: Number | None) -> int:
        if storage is None:
            return self.levels // 2
        volume, full = named_fraction("storage", storage), self.storage_at(self.levels - 1)
        if not self.minimum_storage <= volume <= full:
            raise ValueError(
                f"storage must be from minimum_storage, {float(self.minimum_storage):g}, to "
                f"capacity, {float(full):g}, not {storage}."
            )
        return math.floor((volume - self.minimum_storage) / self.step + _HALF)

    def release_steps(self) -> Ints:
        """Releases spread as evenly as the grid allows, from the minimum up."""
        gaps = max(self.releases - 1, 1)
        return np.array([(2 * k * self.widest + gaps) // (2 * gaps) for k in range(self.releases)])

    def energy(self, steps: Ints, before: Ints, after: Ints) -> Numbers:
        """TWh from the flows `steps`, under the head at the mean of two storage levels."""
        marks = np.linspace(0, self.levels - 1, len(self.heads))
        head = np.interp((before + after) / 2, marks, self.heads)
        flow = float(self.minimum_release) + steps * float(self.step)
        tick = self._energy_tick()
        # The nudge rounds a half upwards on every platform.
        ticks = np.floor(TWH_PER_VOLUME_AND_METRE * flow * head / float(tick) + (0.5 + 1e-9))
        return exact([k * tick for k in range(MOST_ENERGY_TICKS + 1)])[ticks.astype(np.int64)]

    def _energy_tick(self) -> Fraction:
        """The finest of ... 0.1, 0.2, 0.5, 1, 2 ... that spans a period's greatest energy."""
        most = TWH_PER_VOLUME_AND_METRE * float(self.flow_at(self.widest)) * float(self.heads.max())
        if most and not 1e-100 < most < 1e100:
            raise ValueError(f"A period's energy is {most:g} TWh. Check head and maximum_release.")
        least = (most or 1) / MOST_ENERGY_TICKS
        power = Fraction(10) ** math.floor(math.log10(least))
        return next(digit * power for digit in (1, 2, 5, 10, 20) if digit * power >= least)


def read_dam(
    *,
    size: Fraction,
    capacity: Number | None,
    minimum_storage: Number | None,
    storage_levels: int,
    minimum_release: Number | None,
    maximum_release: Number | None,
    releases: int | None,
    head: Any,
) -> Dam:
    """`size` is the river's flow as a multiple of the Nile's. It scales the volumes left out."""
    full = _volume("capacity", capacity, CAPACITY * size)
    dead = _volume("minimum_storage", minimum_storage, full / 4)
    least = _volume("minimum_release", minimum_release, MINIMUM_RELEASE * size)
    levels = whole_number("storage_levels", storage_levels, 2)
    if full <= dead:
        raise ValueError(
            f"capacity is {float(full):g}, and must be above minimum_storage, which is "
            f"{float(dead):g}. Change one of them."
        )
    step = (full - dead) / (levels - 1)
    count = None if releases is None else whole_number("releases", releases, 1)
    roomy = max(MAXIMUM_RELEASE * size, least + ((count or 2) - 1) * step)
    most = _volume("maximum_release", maximum_release, roomy)
    if most < least:
        raise ValueError(
            f"maximum_release is {float(most):g}, below minimum_release, which is "
            f"{float(least):g}. Change one of them."
        )
    if max(most, full) > _MOST_STEPS * step:
        raise ValueError(
            f"The storage step, {float(step):g}, is too fine for volumes of "
            f"{float(max(most, full)):g}. Lower storage_levels, or check capacity and the releases."
        )
    widest = (most - least) // step
    if count is not None and count > widest + 1:
        raise ValueError(
            f"releases is {count}, and only {widest + 1} fit from minimum_release to "
            f"maximum_release in storage steps of {float(step):g}. Raise storage_levels, or lower "
            "releases."
        )
    return Dam(
        minimum_storage=dead,
        minimum_release=least,
        step=step,
        levels=levels,
        releases=count or min(RELEASES, widest + 1),
        widest=widest,
        heads=_heads(head),
    )


def _volume(name: str, given: Number | None, default: Fraction) -> Fraction:
    return default if given is None else not_negative(name, given)


def _heads(head: Any) -> Floats:
    is_curve = isinstance(head, Iterable) and not isinstance(head, str | bytes | Mapping | Set)
    heights = head if is_curve and getattr(head, "ndim", 1) != 0 else [head]
    heads = np.array([float(not_negative("head", height)) for height in heights])
    if not heads.any() or np.any(np.diff(heads) < 0):
        raise ValueError(
            "head must be a height above 0, or heights that rise from the minimum storage to the "
            f"capacity, such as (90, 100), not {head!r}."
        )
    return heads
