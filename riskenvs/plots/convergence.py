"""Estimates and their intervals, closing on an exact value as the episodes grow."""

from collections.abc import Sequence

import numpy as np

from riskenvs.montecarlo import Estimate
from riskenvs.plots.figures import Figure, new_figure


def draw_convergence(estimates: Sequence[Estimate], exact: float, *, title: str = "") -> Figure:
    """Draw estimates and their confidence intervals against the number of episodes.

    A panel below compares the intervals' width with the estimates' error.

    Parameters
    ----------
    estimates : list of Estimate
        Results of `riskenvs.estimate` for one quantity, from different numbers of episodes.
    exact : float
        The true value of that quantity.
    title : str, optional
        The figure's title.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure. Its `savefig` writes it to a file.

    Raises
    ------
    ValueError
        If `estimates` is not a list of estimates.

    Examples
    --------
    >>> import planners, riskenvs, riskenvs.plots
    >>> coin = planners.MDP.from_rows([(0, "toss", 1, 0.5, 0), (0, "toss", 1, 0.5, 1)])
    >>> found = [
    ...     riskenvs.estimate(coin, {0: "toss"}, planners.Mean(), episodes=count, seed=0)
    ...     for count in (10, 100, 1000)
    ... ]
    >>> riskenvs.plots.draw_convergence(found, 0.5).axes[1].get_xlabel()
    'episodes'
    """
    if not isinstance(estimates, Sequence) or {type(one) for one in estimates} != {Estimate}:
        raise ValueError("estimates must be a list of results of riskenvs.estimate.")
    rows = sorted((one.episodes, one.value, one.lower, one.upper) for one in estimates)
    episodes, values, lower, upper = np.array(rows).T

    figure = new_figure(7, 5)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    top.axhline(exact, color="tab:red", linestyle="--", label=f"exact {exact:.6g}")
    top.plot(episodes, values, "o-", markersize=3, label="estimate")
    top.update_datalim([(episodes[0], end) for end in (*lower, *upper) if np.isfinite(end)])
    top.autoscale_view()
    view = top.set_ylim(top.get_ylim())  # An infinite bound runs to the edge of the picture.
    band = np.clip([lower, upper], *view)
    top.fill_between(episodes, *band, alpha=0.2, linewidth=0, label="confidence interval")
    top.set(xscale="log", ylabel="value")
    top.set_title(title, parse_math=False)

    with np.errstate(invalid="ignore"):
        sizes = np.array([(upper - lower) / 2, np.abs(values - exact)])
    sizes[~np.isfinite(sizes) | (sizes == 0)] = np.nan
    bottom.plot(episodes, sizes[0], label="half the interval's width")
    bottom.plot(episodes, sizes[1], "o", color="black", markersize=3, label="error")
    bottom.set(xlabel="episodes", yscale="linear" if np.isnan(sizes).all() else "log")
    for axes in (top, bottom):
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
    return figure
