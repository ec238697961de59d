"""The path of the wealth, between ruin and safety."""

import math

from riskenvs.envs.rendering import Canvas, Frame
from riskenvs.envs.rendering.style import BLUE, BLUSH, GREEN, RED, SILVER, short

_ROWS, _FEWEST_STEPS = 8, 20


def caption(frame: Frame) -> str:
    ending = ": ruined" if frame.has_failed else ": safe" if frame.is_over else ""
    bet = f"played {short(frame.action)}, " if frame.step else ""
    return f"{bet}wealth {frame.state}{ending}"


def _ceiling(frame: Frame) -> int:
    """The top of the axis. It doubles when needed, so that it seldom jumps in a video."""
    doublings = max(math.ceil(math.log2(max(*frame.trail, 1) / 18)), 0)
    return min(20 * 2**doublings, len(frame.model.states) - 1)


def sketch(frame: Frame) -> list[str]:
    top = _ceiling(frame)
    rows = min(_ROWS, top)
    heights = [math.ceil(wealth * rows / top) for wealth in frame.trail]
    return [
        f"{({rows: top, 0: 0}).get(row, ''):>8} |"
        + "".join("*" if height == row else " " if row else "_" for height in heights)
        for row in range(rows, -1, -1)
    ]


def draw(canvas: Canvas, frame: Frame) -> None:
    top, safe = _ceiling(frame), len(frame.model.states) - 1
    first, span = frame.step + 1 - len(frame.trail), max(len(frame.trail) - 1, _FEWEST_STEPS)

    def height(wealth: float) -> float:
        return 250 - 184 * min(wealth / top, 1)

    brink = height(len(frame.model.failure) - 1)
    canvas.box((64, brink), (392, 266 - brink), BLUSH)
    canvas.text((260, 258), "ruin", RED, size=11)
    for wealth in {0, top // 2, top}:
        canvas.line([(64, height(wealth)), (456, height(wealth))], SILVER, 0.5)
        canvas.text((56, height(wealth)), str(wealth), size=11, align="right", room=52)
    canvas.line([(64, brink), (456, brink)], RED, 1.5)
    if top == safe:
        canvas.line([(64, 66), (456, 66)], GREEN, 1.5)
    canvas.text((456, 52), f"safe at {safe}" + " ↑" * (top < safe), GREEN, size=11, align="right")
    canvas.text((16, 50), "wealth", size=11, align="left")
    canvas.text((64, 277), f"step {first}", size=11, align="left")
    canvas.text((456, 277), str(first + span), size=11, align="right")
    path = [(64 + 392 * i / span, height(wealth)) for i, wealth in enumerate(frame.trail)]
    canvas.line(path, BLUE, 2)
    canvas.disc(path[-1], 5, RED if frame.has_failed else GREEN if frame.is_over else BLUE)
