"""The automobile replacement problem of Howard, Dynamic Programming and Markov Processes (1960).

The figures are his, as given in the examples of the Marmote library.
"""

from fractions import Fraction

from planners import MDP
from planners.internal import Number

WORN_OUT = 40
# Age in quarters: (price, trade-in value, a quarter's expense, cars in 1,000 that last the quarter)
CARS = {
    0: (2000, 1600, 50, 1000),
    1: (1840, 1460, 53, 999),
    2: (1680, 1340, 56, 998),
    3: (1560, 1230, 59, 997),
    4: (1300, 1050, 62, 996),
    5: (1220, 980, 65, 994),
    6: (1150, 910, 68, 991),
    7: (1080, 840, 71, 988),
    8: (900, 710, 75, 985),
    9: (840, 650, 78, 983),
    10: (780, 600, 81, 980),
    11: (730, 550, 84, 975),
    12: (600, 480, 87, 970),
    13: (560, 430, 90, 965),
    14: (520, 390, 93, 960),
    15: (480, 360, 96, 955),
    16: (440, 330, 100, 950),
    17: (420, 310, 103, 945),
    18: (400, 290, 106, 940),
    19: (380, 270, 109, 935),
    20: (360, 255, 112, 930),
    21: (345, 240, 115, 925),
    22: (330, 225, 118, 919),
    23: (315, 210, 121, 910),
    24: (300, 200, 125, 900),
    25: (290, 190, 129, 890),
    26: (280, 180, 133, 880),
    27: (265, 170, 137, 865),
    28: (250, 160, 141, 850),
    29: (240, 150, 145, 820),
    30: (230, 145, 150, 790),
    31: (220, 140, 155, 760),
    32: (210, 135, 160, 730),
    33: (200, 130, 167, 660),
    34: (190, 120, 175, 590),
    35: (180, 115, 182, 510),
    36: (170, 110, 190, 430),
    37: (160, 105, 205, 300),
    38: (150, 95, 220, 200),
    39: (140, 87, 235, 100),
    40: (130, 80, 250, 0),
}


def automobile(*, discount: Number = 0.97, horizon: int | None = 40) -> MDP:
    """Each quarter, keep the car or trade it for one of any age. A breakdown wears it out."""
    rows = []
    for age in range(1, WORN_OUT + 1):
        trade_in = CARS[age][1]
        deals = [("keep", age, 0)]
        deals += [(f"buy {other}", other, CARS[other][0] - trade_in) for other in range(WORN_OUT)]
        for action, driven, paid in deals:
            _, _, expense, lasting = CARS[driven]
            older = min(driven + 1, WORN_OUT)
            rows.append((age, action, older, Fraction(lasting, 1000), -paid - expense))
            rows.append((age, action, WORN_OUT, Fraction(1000 - lasting, 1000), -paid - expense))
    return MDP.from_rows(rows, horizon=horizon, discount=discount)
