"""A policy as a map over the period and the state."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from planners import MDP
from planners.internal import Ints, PolicyLike, checked_model
from riskenvs.plots.figures import Figure, new_figure
from riskenvs.problems.schedule import schedule_of

_MOST_CELLS = 1200  # Along one side. A picture has no pixels for more.
_MOST_WRITTEN = 26
_MOST_TICKS = 13
_MOST_HUES = 10


def draw_policy(
    model: MDP,
    policy: PolicyLike,
    *,
    title: str = "The action in each period and state",
    state_name: str = "state",
    action_name: str = "action",
) -> Figure:
    """Draw a cell for each period and state, coloured by the policy's action.

    A cell without an action is blank. Where an action is a level to raise the state to, as in
    maintenance and inventory, cells that leave the state as it is are grey.

    Parameters
    ----------
    model : MDP
        The model in which the policy acts.
    policy : Policy, dict or callable
        A deterministic policy that depends only on the period and the state.
    title : str, optional
        The figure's title.
    state_name : str, default "state"
        What the vertical axis calls a state.
    action_name : str, default "action"
        What the colour bar calls an action.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure. Its `savefig` writes it to a file.

    Raises
    ------
    ValueError
        If the policy is stochastic or depends on the return so far, or the model has no decision.

    Examples
    --------
    >>> import planners, riskenvs
    >>> model = riskenvs.model_of("riskenvs/Inventory-v0")
    >>> best = planners.solve(model, planners.CertaintyEquivalent(0.02))
    >>> draw_policy(model, best.policy, state_name="stock").savefig("policy.png")
    """
    schedule = schedule_of(checked_model(model), policy)
    if not schedule.periods or not schedule.states:
        raise ValueError("This model ends before any action, so there is no policy to draw.")
    periods = schedule.periods[:: -(-len(schedule.periods) // _MOST_CELLS)]
    stride = -(-len(schedule.states) // _MOST_CELLS)
    states = schedule.states[::stride]
    actions = np.array([schedule.actions_at(period)[::stride] for period in periods]).T
    is_idle = np.zeros(actions.shape, dtype=bool)
    if _raises_levels(model, schedule.states):
        is_idle = actions == np.array(states)[:, None]

    size = np.clip([3.4 + 0.5 * len(periods), 1.6 + 0.3 * len(states)], [6.2, 2.8], [9, 6.5])
    figure = new_figure(*size)
    axes = figure.subplots()
    cells: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    axes.imshow(np.where(is_idle, 0.93, np.nan), cmap="gray", vmin=0, vmax=1, **cells)
    is_shown = (actions >= 0) & ~is_idle
    if is_shown.any():
        used = np.unique(actions[is_shown])
        shades = np.where(is_shown, np.searchsorted(used, actions), np.nan)
        labels = [model.actions[action] for action in used]
        image = axes.imshow(shades, cmap=_colours(labels), vmin=-0.5, vmax=len(used) - 0.5, **cells)
        bar = figure.colorbar(
            image, shrink=min(1, 0.15 + 0.08 * len(used)), aspect=3 + len(labels[:17])
        )
        _label(bar.ax.yaxis, labels, action_name)
        if max(actions.shape) <= _MOST_WRITTEN:
            _write_cells(image, np.where(is_shown, shades, -1).astype(int), labels)

    columns = [str(period) for period in periods]
    if schedule.goes_on:
        columns[-1] = f"{columns[-1]} and later"
    _label(
        axes.xaxis,
        columns,
        "period" + f" (grey: {state_name} left as it is)" * is_idle.any().item(),
    )
    _label(axes.yaxis, states, state_name)
    if max(actions.shape) <= 2 * _MOST_WRITTEN:
        axes.hlines(np.arange(len(states) - 1) + 0.5, -0.5, len(periods) - 0.5, "white", lw=0.8)
        axes.vlines(np.arange(len(periods) - 1) + 0.5, -0.5, len(states) - 0.5, "white", lw=0.8)
    axes.spines[:].set_visible(False)
    figure.suptitle(title, parse_math=False)
    return figure


def _raises_levels(model: MDP, states: Sequence[Any]) -> bool:
    """Whether states and actions are the same levels, and each state offers those from it up."""
    count, table = len(states), model.table
    if not tuple(states) == model.actions == tuple(range(count)):
        return False
    offered = np.diff(table.pair_start)[table.acting]
    is_upward = table.pair_action >= table.pair_state % count
    return bool(is_upward.all() and np.array_equal(offered, count - table.acting % count))


def _colours(labels: Sequence[Any]) -> Any:
    """Shades for numbers, which have an order, and hues for a few names."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    if len(labels) <= _MOST_HUES and not all(isinstance(label, int | float) for label in labels):
        return ListedColormap(colormaps["tab10"](np.arange(len(labels))))
    return ListedColormap(colormaps["YlGnBu"](np.linspace(0.25, 0.9, len(labels))))


def _write_cells(image: Any, shades: Ints, labels: Sequence[Any]) -> None:
    if max(len(str(label)) for label in labels) * shades.shape[1] > 60:
        return
    for row, column in np.argwhere(shades >= 0):
        shade = shades[row, column]
        is_dark = image.to_rgba(np.array([shade]))[0] @ [0.3, 0.6, 0.1, 0] < 0.55
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "small"}
        colour = "white" if is_dark else "black"
        image.axes.text(column, row, str(labels[shade]), color=colour, parse_math=False, **style)


def _label(axis: Any, labels: Sequence[Any], name: str) -> None:
    strides = (digit * 10**power for power in range(4) for digit in (1, 2, 5))
    stride = next(stride for stride in strides if len(labels) <= _MOST_TICKS * stride)
    names = [str(label) for label in labels[::stride]]
    axis.set_ticks(range(0, len(labels), stride), names, parse_math=False)
    axis.set_tick_params(length=0)
    axis.set_label_text(name, parse_math=False)
