"""Redraw the manual's pictures of the certainty equivalent, in docs/images."""

import warnings
from pathlib import Path

import numpy as np

import planners
import riskenvs
from planners.io.files import replacing
from riskenvs.plots import draw_frontier, draw_levels, draw_policy

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "images"


def solutions(model: planners.MDP, betas: np.ndarray) -> list[planners.Solution]:
    # The pictures show the recursion beyond the safe betas too.
    with warnings.catch_warnings(action="ignore", category=planners.MonotonicityWarning):
        return planners.solve_many(model, map(planners.CertaintyEquivalent, betas))


def main() -> None:
    shop = riskenvs.model_of("riskenvs/Inventory-v0")
    shop_betas = np.arange(-40, 121) / 1000
    orders = solutions(shop, shop_betas)
    plant = riskenvs.model_of("riskenvs/Maintenance-v0", realized=False)
    plant_betas = np.arange(-100, 101) / 10_000
    figures = {
        "inventory-policy.png": draw_policy(
            shop,
            planners.solve(shop, planners.CertaintyEquivalent(0.02)).policy,
            title="Inventory: the optimal policy at beta 0.02",
            state_name="stock",
            action_name="order up to",
        ),
        "inventory-levels.png": draw_levels(
            shop, shop_betas, orders, title="Inventory: the order level at each beta"
        ),
        "inventory-frontier.png": draw_frontier(
            shop_betas,
            [planners.distribution(shop, best.policy) for best in orders],
            title="Inventory: the return of each beta's optimal policy",
        ),
        "maintenance-levels.png": draw_levels(
            plant,
            plant_betas,
            solutions(plant, plant_betas),
            title="Maintenance with averaged rewards: the repair level at each beta",
        ),
    }
    for name, figure in figures.items():
        with replacing(FOLDER / name) as draft:
            figure.savefig(draft, dpi=100)


if __name__ == "__main__":
    main()
