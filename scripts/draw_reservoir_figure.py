"""Redraw the manual's picture of the reservoir's release rule, in docs/images."""

from pathlib import Path

import planners
import riskenvs
from planners.io.files import replacing
from riskenvs.plots import draw_releases

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "reservoir-releases.png"


def main() -> None:
    model = riskenvs.model_of("riskenvs/Reservoir-v0")
    best = planners.solve(model, planners.Threshold(220))
    title = "The releases that make over 220 TWh in ten years likeliest"
    figure = draw_releases(model, best.policy, step=5, collected=[104, 110, 116], title=title)
    with replacing(PICTURE) as draft:
        figure.savefig(draft, dpi=100)


if __name__ == "__main__":
    main()
