"""Whether an inventory policy orders up to a level: the form of Theorem 5.1."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from planners import MDP
from planners.internal import PolicyLike
from riskenvs.problems.schedule import schedule_of

_MOST_RUNS = 4
_MOST_PERIODS = 6


@dataclass(frozen=True, kw_only=True)
class OrderUpTo:
    """`levels` is {period: level}, with None where the period has no such form.

    For each of those periods, `exceptions` gives {stock: level after ordering}: first for stock 0,
    and then for every stock that the level of stock 0 does not explain. `goes_on` says that
    there is no horizon, and the last period stands for all later ones.
    """

    levels: dict[int, int | None]
    exceptions: dict[int, dict[int, int]]
    goes_on: bool

    def lines(self) -> list[str]:
        """The levels, and then a sentence for each of the first periods that have none."""
        levels = []
        for level, group in groupby(self.levels, self.levels.get):
            periods = list(group)
            levels.append(f"{'no level' if level is None else level} in {_span('period', periods)}")
        breaks = [_describe(period, orders) for period, orders in self.exceptions.items()]
        if len(breaks) > _MOST_PERIODS:
            breaks[_MOST_PERIODS - 1 :] = [f"and so for {len(breaks) - _MOST_PERIODS + 1} more"]
        return [", ".join(levels) + " and later" * self.goes_on, *breaks]

    def __str__(self) -> str:
        return "\n".join(self.lines())


def order_up_to(model: MDP, policy: PolicyLike) -> OrderUpTo:
    """In an inventory, stocks and levels are their own indices."""
    schedule = schedule_of(model, policy)
    stocks = np.arange(len(model.actions))
    if len(schedule.states) != len(stocks):
        raise ValueError("The start is spread over several periods. Start in one.")
    levels: dict[int, int | None] = {}
    exceptions = {}
    for period in schedule.periods:
        chosen = schedule.actions_at(period)
        for stock in np.flatnonzero(chosen < stocks)[:1]:
            raise ValueError(
                f"The policy has no available action for stock {stock} in period {period}. "
                "Give it a level of at least that stock."
            )
        odd = np.flatnonzero(chosen != np.maximum(stocks, chosen[0])).tolist()
        levels[period] = None if odd else int(chosen[0])
        if odd:
            exceptions[period] = {stock: int(chosen[stock]) for stock in [0, *odd]}
    return OrderUpTo(levels=levels, exceptions=exceptions, goes_on=schedule.goes_on)


def _describe(period: int, orders: dict[int, int]) -> str:
    def run_of(entry: tuple[int, int]) -> tuple[int, int | None]:
        position, stock = entry
        return stock - position, None if orders[stock] == stock else orders[stock]

    runs = [
        ("nothing" if level is None else f"up to {level}")
        + f" from {_span('stock', [stock for _, stock in group])}"
        for (_, level), group in groupby(enumerate(list(orders)[1:]), run_of)
    ]
    runs[_MOST_RUNS:] = ["..."] * (len(runs) > _MOST_RUNS)
    return f"period {period} orders up to {orders[0]} from stock 0, but {', '.join(runs)}"


def _span(noun: str, numbers: list[int]) -> str:
    return f"{noun} {numbers[0]}" if len(numbers) == 1 else f"{noun}s {numbers[0]}-{numbers[-1]}"
