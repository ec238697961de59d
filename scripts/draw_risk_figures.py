"""Redraw the manual's pictures of CVaR and of return distributions, in docs/images."""

from pathlib import Path

import numpy as np

import planners
import riskenvs
from planners.io.files import replacing
from riskenvs.plots import draw_cvar, draw_tails

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "images"


def main() -> None:
    model = riskenvs.model_of("riskenvs/Inventory-v0")
    goals = {
        "mean-optimal": planners.Mean(),
        "best CVaR(0.1)": planners.CVaR(0.1),
        "best MeanCVaR(0.1, 0.5)": planners.MeanCVaR(0.1, 0.5),
    }
    returns = {
        name: planners.distribution(model, planners.solve(model, goal).policy)
        for name, goal in goals.items()
    }
    alphas = np.linspace(0.01, 1, 100)
    solutions = planners.solve_many(model, map(planners.CVaR, alphas))
    figures = {
        "cvar-curve.png": draw_cvar(alphas, solutions, returns),
        "return-tails.png": draw_tails(returns, 0.1),
    }
    for name, figure in figures.items():
        with replacing(FOLDER / name) as draft:
            figure.savefig(draft, dpi=100)


if __name__ == "__main__":
    main()
