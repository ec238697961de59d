"""Redraw the manual's pictures of the best policy at every discount, in docs/images."""

from pathlib import Path

import planners
import riskenvs
from planners.io.files import replacing
from riskenvs.plots import draw_discounts

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "images"


def main() -> None:
    for name in ("Taxicab", "Automobile"):
        model = riskenvs.model_of(f"riskenvs/{name}-v0")
        title = f"{name}: the best policy at every discount"
        figure = draw_discounts(model, planners.discount_intervals(model), title=title)
        with replacing(FOLDER / f"{name.lower()}-discounts.png") as draft:
            figure.savefig(draft, dpi=100)


if __name__ == "__main__":
    main()
