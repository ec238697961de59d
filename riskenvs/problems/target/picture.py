"""The system's states, and the reward so far on its way to the target."""

from riskenvs.envs.rendering import Canvas, Frame
from riskenvs.envs.rendering.style import (
    BLUE,
    BLUSH,
    GREEN,
    GREY,
    INK,
    MIST,
    PAPER,
    RED,
    SILVER,
    amount,
    gauge,
)

_LEVEL = 20  # Shown where no objective gives a level.


def _level(frame: Frame) -> float:
    return _LEVEL if frame.level is None else frame.level


def caption(frame: Frame) -> str:
    gap = frame.total - _level(frame)
    standing = f"{amount(abs(gap))} {'past' if gap > 0 else 'short of'}" if gap else "level with"
    action = f"took {frame.action}, " if frame.step else ""
    verb = "failed into" if frame.has_failed else "in"
    return f"{action}{verb} state {frame.state}, {standing} the target"


def _groups(frame: Frame) -> dict[str, list[object]]:
    failure = frame.model.failure
    return {
        "running": [state for state in frame.model.states if state not in failure],
        "failed": [state for state in frame.model.states if state in failure],
    }


def sketch(frame: Frame) -> list[str]:
    lines = [
        f"{name:8}" + "".join(f"[{one}]" if one == frame.state else f" {one} " for one in states)
        for name, states in _groups(frame).items()
    ]
    level = _level(frame)
    return [*lines, f"{gauge(frame.total / level if level > 0 else 1)} target {amount(level)}"]


def draw(canvas: Canvas, frame: Frame) -> None:
    groups = _groups(frame)
    for name, middle, colour in (("running", 124, BLUE), ("failed", 356, RED)):
        canvas.box((middle - 88, 56), (176, 90), BLUSH if colour == RED else MIST, radius=10)
        canvas.text((middle, 71), name, colour)
        for place, state in enumerate(groups[name]):
            centre = (middle + 54 * (place - (len(groups[name]) - 1) / 2), 110)
            canvas.disc(centre, 21, colour if state == frame.state else PAPER)
            canvas.text(centre, str(state), PAPER if state == frame.state else GREY, size=17)
    canvas.arrow((219, 110), (261, 110), RED if frame.has_failed else SILVER)

    level = _level(frame)
    end = max(1.25 * level, frame.total, 1)
    flag, colour = 36 + 408 * max(level, 0) / end, GREEN if frame.total > level else BLUE
    canvas.box((36, 224), (408, 28), MIST, radius=4)
    if frame.total:
        canvas.box((36, 224), (408 * frame.total / end, 28), colour, radius=4)
    canvas.shape([(flag, 176), (flag + 32, 187), (flag, 198)], GREEN)
    canvas.line([(flag, 176), (flag, 256)], INK, 2)
    canvas.text((max(flag, 64), 269), f"target {amount(level)}", INK)
    canvas.text((42, 211), amount(frame.total), colour, size=14, align="left")
