"""A solvency game's ruin against wealth: the best strategy beside each pure one."""

import math

import numpy as np

from planners import SolvencyGame, SolvencyStrategy
from planners.internal import Floats, whole_number
from riskenvs.plots.figures import Axes, Figure, keep_plain, new_figure, with_grid

_LEAST_WEALTH = 30
_MOST_POINTS = 2000
_SMALLEST_SHOWN = 1e-250


def draw_ruin(
    game: SolvencyGame, best: SolvencyStrategy | None = None, *, up_to: int | None = None
) -> Figure:
    """Draw the least probability of ruin at each wealth, coloured by the action that achieves it.

    Lines show the strategies that always play one action. A strip below shows the optimal action.

    Parameters
    ----------
    game : SolvencyGame
        The game to show.
    best : SolvencyStrategy, optional
        The result of `game.solve()`, if you have it already.
    up_to : int, optional
        The largest wealth to show. The default is well past the last change of action.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure. Its `savefig` writes it to a file.

    Raises
    ------
    ValueError
        If `game` is not a solvency game, or `up_to` is not a positive whole number.

    Examples
    --------
    >>> from planners import SolvencyGame
    >>> game = SolvencyGame({"A": {-1: 0.5, 15: 0.5}, "B": {-10: 0.5, 150: 0.5}})
    >>> draw_ruin(game, up_to=20).savefig("ruin.png")
    """
    if not isinstance(game, SolvencyGame):
        raise ValueError(f"game must be a planners.SolvencyGame, not {type(game).__name__}.")
    best = game.solve() if best is None else best
    last = _last_wealth(best) if up_to is None else whole_number("up_to", up_to, 1)
    wealth = np.unique(np.linspace(1, last, min(last, _MOST_POINTS)).round().astype(int))
    least, chosen = np.asarray(best.ruin(wealth)), [best.action_at(int(w)) for w in wealth]

    rows = len(game.actions)
    figure = new_figure(7.5, 4.8 + 0.2 * rows)
    curves, strip = figure.subplots(2, sharex=True, height_ratios=[4, 0.2 * rows + 0.1])
    size = float(np.clip(220 / len(wealth), 2.5, 6.5))
    for row, action in enumerate(game.actions):
        pure = np.asarray(game.evaluate([action]).ruin(wealth))
        curves.plot(wealth, pure, color=f"C{row}", linewidth=1.2, label=f"always {action}")
    for row, action in enumerate(game.actions):
        is_chosen = np.array([choice == action for choice in chosen])
        if is_chosen.any():
            where, style = wealth[is_chosen], {"color": f"C{row}", "markersize": size}
            label = f"optimal, playing {action}"
            curves.plot(where, least[is_chosen], "o", label=label, **style)
            strip.plot(where, np.full(len(where), row), "s", **style)
    if (is_stuck := np.array([choice is None for choice in chosen])).any():
        curves.plot(wealth[is_stuck], least[is_stuck], "kx", label="no action allowed")

    _label_curves(curves, least, _title(best))
    _label_strip(strip, game, last)
    return figure


def _last_wealth(best: SolvencyStrategy) -> int:
    """Past the start of the tail, and far enough for ruin to fall tenfold, if it does."""
    last = max(_LEAST_WEALTH, math.ceil(1.5 * (best.tail_start or 0)))
    further = (last * 2**doublings for doublings in range(20))
    return next((wealth for wealth in further if best.ruin(wealth) <= best.ruin(1) / 10), last)


def _title(best: SolvencyStrategy) -> str:
    if best.tail_start is None:
        return "Least probability of ruin: no pure tail is certified"
    return f"Least probability of ruin: {best.tail_action} for ever from wealth {best.tail_start:,}"


def _label_curves(axes: Axes, least: Floats, title: str) -> None:
    if least.any():
        lowest = min(max(least[least > 0].min(), _SMALLEST_SHOWN), 0.1)
        axes.set_ylim(lowest**1.05, lowest**-0.03)
        axes.set_yscale("log", nonpositive="mask")
    else:  # A logarithmic scale has no place for an optimum of 0.
        axes.set_ylim(-0.03, 1.03)
    axes.set_ylabel("probability of ruin")
    axes.set_title(title, parse_math=False)
    with_grid(axes)
    columns = 1 + (len(axes.lines) > 10)
    keep_plain(axes.legend(frameon=False, ncols=columns, fontsize="small"))


def _label_strip(axes: Axes, game: SolvencyGame, last: int) -> None:
    rows = len(game.actions)
    axes.set_yticks(range(rows), [str(action) for action in game.actions], parse_math=False)
    axes.set(xlabel="wealth", ylabel="play", xlim=(0, 1.02 * last), ylim=(rows - 0.4, -0.6))
    axes.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10])
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", color="0.92")
    axes.spines[["top", "right", "left"]].set_visible(False)
