"""Undiscounted problems without a horizon whose rewards have one sign.

The recursion is over (state, reward still needed). A reward moves the need one way, until the
answer is plain. Moves that pay nothing keep the need, so they are solved together, by trying
every stationary choice.
"""

import math
from fractions import Fraction
from functools import cache

from tests.oracles.stationary import all_choices, best_means, chain_values


def best_threshold(problem, strict=True):
    """The function from a level to the greatest P(return > level), or >= when not strict."""
    return _best_utility(
        problem,
        utility=lambda surplus: int(surplus > 0 or (surplus == 0 and not strict)),
        when_met=1,
        when_missed=lambda state, need: 0,
    )


def best_shortfall(problem):
    """The function from a level to the greatest E[min(return - level, 0)]."""

    @cache
    def best_mean(state):
        return best_means(problem, problem.reachable([state]))[state]

    return _best_utility(
        problem,
        utility=lambda surplus: min(surplus, 0),
        when_met=0,
        when_missed=lambda state, need: best_mean(state) - need,
    )


def best_cvar(problem, alpha, furthest=60):
    """The greatest CVaR, for 0 < alpha < 1. None if the best level may be beyond `furthest`."""
    shortfall, threshold = best_shortfall(problem), best_threshold(problem)
    amounts = [Fraction(row[4]) for row in problem.rows] + _endings(problem)
    unit = Fraction(1, math.lcm(*(amount.denominator for amount in amounts)))
    rising = _gains(problem)
    level, best = (min if rising else max)(_endings(problem)), -math.inf
    while abs(level) <= furthest:
        best = max(best, level + shortfall(level) / alpha)
        # A policy's best level is its alpha-quantile, and a level is never below its own score.
        if threshold(level) <= 1 - alpha if rising else (level <= best or best == -math.inf):
            return best
        level += unit if rising else -unit
    return None


def _gains(problem):
    signs = {row[4] > 0 for row in problem.rows if row[4]}
    assert len(signs) <= 1, "The rewards must have one sign."
    return signs != {False}


def _endings(problem):
    terminal = [state for state, actions in problem.moves.items() if not actions]
    return [Fraction(0), *map(problem.final_at, terminal)]


def _best_utility(problem, utility, when_met, when_missed):
    gains, endings = _gains(problem), _endings(problem)
    least, most = min(endings), max(endings)

    @cache
    def value(state, need):
        if not problem.moves[state]:
            return utility(problem.final_at(state) - need)
        if gains and need < least:
            return when_met
        if not gains and need > most:
            return when_missed(state, need)
        free = problem.reachable([state], lambda reward: reward == 0)
        # Values are counted from that of idling for ever, which `chain_values` takes to be 0.
        idle, best = utility(-need), -math.inf
        for choice in all_choices(problem, free):
            chain, ends = {}, {}
            for source, action in choice.items():
                chain[source] = []
                for after, p, reward in problem.moves[source][action]:
                    target = ("stay", after)
                    if reward or after not in choice:
                        target = ("leave", after, reward)
                        ends[target] = value(after, need - reward) - idle
                    chain[source].append((target, p, 0))
            chain = {("stay", source): outcomes for source, outcomes in chain.items()}
            best = max(best, idle + chain_values(chain, ends)["stay", state])
        return best

    return lambda level: sum(p * value(state, level) for state, p in problem.start.items())
