"""Any model: its states as labelled tiles, a page at a time."""

import math
import textwrap

from riskenvs.envs.rendering import Canvas, Frame
from riskenvs.envs.rendering.props import draw_key
from riskenvs.envs.rendering.style import BLUE, BLUSH, INK, MIST, PAPER, RED, SILVER, short

_PAGE, _COLUMNS = 32, 4


def caption(frame: Frame) -> str:
    action = f"took {short(frame.action)}, " if frame.step else ""
    return f"{action}in state {short(frame.state, 32)}{': failed' if frame.has_failed else ''}"


def _page(frame: Frame) -> tuple[range, str]:
    """The state indices around the current one, and a note if there are others."""
    count, first = len(frame.model.states), frame.index // _PAGE * _PAGE
    page = range(first, min(first + _PAGE, count))
    return page, f"{first + 1} to {page.stop} of {count}" if count > _PAGE else ""


def sketch(frame: Frame) -> list[str]:
    (page, note), model = _page(frame), frame.model
    labels = {index: short(model.states[index], 14) for index in page}
    width = max(map(len, labels.values())) + 2
    tiles = [
        f"{f'[{label}]' if index == frame.index else label:^{width}}"
        for index, label in labels.items()
    ]
    across = 72 // width
    lines = ["".join(tiles[i : i + across]) for i in range(0, len(tiles), across)]
    if note:
        lines.append(f"states {note}")
    if not frame.is_over:
        first, end = model.table.pair_start[frame.index : frame.index + 2]
        names = (short(model.actions[action]) for action in model.table.pair_action[first:end])
        lines.append(textwrap.shorten(f"actions: {', '.join(names)}", 72, placeholder=" ..."))
    return lines


def _fill(frame: Frame, index: int) -> str:
    if index == frame.index:
        return RED if frame.has_failed else BLUE
    if frame.model.process.failure[index]:
        return BLUSH
    return SILVER if frame.model.table.terminal[index] else MIST


def draw(canvas: Canvas, frame: Frame) -> None:
    (page, note), count = _page(frame), min(len(frame.model.states), _PAGE)
    columns = min(count, _COLUMNS)
    rows = math.ceil(count / columns)
    width, height = 432 / _COLUMNS, min(208 / rows, 72)
    left, top = 240 - columns * width / 2, 156 - rows * height / 2
    for place, index in enumerate(page):
        x, y = left + place % columns * width, top + place // columns * height
        canvas.box((x + 2, y + 2), (width - 4, height - 4), _fill(frame, index), radius=6)
        words, ink = short(frame.model.states[index], 32), PAPER if index == frame.index else INK
        canvas.text((x + width / 2, y + height / 2), words, ink, size=14, room=width - 12)
    draw_key(canvas, {"current": BLUE, "terminal": SILVER, "failure": BLUSH}, note)
