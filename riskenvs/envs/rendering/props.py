"""Pieces that several pictures use."""

import math

from riskenvs.envs.rendering import Canvas
from riskenvs.envs.rendering.style import INK, MIST, RED, SILVER, YELLOW, Point


def grid(count: int, largest: float) -> tuple[list[Point], float]:
    """The corners of `count` square cells, centred in the picture, and their side."""

    def side_with(rows: int) -> float:
        return min(432 / math.ceil(count / rows), 208 / rows, largest)

    rows = max(range(1, count + 1), key=side_with)
    columns, side = math.ceil(count / rows), side_with(rows)
    left, top = 240 - columns * side / 2, 156 - rows * side / 2
    return [(left + i % columns * side, top + i // columns * side) for i in range(count)], side


def draw_key(canvas: Canvas, entries: dict[str, str], note: str = "") -> None:
    """What each colour means, along the foot of the picture."""
    x = 24.0
    for words, colour in entries.items():
        canvas.box((x, 271), (10, 10), colour, radius=2)
        canvas.text((x + 15, 276), words, size=11, align="left")
        x += 30 + 6.2 * len(words)
    canvas.text((456, 276), note, size=11, align="right", room=456 - x)


def draw_car(canvas: Canvas, ground: Point, length: float, colour: str) -> None:
    def scaled(*points: Point) -> list[Point]:
        return [(ground[0] + x * length / 100, ground[1] - y * length / 100) for x, y in points]

    bonnet = [(22, 23), (44, 20), (50, 16), (50, 7)]
    canvas.shape(scaled((-50, 7), (-50, 21), (-36, 23), (-25, 37), (8, 37), *bonnet), colour)
    canvas.shape(scaled((-31, 23), (-23, 34), (-10, 34), (-10, 23)), MIST)
    canvas.shape(scaled((-7, 23), (-7, 34), (7, 34), (17, 23)), MIST)
    canvas.shape(scaled((45, 17), (50, 15), (50, 12), (45, 12)), YELLOW)
    canvas.shape(scaled((-50, 19), (-47, 19), (-47, 14), (-50, 14)), RED)
    for wheel in scaled((-29, 8.5), (29, 8.5)):
        canvas.disc(wheel, 0.085 * length, INK)
        canvas.disc(wheel, 0.04 * length, SILVER)
