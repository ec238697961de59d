"""The taxicab of Howard, Dynamic Programming and Markov Processes (1960), with his figures."""

from fractions import Fraction

from planners import MDP
from planners.internal import Number
from riskenvs.envs.arguments import flag

TOWNS = ("A", "B", "C")
# (town, action, sixteenths of the trips that go to each town, their fares)
TRIPS = [
    ("A", "cruise", (8, 4, 4), (10, 4, 8)),
    ("A", "stand", (1, 12, 3), (8, 2, 4)),
    ("A", "radio", (4, 2, 10), (4, 6, 4)),
    ("B", "cruise", (8, 0, 8), (14, 0, 18)),
    ("B", "stand", (1, 14, 1), (8, 16, 8)),
    ("C", "cruise", (4, 4, 8), (10, 2, 8)),
    ("C", "stand", (2, 12, 2), (6, 4, 2)),
    ("C", "radio", (12, 1, 3), (4, 0, 8)),
]


def taxicab(*, discount: Number = 0.9, horizon: int | None = 50, full: bool = False) -> MDP:
    """Look for a passenger in one of three towns, and drive to where that passenger is going.

    Unless `full`, this is the version of Hordijk, Dekker and Kallenberg (1985): it has no radio,
    and pays the expected fare.
    """
    full = flag("full", full)
    rows = []
    for town, action, sixteenths, fares in TRIPS:
        shares = [Fraction(count, 16) for count in sixteenths]
        expected = sum(share * fare for share, fare in zip(shares, fares, strict=True))
        if full or action != "radio":
            rows += [
                (town, action, destination, share, fare if full else expected)
                for destination, share, fare in zip(TOWNS, shares, fares, strict=True)
            ]
    return MDP.from_rows(rows, horizon=horizon, discount=discount)
