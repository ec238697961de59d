"""The machines: those that work, those that just broke, and those left unrepaired."""

import math
import textwrap

from riskenvs.envs.rendering import Canvas, Frame
from riskenvs.envs.rendering.props import draw_key, grid
from riskenvs.envs.rendering.style import BLUE, GREY, PAPER, RED, SILVER, Point, tally

_COLOURS = {"o": BLUE, "x": RED, ".": SILVER}


def caption(frame: Frame) -> str:
    now = f"{frame.state} of {len(frame.model.states) - 1} working"
    if not frame.step:
        return now
    return f"repaired {frame.action - frame.previous}, {frame.action - frame.state} broke, {now}"


def _machines(frame: Frame) -> tuple[str, str]:
    units, level = len(frame.model.states) - 1, frame.action if frame.step else frame.state
    return tally("ox.", [frame.state, level - frame.state, units - level], most=72)


def sketch(frame: Frame) -> list[str]:
    marks, note = _machines(frame)
    rows = textwrap.wrap(" ".join(f"[{mark}]" for mark in marks), 72)
    return [*rows, f"o working  x just broke  . unrepaired  {note}"]


def draw(canvas: Canvas, frame: Frame) -> None:
    marks, note = _machines(frame)
    corners, side = grid(len(marks), largest=104)
    for (x, y), mark in zip(corners, marks, strict=True):
        colour = _COLOURS[mark]
        canvas.box((x + 0.62 * side, y + 0.08 * side), (0.14 * side, 0.16 * side), colour)
        canvas.box((x + 0.1 * side, y + 0.2 * side), (0.8 * side, 0.62 * side), colour, radius=5)
        canvas.box((x + 0.16 * side, y + 0.83 * side), (0.68 * side, 0.05 * side), GREY)
        x, y, reach = x + side / 2, y + 0.51 * side, 0.16 * side
        if mark == "o":
            _draw_gear(canvas, (x, y), 0.24 * side, turn=0.3 * frame.step)
        else:
            for slope in (reach, -reach):
                canvas.line([(x - reach, y - slope), (x + reach, y + slope)], PAPER, 0.07 * side)
    draw_key(canvas, {"working": BLUE, "just broke": RED, "unrepaired": SILVER}, note)


def _draw_gear(canvas: Canvas, centre: Point, radius: float, turn: float) -> None:
    (x, y), rim = centre, []
    for corner in range(32):
        angle, reach = turn + corner * math.tau / 32, radius * (1 if corner % 4 < 2 else 0.74)
        rim.append((x + reach * math.cos(angle), y + reach * math.sin(angle)))
    canvas.shape(rim, PAPER)
    canvas.disc(centre, 0.32 * radius, BLUE)
