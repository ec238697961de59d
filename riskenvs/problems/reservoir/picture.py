"""The lake behind its dam, with the river that feeds it and the last release."""

from typing import Any

from riskenvs.envs.rendering import Canvas, Frame
from riskenvs.envs.rendering.style import AMBER, BLUE, GREY, INK, RED, SAND, SKY, amount

_FULL, _LOW, _BED = 96, 222, 258  # The heights of the capacity, the minimum storage and the bed.


def caption(frame: Frame) -> str:
    if frame.has_failed:
        return "too little water for the minimum release: failed"
    storage, inflow = map(amount, frame.state)
    released = f"released {amount(frame.action)}, " if frame.step else ""
    return f"{released}storage {storage}, inflow {inflow}"


def _gauge(frame: Frame) -> tuple[float, float, float]:
    """The minimum storage, the capacity, and the share of the room between that is filled."""
    states: Any = frame.model.states
    low, full = states[0][0], states[-2][0]
    return low, full, 0 if frame.has_failed else (frame.state[0] - low) / (full - low)


def sketch(frame: Frame) -> list[str]:
    low, full, share = _gauge(frame)
    notes = {6: f"capacity {amount(full)}", 0: f"minimum {amount(low)}"}
    lines = []
    for row in range(6, -1, -1):
        water = " " if row > round(6 * share) else "!" if frame.has_failed else "~"
        lines.append(f"{' ' * (6 - row)}\\{water * (24 + row)}|#| {notes.get(row, '')}")
    return [*lines, f"{' ' * 7}\\{'_' * 23}|#|"]


def draw(canvas: Canvas, frame: Frame) -> None:
    low, full, share = _gauge(frame)
    surface = _LOW + share * (_FULL - _LOW)
    canvas.box((60, surface), (270, _BED - surface), RED if frame.has_failed else SKY)
    for y, name, volume in ((_FULL, "capacity", full), (_LOW, "minimum", low)):
        colour = RED if y == _LOW else GREY
        for x in range(70, 320, 10):
            canvas.line([(x, y), (x + 5, y)], colour)
        canvas.text((314, y - 9), f"{name} {amount(volume)}", INK, size=11, align="right")
    bank = [(0, 92), (66, 92), (92, 140), (120, 216), (160, _BED)]
    canvas.shape([*bank, (480, _BED), (480, 290), (0, 290)], SAND)
    canvas.shape([(320, 84), (340, 84), (378, _BED), (320, _BED)], GREY)
    if frame.has_failed:
        return
    model: Any = frame.model
    inflow = frame.state[1]
    most = max(inflow, model.states[-2][1], model.actions[-1]) or 1
    canvas.arrow((12, 74), (96, 74), BLUE, 1 + 11 * inflow / most)
    canvas.text((12, 52), f"inflow {amount(inflow)}", BLUE, align="left")
    if frame.step and frame.action:
        canvas.arrow((376, 242), (464, 242), BLUE, 1 + 11 * frame.action / most)
        canvas.text((468, 218), f"release {amount(frame.action)}", BLUE, align="right", room=92)
        bolt = [(426, 158), (408, 184), (419, 184), (414, 204), (433, 176), (422, 176)]
        canvas.shape(bolt, AMBER)
