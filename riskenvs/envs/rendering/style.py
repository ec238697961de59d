"""The colours and the ways of writing that all pictures share."""

import math

# Blue, orange and green stay apart for colour-blind readers (Okabe and Ito).
BLUE, SKY, GREEN = "#0072b2", "#56b4e9", "#009e73"
RED, AMBER, YELLOW = "#d55e00", "#e69f00", "#f7d038"
INK, GREY, SILVER, MIST, PAPER = "#24292f", "#6e7781", "#c4ccd4", "#eef1f4", "#ffffff"
WOOD, SAND, BLUSH = "#8c6239", "#e3d3b4", "#f9e3d2"

Point = tuple[float, float]


def amount(number: float) -> str:
    return f"{number + 0.0:.6g}"


def short(label: object, most: int = 16) -> str:
    text = " ".join(str(label).split())
    return text if len(text) <= most else f"{text[: most - 2]}.."


def gauge(share: float, width: int = 40) -> str:
    filled = round(width * min(max(share, 0), 1))
    return f"[{'#' * filled:.<{width}}]"


def tally(marks: str, counts: list[int], most: int) -> tuple[str, str]:
    """At most `most` marks for the units counted, and a note if one stands for several."""
    each = math.ceil(sum(counts) / most)
    row, counted = "", 0
    for mark, count in zip(marks, counts, strict=True):
        counted += count
        row = row.ljust(math.ceil(counted / each), mark)
    return row, f"each stands for up to {each}" if each > 1 else ""
