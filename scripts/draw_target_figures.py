"""Redraw the manual's picture of the chance of passing each level, in docs/images."""

from pathlib import Path

import planners
import riskenvs
from planners.io.files import replacing
from riskenvs.plots import draw_thresholds

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "images"


def main() -> None:
    curves = planners.threshold_curves(riskenvs.model_of("riskenvs/Target-v0"), 30)
    figure = draw_thresholds(curves, [3, 4, 5], title="Example 2: the best chance at each level")
    with replacing(FOLDER / "target-thresholds.png") as draft:
        figure.savefig(draft, dpi=100)


if __name__ == "__main__":
    main()
