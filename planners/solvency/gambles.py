"""The gambles of a solvency game: {payoff: probability}, exact."""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from planners.model.chances import chances
from planners.model.labels import Label, number_labels

Gamble = dict[int, Fraction]

LEAST_CHANCE = 1e-250


def read_gambles(actions: Any) -> dict[Label, Gamble]:
    if not isinstance(actions, Mapping) or not actions:
        raise ValueError(
            f"actions must be a dict {{name: {{payoff: probability}}}}, not {actions!r}."
        )
    names, _ = number_labels(list(actions), lambda _: "actions")
    return {name: _read_gamble(name, actions[name]) for name in names}


def _read_gamble(name: Label, given: Any) -> Gamble:
    gamble = chances(f"action {name!r}", given, "payoff")
    if min(gamble.values()) < LEAST_CHANCE:
        raise ValueError(
            f"action {name!r} has a probability below {LEAST_CHANCE:g}, too small for floats to "
            "work with. Raise it, or leave that payoff out."
        )
    # The last digit can decide between two tails, so floats such as 1/7 and 6/7 mean sevenths.
    simple = {payoff: chance.limit_denominator(10_000) for payoff, chance in gamble.items()}
    is_residue = all(abs(simple[payoff] / gamble[payoff] - 1) < 1e-15 for payoff in gamble)
    has_floats = any(isinstance(chance, float) for chance in given.values())
    return simple if has_floats and is_residue and sum(simple.values()) == 1 else gamble


def largest_loss(gamble: Gamble) -> int:
    return max(0, -min(gamble))


def drift(gamble: Gamble) -> Fraction:
    return sum((payoff * chance for payoff, chance in gamble.items()), Fraction(0))


def divisor(gambles: Iterable[Gamble]) -> int:
    """The largest number that divides every payoff."""
    return math.gcd(*(payoff for gamble in gambles for payoff in gamble)) or 1


def reduced(gamble: Gamble, unit: int) -> Gamble:
    """The gamble counted in `unit`s, and without the payoff 0, which only repeats the round."""
    moving = 1 - gamble.get(0, 0)
    if moving == 0:
        return gamble
    return {payoff // unit: chance / moving for payoff, chance in gamble.items() if payoff}
