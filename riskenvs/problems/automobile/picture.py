"""The car, which rusts as it ages, above a scale of its age."""

from riskenvs.envs.rendering import Canvas, Frame
from riskenvs.envs.rendering.props import draw_car
from riskenvs.envs.rendering.style import BLUE, MIST, RED, SILVER, WOOD, gauge

# Where each patch of rust shows, from the middle of the road, in the order that they appear.
_RUST = [(-108, 30), (30, 28), (-30, 42), (100, 40), (-4, 26), (-100, 46), (52, 46), (-42, 26)]


def _has_broken_down(frame: Frame) -> bool:
    """Whether the car aged by more than the quarter that passed."""
    if not frame.step:
        return False
    driven = frame.previous if frame.action == "keep" else int(frame.action.removeprefix("buy "))
    return bool(frame.state > driven + 1)


def caption(frame: Frame) -> str:
    now = f"age {frame.state} of {len(frame.model.states)} quarters"
    if not frame.step:
        return now
    return f"{frame.action}, {'broke down, ' if _has_broken_down(frame) else ''}{now}"


def sketch(frame: Frame) -> list[str]:
    wear = frame.state / len(frame.model.states)
    side = ":" * round(6 * wear)
    return [
        "    ______" + ("    ( (" if wear == 1 else ""),
        " __/__|___\\____",
        f"|_  _{side:_<6}_  _|",
        "  (o)       (o)",
        f"new {gauge(wear)} worn out",
    ]


def draw(canvas: Canvas, frame: Frame) -> None:
    oldest = len(frame.model.states)
    wear = frame.state / oldest
    canvas.box((0, 196), (480, 12), SILVER)
    paint = (round(new + wear * (old - new)) for new, old in ((0, 150), (114, 156), (178, 160)))
    draw_car(canvas, (240, 196), 250, f"#{bytes(paint).hex()}")
    for x, y in _RUST[: int(wear * len(_RUST))]:
        for dx, dy, radius in ((0, 0, 4), (5, 2, 3), (-4, 2, 2.5)):
            canvas.disc((240 + x + dx * wear * 1.5, 196 - y + dy), radius * (0.6 + wear / 2), WOOD)
    if frame.state == oldest:
        for x, y, radius in ((332, 128, 8), (342, 108, 12), (358, 82, 17)):
            canvas.disc((x, y), radius, SILVER)
    canvas.box((40, 238), (400, 10), MIST, radius=4)
    canvas.box((40, 238), (400 * wear, 10), RED if frame.state == oldest else BLUE, radius=4)
    for age in range(0, oldest + 1, 10):
        canvas.text((40 + 400 * age / oldest, 260), str(age), size=11)
    canvas.text((240, 277), "age in quarters", size=11)
