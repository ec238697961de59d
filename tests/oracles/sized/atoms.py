"""Each criterion by its definition, on a list of atoms (value, size, probability)."""

import math
from fractions import Fraction
from operator import itemgetter

from tests.oracles.problem import exact
from tests.oracles.sized.truth import Sized, from_mp, mp, to_mp

# A search that comes within this of 1 / beta = 0 is right to about 1e-88, whatever the rewards.
LEAST_INVERSE, LEAST_SIZE = 1e-90, 1e-75
EDGE = Fraction(1, 10**12)


def measure(goal, atoms):
    match goal.name:
        case "Mean":
            return mean(atoms)
        case "Threshold":
            return threshold(atoms, goal.number, goal.arguments[1])
        case "MeanCVaR":
            return blend(mean(atoms), cvar(atoms, goal.number), exact(goal.arguments[1]))
        case "EVaR":
            return evar(atoms, goal.number)
    return _OF_ONE_NUMBER[goal.name](atoms, goal.number)


def mean(atoms):
    return Sized(sum(value * p for value, _, p in atoms), sum(size * p for _, size, p in atoms))


def threshold(atoms, level, strict):
    chance = sum(p for value, _, p in atoms if (value > level if strict else value >= level))
    return Sized(chance, float(chance))


def shortfall(atoms, level):
    # An atom within rounding of the level takes part, though it may add nothing.
    near = [atom for atom in atoms if atom[0] - level <= 1e-14 * atom[1]]
    return mean([(min(value - level, 0), size + abs(level), p) for value, size, p in near])


def tail(atoms, alpha):
    """The worst `alpha` of the atoms, scaled up to a distribution."""
    taken, wanted = [], alpha
    for value, size, p in sorted(atoms, key=itemgetter(0)):
        if p >= wanted:
            return [*taken, (value, size, wanted / alpha if alpha else 1)]
        taken.append((value, size, p / alpha))
        wanted -= p
    return taken


def cvar(atoms, alpha):
    if alpha == 0:
        return var(atoms, 0)
    # The return at the tail's edge takes part, however little of it the tail holds. Rounding a
    # probability moves that edge, so a thousandth of its size counts.
    (value, size), edge = mean(tail(atoms, alpha)), tail(atoms, min(alpha * (1 + EDGE), 1))[-1]
    return Sized(value, max(size, edge[1] / 1000))


def var(atoms, alpha):
    below = 0
    for value, _, p in sorted(atoms, key=itemgetter(0)):
        below += p
        if below > alpha:
            return Sized(value, max(size for other, size, _ in atoms if other == value))
    raise AssertionError("The probabilities sum to less than 1.")


def blend(first, second, weight):
    parts = [(*first, 1 - weight), (*second, weight)]
    return mean([part for part in parts if part[2]])


def certainty_equivalent(atoms, beta):
    centre = mean(atoms).value
    variance = sum(p * (value - centre) ** 2 for value, _, p in atoms)
    size = sum(p * size * (1 + abs(beta * (value - centre))) for value, size, p in atoms)
    return Sized(centre - beta * variance / 2, size)


def entropic(atoms, beta):
    if beta == 0 or len(atoms) == 1:
        return mean(atoms)
    value, size = entropic_curve(atoms)(to_mp(beta))
    return Sized(from_mp(value), size)


def entropic_curve(atoms):
    """The function from beta to (entropic risk, size), in mpmath's numbers."""
    points = [(to_mp(value), size, to_mp(p)) for value, size, p in atoms]
    worst, best = min(points)[0], max(points)[0]

    def at(beta):
        if worst == best:
            return worst, mean(atoms).size
        anchor = worst if beta > 0 else best
        total = sized = 0
        for value, size, p in points:
            if (exponent := beta * (anchor - value)) > -10_000:
                weight = p * mp.exp(exponent)
                total, sized = total + weight, sized + weight * size
        risk = anchor - mp.log(total) / beta
        return risk, float(max(sized / total, abs(risk)))

    return at


def evar(atoms, alpha):
    worst = var(atoms, 0)
    if alpha == 1:
        return mean(atoms)
    if sum(p for value, _, p in atoms if value == worst.value) >= alpha:
        return worst
    gaps = [float(value - worst.value) for value, _, _ in atoms if value != worst.value]
    return best_beta(entropic_curve(atoms), alpha, 1e-4 * min(gaps), 1e9 * max(gaps), 1e-7)


def best_beta(curve, alpha, least, most, accuracy):
    """EVaR, by golden section on log(1 / beta), with 1 / beta from `least` to `most`.

    The objective is concave in 1 / beta, and can be minus infinity only where that is small.
    """
    penalty, ratio = mp.log(to_mp(alpha)), (math.sqrt(5) - 1) / 2

    def objective(position):
        inverse = mp.mpf(math.exp(position))
        risk, size = curve(1 / inverse)
        return risk + penalty * inverse, size

    low, high = math.log(least), math.log(most)
    left, right = high - ratio * (high - low), low + ratio * (high - low)
    at_left, at_right = objective(left), objective(right)
    while high - low > accuracy:
        if at_left[0] > at_right[0]:
            high, right, at_right = right, left, at_left
            left = high - ratio * (high - low)
            at_left = objective(left)
        else:
            low, left, at_left = left, right, at_right
            right = low + ratio * (high - low)
            at_right = objective(right)
    value, size = max(at_left, at_right)
    return Sized(from_mp(value), max(size, abs(float(value)), LEAST_SIZE))


def best_of(goal, distributions):
    """The greatest value among the distributions."""
    if goal.name != "EVaR":
        return max(measure(goal, atoms) for atoms in distributions)
    # EVaR is at most CVaR, which spares most of the searches.
    best = Sized(-math.inf, 0.0)
    ranked = [(cvar(atoms, goal.number).value, atoms) for atoms in distributions]
    for ceiling, atoms in sorted(ranked, key=itemgetter(0), reverse=True):
        if ceiling < best.value:
            break
        best = max(best, evar(atoms, goal.number))
    return best


def of_outcomes(outcomes, later=lambda state: (Fraction(0), 0.0), discount=1):
    """The atoms of reward + discount * later(next state)."""
    atoms = []
    for after, p, reward in outcomes:
        value, size = later(after)
        atoms.append((reward + discount * value, abs(reward) + discount * size, p))
    return atoms


_OF_ONE_NUMBER = {
    "Shortfall": shortfall,
    "CVaR": cvar,
    "NestedCVaR": cvar,
    "VaR": var,
    "Entropic": entropic,
    "CertaintyEquivalent": certainty_equivalent,
}
