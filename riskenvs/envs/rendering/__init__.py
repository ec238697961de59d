"""Each problem as text and as a picture. Nothing here loads before the first `render()`.

A problem's `picture` module is its scene: `caption` says where the episode stands, `sketch` gives
lines of text, and `draw` paints between the heading and the caption.
"""

from importlib import import_module

import numpy as np
from numpy.typing import NDArray

from riskenvs.envs.rendering.frame import Frame

__all__ = ["Frame", "as_image", "as_text"]


def as_text(module: str, frame: Frame) -> str:
    scene = import_module(module)
    heading = f"{_title(module)} | {frame.clock} | {frame.takings}"
    lines = [heading, *scene.sketch(frame), scene.caption(frame)]
    return "".join(f"{line.rstrip()}\n" for line in lines)


def as_image(module: str, frame: Frame) -> NDArray[np.uint8]:
    from riskenvs.envs.rendering.canvas import Canvas

    scene, canvas = import_module(module), Canvas()
    scene.draw(canvas, frame)
    canvas.surround(_title(module), frame, scene.caption(frame))
    return canvas.pixels()


def _title(module: str) -> str:
    return module.removesuffix(".picture").rpartition(".")[2].title()
