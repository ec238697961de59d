"""Agents side by side. Each keeps its colour, dashes and marker, and the marker alone tells it."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from planners.internal import Floats
from riskenvs.plots.figures import Axes, Figure, new_figure, with_grid

Bounded = Sequence[float]  # A value, and its lower and upper bound.

# Okabe and Ito's colours for colour-blind readers, with a grey in place of their pale yellow.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#666666")
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5)), (0, (3, 1, 1, 1, 1, 1)))
_STARS = ("*", (4, 1, 0), (6, 1, 0), (4, 1, 45))  # They look smaller than they are.
_MARKERS = (*"os^DvPX<>pd", *_STARS, "h")
_BARS = {"trained": "#6BA6CD", "untrained": "#CFCFCF", "own": "#A63A00"}
_INK, _FAINT = "0.15", "0.4"
_LOWEST = -1.0  # One very poor score must not squeeze the rest of a figure.
_COLUMNS = 4
_PROFILES_IN_PANEL = 5  # More lines than this cannot be followed in grey print.


@dataclass(frozen=True)
class AgentLabel:
    """An agent's name, and what a reader must know of its scores."""

    name: str
    part: str = ""  # Such as "4 of 12 tasks", if it does not support all.
    is_estimated: bool = False
    is_incomplete: bool = False
    is_untrained: bool = False
    stands_out: bool = False

    @property
    def text(self) -> str:
        return self.name + "*" * self.is_estimated + (f"† ({self.part})" if self.part else "")


class TaskScore(NamedTuple):
    value: float
    lower: float
    upper: float
    is_exact: bool


class MeanCurve(NamedTuple):
    steps: Floats
    mean: Floats
    lower: Floats
    upper: Floats
    is_exact: bool


class CurvePanel(NamedTuple):
    task: str
    quantity: str
    curves: Mapping[str, MeanCurve]
    gaps: Sequence[str]


def draw_summary(
    agents: Sequence[AgentLabel], means: Mapping[str, Bounded], scope: str, zero: str
) -> Figure:
    """A bar for each agent's interquartile mean, on a track from `zero` to the optimum."""
    from matplotlib.patches import Patch

    remarks = ["Whiskers are 95% stratified bootstrap intervals.", *_remarks(agents, "Hatched")]
    figure = new_figure(8, 1.75 + 0.29 * len(agents) + 0.14 * len(remarks))
    axes = figure.subplots()
    # A gap sets apart the agents whose scores are over fewer tasks.
    first_part = next((row for row, agent in enumerate(agents) if agent.part), len(agents))
    rows = [row + 0.6 * (0 < first_part <= row) for row in range(len(agents))]
    left = _left_edge([bound for mean in means.values() for bound in mean])
    for row, agent in zip(rows, agents, strict=True):
        axes.barh(row, 1, height=0.66, color="0.955")
        if agent.name in means:
            _bar(axes, row, agent, means[agent.name], left)
        else:
            cause = "incomplete" if agent.is_incomplete else "supports none of these tasks"
            axes.text(0.015, row, cause, va="center", color=_FAINT, fontsize=9)
    _score_axis(axes, left, zero, "interquartile mean of the normalized score")
    axes.set_yticks(rows, [agent.text for agent in agents], parse_math=False)
    for label, agent in zip(axes.get_yticklabels(), agents, strict=True):
        label.set(**_emphasis(agent))
    axes.set_ylim(rows[-1] + 0.7, -0.7)

    _heading(figure, "How far each method is from the optimum", scope)
    kinds = {
        "own": "your agent",
        "trained": "learns from samples",
        "untrained": "takes no training steps",
    }
    shown = {_kind(agent) for agent in agents if agent.name in means}
    keys = [Patch(color=_BARS[kind], label=text) for kind, text in kinds.items() if kind in shown]
    if len(keys) > 1:
        axes.legend(
            handles=keys, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False,
            fontsize=9, borderaxespad=0, handlelength=1.2,
        )  # fmt: skip
    _footnote(figure, remarks)
    return figure


def draw_tasks(
    agents: Sequence[AgentLabel], scores: Mapping[str, Mapping[str, TaskScore]], zero: str
) -> Figure:
    """A row for each task, in which the agents stand in the legend's order."""
    height = len(scores) * (0.2 + 0.06 * len(agents))
    figure = new_figure(10, 1.3 + max(height, 0.22 * len(agents)))
    axes, styles = figure.subplots(), _styles(agents)
    left = _left_edge([score.value for own in scores.values() for score in own.values()])
    for row, of_agent in enumerate(scores.values()):
        axes.axhspan(row - 0.5, row + 0.5, color="1" if row % 2 else "0.955", linewidth=0)
        for place, (agent, style) in enumerate(zip(agents, styles, strict=True)):
            if agent.name not in of_agent:
                continue
            value, lower, upper, is_exact = of_agent[agent.name]
            y = row + 0.86 * ((place + 0.5) / len(agents) - 0.5)
            axes.plot([lower, upper], [y, y], color=style["color"], linewidth=1)
            axes.plot(max(value, left), y, clip_on=False, **_filled(style, is_exact))
            if value < left:
                beside: dict[str, Any] = {"textcoords": "offset points", "va": "center"}
                axes.annotate(f"{value:.1f}", (left, y), (6, 0), fontsize=6, **beside)
    _score_axis(axes, left, zero, "mean normalized score")
    axes.set_yticks(range(len(scores)), list(scores), parse_math=False)
    axes.set_ylim(len(scores) - 0.5, -0.5)
    _legend(figure, [agent.text for agent in agents], styles, loc="outside right upper")
    _footnote(figure, ["Lines are 95% t intervals over seeds.", *_remarks(agents, "Hollow")])
    return figure


def draw_profiles(
    agents: Sequence[AgentLabel],
    levels: Sequence[float],
    profiles: Mapping[str, Sequence[Bounded]],
    zero: str,
) -> Figure:
    """The share of each agent's runs that score above each level, a few agents to a panel."""
    styles = [_filled(s, not a.is_estimated) for a, s in zip(agents, _styles(agents), strict=True)]
    groups = _panels_of(agents)
    figure = new_figure(9, max(4.8, 0.8 + 2.8 * len(groups)))
    apart = max(1, len(levels) // 12)
    for number, places in enumerate(groups, 1):
        axes = with_grid(figure.add_subplot(len(groups), 1, number))
        shown = [(agents[place], styles[place]) for place in places]
        for turn, (agent, style) in enumerate(shown):
            if agent.name in profiles:
                share, lower, upper = np.transpose(profiles[agent.name])
                staggered = turn * apart // len(shown), apart
                axes.step(levels, share, where="post", markevery=staggered, **style)
                axes.fill_between(levels, lower, upper, step="post", **_band(style))
        axes.set(ylabel="share of runs that score above it", ylim=(-0.02, 1.02))
        names = [agent.text + " (incomplete)" * agent.is_incomplete for agent, _ in shown]
        _legend(axes, names, [own for _, own in shown], loc="upper left", bbox_to_anchor=(1, 1))
    axes.set_xlabel(f"normalized score (0 is {zero}, 1 is optimal)")
    bands = "Bands are pointwise 95% stratified bootstrap intervals."
    _footnote(figure, [bands, *_remarks(agents, "Hollow")])
    return figure


def draw_curves(agents: Sequence[AgentLabel], panels: Sequence[CurvePanel]) -> Figure:
    """Learning curves. An agent that takes no steps is a horizontal line."""
    columns = min(_COLUMNS, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = new_figure(3.2 + max(4, 3.2 * columns), 0.7 + max(2.7 * rows, 0.24 * len(agents)))
    styles = _styles(agents)
    for number, panel in enumerate(panels, 1):
        axes = with_grid(figure.add_subplot(rows, columns, number))
        end = max((curve.steps[-1] for curve in panel.curves.values()), default=0) or 1
        for agent, style in zip(agents, styles, strict=True):
            if agent.name not in panel.curves:
                continue
            steps, mean, lower, upper, is_exact = panel.curves[agent.name]
            if not steps.any():
                steps = np.array([0, end])
                mean, lower, upper = np.repeat([mean, lower, upper], 2, axis=1)
            axes.plot(steps, mean, markevery=math.ceil(len(steps) / 6), **_filled(style, is_exact))
            axes.fill_between(steps, lower, upper, **_band(style))
        corner: dict[str, Any] = {"transform": axes.transAxes, "ha": "right", "va": "top"}
        axes.text(0.98, 0.98, "\n".join(panel.gaps), fontsize=7, parse_math=False, **corner)
        axes.set_title(panel.task, fontsize=10, parse_math=False)
        axes.set_xlim(left=0)
        axes.ticklabel_format(axis="x", scilimits=(0, 4))
        axes.set_xlabel("steps")
        axes.set_ylabel(panel.quantity, parse_math=False)
    _legend(figure, [agent.text for agent in agents], styles, loc="outside right upper")
    bands = "Lines are means over seeds, and bands are pointwise 95% bootstrap intervals."
    _footnote(figure, [bands, *_remarks(agents, "Hollow")])
    return figure


def _panels_of(agents: Sequence[AgentLabel]) -> list[list[int]]:
    """Places in `agents`. Up to two agents that stand out are on every panel."""
    own = [place for place, agent in enumerate(agents) if agent.stands_out]
    everywhere = own if len(own) <= 2 else []
    others = [place for place in range(len(agents)) if place not in everywhere]
    count = max(1, math.ceil(len(others) / _PROFILES_IN_PANEL))
    return [sorted([*everywhere, *part.tolist()]) for part in np.array_split(others, count)]


def _bar(axes: Axes, row: float, agent: AgentLabel, mean: Bounded, left: float) -> None:
    value, lower, upper = mean
    hatch = "////" if agent.is_estimated else None
    colour = _BARS[_kind(agent)]
    axes.barh(row, value, height=0.66, color=colour, hatch=hatch, edgecolor="white", linewidth=0)
    if upper > lower:
        axes.plot([lower, upper], [row, row], "|-", color="black", linewidth=1.1, markersize=6)
    beside: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "ha": "right"}
    axes.text(1.07, row, f"{value:z.2f}", va="center", **beside, **_emphasis(agent))
    if value < left:
        axes.plot(left, row, "<", color=_INK, clip_on=False)


def _kind(agent: AgentLabel) -> str:
    return "own" if agent.stands_out else "untrained" if agent.is_untrained else "trained"


def _emphasis(agent: AgentLabel) -> dict[str, Any]:
    return {"color": _BARS["own"], "fontweight": "bold"} if agent.stands_out else {"color": _INK}


def _left_edge(scores: Sequence[float]) -> float:
    return max(_LOWEST, min([0, *filter(math.isfinite, scores)])) - 0.03


def _score_axis(axes: Axes, left: float, zero: str, label: str) -> None:
    names: dict[float, str] = {0: f"0\n{zero}", 1: "1\noptimum"}
    ticks = [quarter / 4 for quarter in range(math.ceil(4 * left), 5)]
    axes.set_xticks(ticks, [names.get(tick, f"{tick:g}") for tick in ticks])
    axes.axvline(0, color=_FAINT, linewidth=0.8)
    axes.axvline(1, color=_INK, linewidth=1.4)
    axes.set(xlim=(left, 1.02), xlabel=label)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(axis="y", length=0, pad=6)


def _styles(agents: Sequence[AgentLabel]) -> list[dict[str, Any]]:
    """Seven colours, five dashes and sixteen markers, so that no pair of them comes twice."""
    return [
        {
            "color": "black" if agent.stands_out else _COLOURS[place % len(_COLOURS)],
            "linestyle": _DASHES[place % len(_DASHES)],
            "marker": _MARKERS[place % len(_MARKERS)],
            "linewidth": 2.4 if agent.stands_out else 1.2,
            "markersize": 5.5
            + 2 * agent.stands_out
            + 2.5 * (_MARKERS[place % len(_MARKERS)] in _STARS),
            "markeredgewidth": 0.8,
            "zorder": 4 if agent.stands_out else 3,
        }
        for place, agent in enumerate(agents)
    ]


def _filled(style: dict[str, Any], is_exact: bool) -> dict[str, Any]:
    return style if is_exact else style | {"markerfacecolor": "white"}


def _band(style: dict[str, Any]) -> dict[str, Any]:
    return {"color": style["color"], "alpha": 0.12, "linewidth": 0}


def _remarks(agents: Sequence[AgentLabel], look: str) -> list[str]:
    remarks = []
    if any(agent.is_estimated for agent in agents):
        remarks.append(f"* {look}: rests on scores that are estimated. All others are exact.")
    if any(agent.part for agent in agents):
        remarks.append(
            "† Over only the tasks that it supports, so not directly comparable with the rest."
        )
    return remarks


def _heading(figure: Figure, title: str, subtitle: str) -> None:
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    lines, inch = textwrap.wrap(subtitle, 110), 1 / figure.get_figheight()
    figure.text(0.01, 1 - 0.08 * inch, title, va="top", fontsize=14, fontweight="bold")
    below: dict[str, Any] = {"va": "top", "fontsize": 9.5, "color": _FAINT, "parse_math": False}
    figure.text(0.01, 1 - 0.38 * inch, "\n".join(lines), **below)
    top = 1 - (0.45 + 0.17 * len(lines)) * inch
    figure.set_layout_engine(ConstrainedLayoutEngine(rect=(0, 0, 0.99, top)))


def _footnote(figure: Figure, lines: Sequence[str]) -> None:
    figure.supxlabel("\n".join(lines), x=0.01, ha="left", fontsize=8, color=_FAINT)


def _legend(
    owner: Figure | Axes, names: Sequence[str], styles: Sequence[dict[str, Any]], **placing: Any
) -> None:
    from matplotlib.lines import Line2D

    lines = [Line2D([], [], **style) for style in styles]
    # Names are set afterwards, since some versions of matplotlib drop those that begin with _.
    legend = owner.legend(
        lines, ["name"] * len(names), frameon=False, fontsize=9, handlelength=3.5, **placing
    )
    for text, name in zip(legend.texts, names, strict=True):
        text.set(text=name, parse_math=False)
