"""The picture that `riskenvs solve` draws for a threshold."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from planners import MDP, threshold_curves
from planners.internal import (
    DEFAULT_MEMORY,
    EASY_WORK,
    ENTRY_BYTES,
    exact_unit,
    longest_path,
    overall_range,
)
from riskenvs.plots import draw_thresholds

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STARTS = 3
_MOST_LEVELS = 20_000


def threshold_figure(model: MDP, goal: Any, title: str) -> "Figure | None":
    """The curves from the likeliest starts, or None where they are not exact and cheap."""
    process, table = model.process, model.table
    unit, (worst, best) = exact_unit(process), overall_range(process)
    if unit is None or not math.isfinite(worst):
        return None
    up_to = None
    if best == math.inf:
        up_to = best = max(
            goal.level + (goal.level - worst) / 2, worst + 3 * process.largest_reward
        )
    levels = (best - worst) / unit + 1
    steps = process.horizon or longest_path(table, ~table.terminal) or 1
    moves = table.move_count(np.arange(table.pair_count))
    if (
        levels > _MOST_LEVELS
        or levels * steps * table.state_count * ENTRY_BYTES > DEFAULT_MEMORY
        or levels * steps * moves > EASY_WORK
    ):
        return None
    starts = sorted(model.initial, key=lambda state: -model.initial[state])[:_MOST_STARTS]
    try:
        curves = threshold_curves(model, up_to, goal.strict)
        return draw_thresholds(curves, starts, level=goal.level, title=title)
    except ValueError:  # Too many jumps to list, as where gains and losses share a cycle.
        return None
