"""What all figures share: how they are made, styled and saved."""

from typing import TYPE_CHECKING

from planners.internal import FilePath, as_path, replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "eps")


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def with_grid(axes: "Axes") -> "Axes":
    """A pale grid behind the data, and no frame at the top or the right."""
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def figure_format(path: FilePath) -> str:
    ending = as_path(path).suffix.lower().removeprefix(".")
    if ending not in _FORMATS:
        raise ValueError(f"{path} is not the name of a picture. End it in .png, .svg or .pdf.")
    return ending


def save(figure: "Figure", path: FilePath) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, format=figure_format(path), dpi=150)
