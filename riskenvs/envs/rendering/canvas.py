"""A picture of fixed size, as a video needs, with y running downwards."""

import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskenvs.envs.rendering.frame import Frame
from riskenvs.envs.rendering.style import BLUE, GREY, INK, MIST, PAPER, RED, Point

WIDTH, HEIGHT = 480, 320  # Video codecs work in blocks of 16.
_ZOOM = 2  # Drawing large and shrinking smooths the edges.
_SMALLEST_TEXT = 8


@cache
def _font(size: int) -> Any:
    import matplotlib
    from PIL import ImageFont

    path = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
    return ImageFont.truetype(str(path), size * _ZOOM)


def _zoomed(points: Sequence[Point]) -> list[Point]:
    return [(x * _ZOOM, y * _ZOOM) for x, y in points]


class Canvas:
    """A problem may draw on the whole width, for y from 40 to 288."""

    def __init__(self) -> None:
        from PIL import Image, ImageDraw

        self._image = Image.new("RGB", (WIDTH * _ZOOM, HEIGHT * _ZOOM), PAPER)
        self._pen = ImageDraw.Draw(self._image)

    def box(
        self,
        corner: Point,
        size: Point,
        fill: str | None,
        *,
        edge: str | None = None,
        radius: float = 0,
    ) -> None:
        corners = _zoomed([corner, (corner[0] + size[0], corner[1] + size[1])])
        whole = [(round(x), round(y)) for x, y in corners]
        radius = max(min(radius, min(size) / 2 - 1), 0)
        self._pen.rounded_rectangle(whole, int(radius * _ZOOM), fill, edge, width=3)

    def disc(self, centre: Point, radius: float, fill: str) -> None:
        x, y = centre
        self._pen.ellipse(_zoomed([(x - radius, y - radius), (x + radius, y + radius)]), fill)

    def shape(self, points: Sequence[Point], fill: str) -> None:
        self._pen.polygon(_zoomed(points), fill)

    def line(self, points: Sequence[Point], colour: str, width: float = 1) -> None:
        self._pen.line(_zoomed(points), colour, max(round(width * _ZOOM), 1), joint="curve")

    def arrow(self, start: Point, end: Point, colour: str, width: float = 3) -> None:
        (x, y), length, head = end, math.dist(start, end), width / 2 + 5
        dx, dy = head * (x - start[0]) / length, head * (y - start[1]) / length
        x, y = x - 1.5 * dx, y - 1.5 * dy
        self.line([start, (x, y)], colour, width)
        self.shape([end, (x - dy, y + dx), (x + dy, y - dx)], colour)

    def text(
        self,
        at: Point,
        words: str,
        colour: str = GREY,
        *,
        size: int = 12,
        align: str = "centre",
        room: float = WIDTH - 32,
    ) -> None:
        """Words that are wider than `room` shrink, and then lose their end."""
        while size > _SMALLEST_TEXT and _font(size).getlength(words) > room * _ZOOM:
            size -= 1
        while len(words) > 2 and _font(size).getlength(words) > room * _ZOOM:
            words = f"{words[:-2]}…"
        anchor = {"left": "lm", "centre": "mm", "right": "rm"}[align]
        self._pen.text(_zoomed([at])[0], words, colour, _font(size), anchor)

    def surround(self, title: str, frame: Frame, caption: str) -> None:
        """Add the heading, the bar of the time used, and the caption."""
        self.box((0, 0), (WIDTH, 36), MIST)
        self.text((16, 18), title, INK, size=16, align="left")
        self.text((WIDTH / 2 - 12, 18), frame.clock, size=13, room=160)
        self.text((WIDTH - 16, 18), frame.takings, INK, size=13, align="right", room=150)
        if frame.model.horizon and frame.step:
            self.box((0, 34), (WIDTH * frame.step / frame.model.horizon, 2), BLUE)
        self.box((0, 290), (WIDTH, 30), MIST)
        self.text((WIDTH / 2, 305), caption, RED if frame.has_failed else INK, size=13)

    def pixels(self) -> NDArray[np.uint8]:
        return np.array(self._image.reduce(_ZOOM))
