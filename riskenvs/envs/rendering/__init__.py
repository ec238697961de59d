"""Each problem as text and as a picture. Nothing here loads before the first `render()`.

A problem's picture module has three functions. `caption(frame)` says where the episode stands,
`sketch(frame)` gives lines of text, and `draw(canvas, frame)` paints above the caption.
"""

from importlib import import_module

import numpy as np
from numpy.typing import NDArray

from riskenvs.envs.rendering.canvas import Canvas
from riskenvs.envs.rendering.frame import Frame

__all__ = ["Canvas", "Frame", "as_image", "as_text"]


def as_text(module: str, frame: Frame) -> str:
    picture = import_module(module)
    heading = f"{_title(module)} | {frame.clock} | {frame.takings}"
    lines = [heading, *picture.sketch(frame), picture.caption(frame)]
    return "".join(f"{line.rstrip()}\n" for line in lines)


def as_image(module: str, frame: Frame) -> NDArray[np.uint8]:
    picture, canvas = import_module(module), Canvas()
    picture.draw(canvas, frame)
    canvas.surround(_title(module), frame, picture.caption(frame))
    return canvas.pixels()


def _title(module: str) -> str:
    return module.removesuffix(".picture").rpartition(".")[2].title()
