"""Agents side by side. An agent keeps its colour in all three figures."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from planners.internal import Floats
from riskenvs.plots.figures import Figure, new_figure, with_grid

Bounded = Sequence[float]  # A value, and its lower and upper bound.

_NORMALIZED = "normalized score (0 is uniform play, 1 is optimal)"
_COLOURS, _DASHES = 10, ("-", "--", "-.", ":")
_COLUMNS = 4


def draw_intervals(agents: Sequence[str], means: Mapping[str, Bounded]) -> Figure:
    """Each agent's interquartile mean. One that `means` lacks is marked as incomplete."""
    figure = new_figure(7.5, 1.2 + 0.32 * len(agents))
    axes = with_grid(figure.subplots())
    for row, agent in enumerate(agents):
        if agent in means:
            value, lower, upper = means[agent]
            axes.hlines(row, lower, upper, color=_style(row)["color"], linewidth=8, alpha=0.5)
            axes.plot(value, row, "o", color=_style(row)["color"], markeredgecolor="black")
        else:
            across = axes.get_yaxis_transform()
            axes.text(0.02, row, "incomplete", transform=across, va="center", color="0.4")
    for mark in (0, 1):
        axes.axvline(mark, color="0.6", linewidth=0.8, zorder=1)
    axes.set_yticks(range(len(agents)), agents, parse_math=False)
    axes.set_ylim(len(agents) - 0.5, -0.5)
    axes.set_xlabel(f"interquartile mean of the {_NORMALIZED}")
    return figure


def draw_profiles(
    agents: Sequence[str], levels: Sequence[float], profiles: Mapping[str, Sequence[Bounded]]
) -> Figure:
    """The share of each agent's runs that reach each normalized score."""
    figure = new_figure(8.5, max(4.2, 0.25 * len(agents)))
    axes = with_grid(figure.subplots())
    for index, agent in enumerate(agents):
        if agent in profiles:
            share, lower, upper = np.transpose(profiles[agent])
            axes.step(levels, share, where="pre", **_style(index))
            axes.fill_between(levels, lower, upper, step="pre", **_band(index))
    axes.set(xlabel=_NORMALIZED, ylabel="share of runs that reach it", ylim=(-0.02, 1.02))
    names = [agent if agent in profiles else f"{agent} (incomplete)" for agent in agents]
    _legend(figure, names, loc="outside right upper")
    return figure


def draw_regret_curves(
    agents: Sequence[str], curves: Mapping[str, Mapping[str, tuple[Floats, Floats]]], seeds: int
) -> Figure:
    """A panel for each task, from steps and regrets by seed: their mean, shaded over their range.

    An agent that takes no steps is a horizontal line.
    """
    columns = min(_COLUMNS, len(curves))
    rows, width = math.ceil(len(curves) / columns), max(6.5, 3.3 * columns)
    names_across = int(width // 2)
    figure = new_figure(width, 0.5 + 2.6 * rows + 0.25 * math.ceil(len(agents) / names_across))
    for place, (task, of_agent) in enumerate(curves.items(), 1):
        axes = with_grid(figure.add_subplot(rows, columns, place))
        for index, agent in enumerate(agents):
            steps, regrets = of_agent[agent]
            if len(regrets) and not steps.any():
                axes.axhline(regrets.mean(), linewidth=1, **_style(index))
            elif len(regrets):
                last_dot: dict[str, Any] = {"marker": "o", "markevery": [-1], "markersize": 3}
                axes.plot(steps, regrets.mean(axis=0), **(_style(index) | last_dot))
                axes.fill_between(steps, regrets.min(axis=0), regrets.max(axis=0), **_band(index))
        counts = {agent: len(of_agent[agent][1]) for agent in agents}
        gaps = [f"{agent}: {n}/{seeds} runs" for agent, n in counts.items() if n < seeds]
        corner: dict[str, Any] = {"transform": axes.transAxes, "ha": "right", "va": "top"}
        axes.text(0.98, 0.98, "\n".join(gaps), fontsize=7, parse_math=False, **corner)
        axes.set_title(task, fontsize=10, parse_math=False)
        axes.set_xlim(left=0)
        axes.ticklabel_format(axis="x", scilimits=(0, 4))
        axes.set(xlabel="steps", ylabel="regret" if (place - 1) % columns == 0 else "")
    _legend(figure, agents, loc="outside lower center", ncols=names_across)
    return figure


def _style(index: int) -> dict[str, Any]:
    return {"color": f"C{index % _COLOURS}", "linestyle": _DASHES[index // _COLOURS % len(_DASHES)]}


def _band(index: int) -> dict[str, Any]:
    return {"color": _style(index)["color"], "alpha": 0.12, "linewidth": 0}


def _legend(figure: Figure, names: Sequence[str], **placing: Any) -> None:
    from matplotlib.lines import Line2D

    lines = [Line2D([], [], **_style(index)) for index in range(len(names))]
    # Names are set afterwards, since some versions of matplotlib drop those that begin with _.
    legend = figure.legend(lines, ["name"] * len(names), frameon=False, **placing)
    for text, name in zip(legend.texts, names, strict=True):
        text.set(text=name, parse_math=False)
