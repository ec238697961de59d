"""The shelf: units in stock, the gaps that the last sales left, and free room."""

import textwrap

from riskenvs.envs.rendering import Canvas, Frame
from riskenvs.envs.rendering.props import draw_key, grid
from riskenvs.envs.rendering.style import AMBER, GREEN, MIST, SAND, WOOD, tally


def _stock(state: int | tuple[int, int]) -> int:
    return state[1] if isinstance(state, tuple) else state


def caption(frame: Frame) -> str:
    stock = _stock(frame.state)
    now = f"{stock} of {frame.model.actions[-1]} in stock"
    if not frame.step:
        return now
    return f"ordered {frame.action - _stock(frame.previous)}, sold {frame.action - stock}, {now}"


def _places(frame: Frame) -> tuple[str, str]:
    stock, capacity = _stock(frame.state), len(frame.model.actions) - 1
    level = frame.action if frame.step else stock
    return tally("#$.", [stock, level - stock, capacity - level], most=72)


def sketch(frame: Frame) -> list[str]:
    marks, note = _places(frame)
    rows = textwrap.wrap(" ".join(marks), 48)
    width = len(rows[0])
    shelves = [line for row in rows for line in (f"| {row:{width}} |", f"+{'=' * (width + 2)}+")]
    return [*shelves, f"# in stock  $ just sold  . free  {note}"]


def draw(canvas: Canvas, frame: Frame) -> None:
    marks, note = _places(frame)
    corners, side = grid(len(marks), largest=80)
    (left, top), width = corners[0], max(x for x, _ in corners) + side - corners[0][0]
    for x in (left - 8, left + width + 2):
        canvas.box((x, top), (6, corners[-1][1] + side + 6 - top), WOOD)
    for y in {y for _, y in corners}:
        canvas.box((left - 4, y + 0.92 * side), (width + 8, 0.08 * side), WOOD)
    for (x, y), mark in zip(corners, marks, strict=True):
        corner, size = (x + 0.12 * side, y + 0.22 * side), (0.76 * side, 0.68 * side)
        if mark == "#":
            canvas.box(corner, size, AMBER, radius=2)
            canvas.box((x + 0.43 * side, corner[1]), (0.14 * side, 0.26 * side), SAND)
        elif mark == "$":
            canvas.box(corner, size, None, edge=GREEN, radius=2)
            canvas.text((x + side / 2, y + 0.56 * side), "$", GREEN, size=round(0.4 * side))
        else:
            canvas.box(corner, size, MIST, radius=2)
    draw_key(canvas, {"in stock": AMBER, "just sold": GREEN, "free": MIST}, note)
