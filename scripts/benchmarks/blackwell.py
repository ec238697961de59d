from benchmarks.timing import timed
from planners import Blackwell, discount_intervals, solve
from riskenvs import model_of

AUTOMOBILE = "riskenvs/Automobile-v0"

ROWS = [
    timed(
        "blackwell: the automobile's Blackwell policy",
        lambda: solve(model_of(AUTOMOBILE), Blackwell()),
    ),
    timed(
        "blackwell: all the automobile's discount intervals",
        lambda: discount_intervals(model_of(AUTOMOBILE)),
        repeats=1,
    ),
]
