"""Figures as files."""

from typing import TYPE_CHECKING

from planners.internal import FilePath, as_path, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "eps")


def figure_format(path: FilePath) -> str:
    ending = as_path(path).suffix.lower().removeprefix(".")
    if ending not in _FORMATS:
        raise ValueError(f"{path} is not the name of a picture. End it in .png, .svg or .pdf.")
    return ending


def save(figure: "Figure", path: FilePath) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, format=figure_format(path), dpi=150)
