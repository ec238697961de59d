"""Closed forms for one state that every outcome returns to, over a long horizon."""

from fractions import Fraction
from itertools import groupby

from tests.oracles.sized.atoms import (
    LEAST_INVERSE,
    best_beta,
    entropic_curve,
    mean,
    measure,
    of_outcomes,
    var,
)
from tests.oracles.sized.finite import at_step
from tests.oracles.sized.truth import UndecidedError, mp, to_mp

# Binomial probabilities are rounded to this many bits, far below the least float, but never to 0.
BITS = 1200


def is_independent(problem):
    return len(problem.moves) == 1 and (problem.horizon or 0) >= 50 and not problem.final


def has_one_lottery(problem):
    [actions] = problem.moves.values()
    return len({tuple(sorted(outcomes)) for outcomes in actions.values()}) == 1


def best_independent(problem, goal):
    """Whatever action is best at one step is best at all of them."""
    [actions] = problem.moves.values()
    names = list(actions)[:1] if has_one_lottery(problem) else actions
    return max(scheduled(problem, goal, [{name: 1}] * problem.horizon) for name in names)


def scheduled(problem, goal, schedule):
    """The value of playing {action: probability} from a list with one entry for each step."""
    [actions], discount = problem.moves.values(), problem.factor
    runs, first = [], 0
    for answer, steps in groupby(schedule):
        last = first + len(list(steps))
        weight = _geometric(discount, last) - _geometric(discount, first)
        outcomes = [(s, q * p, r) for name, q in answer.items() for s, p, r in actions[name]]
        runs.append((of_outcomes(outcomes), weight))
        first = last
    if goal.name in ("Mean", "NestedCVaR", "CertaintyEquivalent") or (
        goal.name == "Entropic" and discount == 1
    ):
        return mean([(*measure(at_step(goal, discount, 0), atoms), n) for atoms, n in runs])
    if goal.name == "EVaR" and discount == 1:
        return _evar(runs, goal)
    return measure(goal, binomial_returns(problem))


def _geometric(discount, steps):
    return steps if discount == 1 else (1 - discount**steps) / (1 - discount)


def _evar(runs, goal):
    if goal.number == 0:
        return mean([(*var(atoms, 0), count) for atoms, count in runs])
    if goal.number == 1:
        return mean([(*mean(atoms), count) for atoms, count in runs])
    curves = [(entropic_curve(atoms), count) for atoms, count in runs]

    def curve(beta):
        return mean([(*one_step(beta), count) for one_step, count in curves])

    return best_beta(curve, goal.number, LEAST_INVERSE, 1e30, 1e-7)


def binomial_returns(problem):
    """The atoms of the return where each step pays one of two rewards, or a sure one."""
    [actions], steps = problem.moves.values(), problem.horizon
    outcomes = next(iter(actions.values()))
    if not has_one_lottery(problem):
        raise UndecidedError
    if len(outcomes) == 1:
        total = outcomes[0][2] * _geometric(problem.factor, steps)
        return [(total, abs(float(total)), Fraction(1))]
    if problem.factor < 1 or len(outcomes) > 2 or steps > BITS:
        raise UndecidedError
    (_, p, first), (_, q, second) = outcomes
    atoms = []
    with mp.workprec(BITS + 100):
        chance, odds = mp.ldexp(to_mp(q) ** steps, BITS), to_mp(p / q)
        for count in range(steps + 1):
            size = count * abs(float(first)) + (steps - count) * abs(float(second))
            rounded = Fraction(max(1, int(mp.nint(chance))), 2**BITS)
            atoms.append((count * first + (steps - count) * second, size, rounded))
            chance = chance * odds * (steps - count) / (count + 1)
    return atoms
