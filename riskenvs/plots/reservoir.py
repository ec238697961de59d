"""A reservoir's release rule."""

from collections.abc import Sequence

import numpy as np

from planners import MDP, Policy
from planners.internal import (
    Floats,
    PolicyLike,
    as_policy,
    checked_model,
    named_fraction,
    whole_number,
)
from riskenvs.plots.figures import Axes, Figure, new_figure
from riskenvs.problems.reservoir.model import grid_of

_MOST_PANELS = 6
_MOST_TICKS = 10
_VOLUME = "10\N{SUPERSCRIPT EIGHT} m\N{SUPERSCRIPT THREE}"


def draw_releases(
    model: MDP,
    policy: PolicyLike,
    *,
    step: int = 0,
    collected: float | Sequence[float] = 0,
    title: str = "The release rule",
) -> Figure:
    """Draw a reservoir's release against the storage and the inflow.

    A stochastic policy shows its mean release. Cells are grey where even the minimum release
    fails, and blank where the policy has no available action.

    Parameters
    ----------
    model : MDP
        A model of "riskenvs/Reservoir-v0".
    policy : Policy, dict or callable
        The policy to show.
    step : int, default 0
        The step at which to show it.
    collected : float or sequence of float, default 0
        The energy so far, on which a policy for a threshold or CVaR depends. Each of up to six
        amounts gets a panel.
    title : str, optional
        The figure's title.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure. Its `savefig` writes it to a file.

    Raises
    ------
    ValueError
        If the model is not a reservoir, `step` is past its last step, or there are too many
        amounts.

    Examples
    --------
    >>> import planners, riskenvs
    >>> model = riskenvs.model_of("riskenvs/Reservoir-v0")
    >>> best = planners.solve(model, planners.Threshold(220))
    >>> draw_releases(model, best.policy, step=5, collected=[105, 115]).savefig("releases.png")
    """
    from matplotlib.patches import Patch

    storages, inflows = grid_of(checked_model(model))
    rule, step = as_policy(model, policy), whole_number("step", step, 0)
    if model.horizon is not None and step >= model.horizon:
        raise ValueError(f"step is {step}, and the last is {model.horizon - 1}. Lower it.")
    amounts = [float(named_fraction("collected", amount)) for amount in np.ravel(collected)]
    if not 1 <= len(amounts) <= _MOST_PANELS:
        raise ValueError(f"collected has {len(amounts)} amounts. Give 1 to {_MOST_PANELS}.")

    table = model.table
    least = table.pair_lottery[table.pair_start[table.acting]]
    fails = table.terminal[table.outcome_state[table.lottery_start[least]]]
    figure = new_figure(2.6 + 2.6 * len(amounts), 4.4)
    panels = figure.subplots(1, len(amounts), sharey=True, squeeze=False)[0]
    rows, half = np.array(storages, dtype=float), (storages[1] - storages[0]) / 2
    edges = np.arange(len(inflows) + 1) - 0.5, np.append(rows - half, rows[-1] + half)
    releases = np.array(model.actions, dtype=float)
    for axes, amount in zip(panels, amounts, strict=True):
        chosen = np.where(fails, np.nan, _mean_releases(model, rule, step, amount))
        mesh = axes.pcolormesh(
            *edges, chosen.reshape(len(rows), -1), vmin=releases[0], vmax=releases[-1]
        )
        grey = np.where(fails, 0.8, np.nan).reshape(len(rows), -1)
        axes.pcolormesh(*edges, grey, cmap="gray", vmin=0, vmax=1)
        _label_inflows(axes, inflows)
        axes.set_title(f"step {step}" + f", {amount:g} TWh so far" * rule.has_memory, size="medium")
    panels[0].set_ylabel(f"storage ({_VOLUME})")
    figure.colorbar(mesh, ax=list(panels), label=f"release ({_VOLUME})")
    if fails.any():
        doomed = Patch(color="0.8", label="even the minimum release fails")
        figure.legend(handles=[doomed], loc="outside lower center", frameon=False)
    figure.suptitle(title, parse_math=False)
    return figure


def _mean_releases(model: MDP, policy: Policy, step: int, collected: float) -> Floats:
    states = model.table.acting
    choices = policy.choices(step, states, policy.first_memories(states, step, collected))
    is_available = model.table.find_pairs(states[choices.owner], choices.action) >= 0
    volumes = np.where(is_available, np.array(model.actions, dtype=float)[choices.action], np.nan)
    return np.bincount(choices.owner, choices.probability * volumes, len(states)).astype(float)


def _label_inflows(axes: Axes, inflows: list[float]) -> None:
    places = range(0, len(inflows), -(-len(inflows) // _MOST_TICKS))
    axes.set_xticks(places, [f"{inflows[place]:.4g}" for place in places])
    axes.tick_params(axis="x", length=0, labelrotation=90 * (len(places) > 5))
    axes.set_xlabel(f"inflow ({_VOLUME})")
    axes.spines[:].set_visible(False)
