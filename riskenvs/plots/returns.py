"""The distribution of a return: its probabilities above, and their running sum below."""

import numpy as np

from planners import Distribution
from riskenvs.plots.figures import Axes, Figure, new_figure

_MOST_STEMS = 150
_BINS = 80
UNSEEN_TAIL = 1e-4


def draw_returns(returns: Distribution, *, title: str, level: float | None = None) -> Figure:
    """Marks the mean, and a `level` such as a threshold or the end of CVaR's tail."""
    figure = new_figure(7, 5)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    low, high = returns.quantile([UNSEEN_TAIL, 1 - UNSEEN_TAIL])
    is_shown = (returns.values >= low) & (returns.values <= high)
    values = returns.values[is_shown]
    _draw_probabilities(upper, values, returns.probabilities[is_shown])
    sums = np.append(returns.cdf(low) - returns.probabilities[is_shown][0], returns.cdf(values))
    lower.step(np.append(low, values), sums, where="post")

    marks = [("mean", returns.mean, "black", ":"), ("level", level, "tab:red", "--")]
    for axes in (upper, lower):
        for name, place, colour, style in marks:
            if place is not None:
                axes.axvline(place, color=colour, linestyle=style, label=f"{name} {place:.6g}")
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_ylim(bottom=0)
    upper.legend(frameon=False)
    upper.set_title(title, parse_math=False)
    lower.set(xlabel=return_label(returns.value_error, is_shown.all()), ylabel="P(return \u2264 x)")
    return figure


def _draw_probabilities(axes: Axes, values: np.ndarray, probabilities: np.ndarray) -> None:
    if len(values) <= _MOST_STEMS:
        axes.vlines(values, 0, probabilities)
        axes.plot(values, probabilities, "o", markersize=3)
        axes.set_ylabel("probability")
        return
    edges = bin_edges([values], _BINS)
    axes.stairs(np.histogram(values, edges, weights=probabilities)[0], edges, fill=True, alpha=0.7)
    axes.set_ylabel(f"probability per {edges[1] - edges[0]:.3g}")


def bin_edges(rows: list[np.ndarray], bins: int) -> np.ndarray:
    """Each bin is a whole number of gaps wide, or some would hold more points of a lattice."""
    if not rows:
        return np.empty(0)
    first, last = min(row[0] for row in rows), max(row[-1] for row in rows)
    gap = max(np.diff(row).min() for row in rows)
    width = gap * np.ceil((last - first) / bins / gap)
    return first - gap / 2 + width * np.arange((last - first) // width + 3)


def return_label(value_error: float, is_whole: bool) -> str:
    notes = [f"rounded by up to {value_error:.2g}"] * (value_error > 0)
    notes += [f"tails below {UNSEEN_TAIL:g} not shown"] * (not is_whole)
    return f"return ({'; '.join(notes)})" if notes else "return"
