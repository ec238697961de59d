"""Three towns, the cab, and its last trip."""

from riskenvs.envs.rendering import Canvas, Frame
from riskenvs.envs.rendering.props import draw_car
from riskenvs.envs.rendering.style import AMBER, BLUE, GREY, INK, PAPER, SILVER

_TOWNS = {"A": (240, 100), "B": (92, 226), "C": (388, 226)}


def caption(frame: Frame) -> str:
    if not frame.step:
        return f"in town {frame.state}"
    if frame.previous == frame.state:
        return f"{frame.action}: a trip within town {frame.state}"
    return f"{frame.action}: a trip from town {frame.previous} to town {frame.state}"


def sketch(frame: Frame) -> list[str]:
    a, b, c = (f"[{town} cab]" if town == frame.state else f"[  {town}  ]" for town in _TOWNS)
    return [f"        {a}", "       /       \\", "     /           \\", f"{b}---------{c}"]


def draw(canvas: Canvas, frame: Frame) -> None:
    canvas.line([*_TOWNS.values(), _TOWNS["A"]], SILVER, 14)
    if frame.previous != frame.state:
        (x, y), (to_x, to_y) = _TOWNS[frame.previous], _TOWNS[frame.state]
        start, end = ((x + share * (to_x - x), y + share * (to_y - y)) for share in (0.31, 0.69))
        canvas.arrow(start, end, BLUE, 4)
    for town, (x, y) in _TOWNS.items():
        is_here = town == frame.state
        canvas.disc((x, y), 56, BLUE if is_here else SILVER)
        canvas.disc((x, y), 53, PAPER)
        for left, height in ((-33, 22), (-10, 38), (13, 28)):
            canvas.box((x + left, y - height), (20, height), BLUE if is_here else GREY)
            for floor in range(height - 5, 6, -9):
                for window in (4, 12):
                    canvas.box((x + left + window, y - floor), (3, 4), PAPER)
        canvas.text((x - 70 if town != "C" else x + 70, y - 20), town, INK, size=20)
        if is_here:
            canvas.box((x - 11, y + 7), (12, 5), INK)
            draw_car(canvas, (x, y + 36), 66, AMBER)
