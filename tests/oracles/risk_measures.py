"""The measures that are compared with CVaR, by their definitions, in Fractions or in mpmath."""

import copy
import math
from fractions import Fraction
from functools import cache
from itertools import permutations, product

import mpmath

from tests.oracles.measures import cvar, mean, tidy
from tests.oracles.problem import exact
from tests.oracles.stationary import all_choices, best_means, chain_values

mp = mpmath.mp.clone()
mp.dps = 50


def mean_cvar(distribution, alpha, weight):
    return (1 - weight) * mean(distribution) + weight * cvar(distribution, alpha)


def var(distribution, alpha):
    return max(x for x, _ in distribution if sum(p for y, p in distribution if y < x) <= alpha)


def entropic(distribution, beta):
    if beta == 0:
        return float(mean(distribution))
    return float(_entropic(distribution, _real(beta)))


@cache
def evar(distribution, alpha):
    """The best beta tilts the distribution to a relative entropy of -log(alpha)."""
    if alpha == 1:
        return float(mean(distribution))
    if alpha <= distribution[0][1]:
        return float(distribution[0][0])
    atoms = [(_real(x - distribution[0][0]), _real(p)) for x, p in distribution]
    low, high, penalty = -40.0, 60.0, mp.log(_real(alpha))
    while high - low > 1e-6:  # The error in the value is the square of this.
        beta = mp.exp((low + high) / 2)
        tilted = [(x, p * mp.exp(-beta * x)) for x, p in atoms]
        total = mp.fsum(weight for _, weight in tilted)
        if beta * mp.fdot(tilted) / total + mp.log(total) > penalty:
            low = (low + high) / 2
        else:
            high = (low + high) / 2
    return float(_entropic(distribution, beta) + penalty / beta)


def nested_cvar(problem, alpha, rule=None):
    """The optimum of a problem that surely ends, or the value of `rule(state, step, collected)`."""

    @cache
    def value(state, step, collected):
        if problem.ends_at(state, step):
            return problem.final_at(state)

        def measured(answer):
            shares = answer if isinstance(answer, dict) else {answer: 1}
            worth = problem.factor**step if rule else 0
            atoms = (
                (r + problem.factor * value(to, step + 1, collected + worth * r), exact(share) * p)
                for action, share in shares.items()
                for to, p, r in problem.moves[state][action]
            )
            return cvar(tidy(atoms), alpha)

        return max(map(measured, [rule(state, step, collected)] if rule else problem.moves[state]))

    return cvar(tidy((value(state, 0, 0), p) for state, p in problem.start.items()), alpha)


def infinite_horizon_nested_cvar(problem, alpha):
    """A game: against each stationary policy, an adversary picks the order of the outcomes."""

    def distorted(outcomes):
        left, kept = Fraction(1), []
        for after, p, reward in outcomes:
            if share := min(left, p / alpha if alpha else 1):
                kept.append((after, share, reward))
                left -= share
        return tuple(sorted(kept, key=str))

    ends = {state: problem.final_at(state) for state in problem.states if not problem.moves[state]}

    def value(choice):
        replies = [
            set(map(distorted, permutations(problem.moves[s][a]))) for s, a in choice.items()
        ]
        tables = [
            chain_values(dict(zip(choice, reply, strict=True)), ends, problem.factor)
            for reply in product(*replies)
        ]
        starts = tidy((min(table[s] for table in tables), p) for s, p in problem.start.items())
        return min(
            sum(share * worth for worth, share, _ in distorted([(x, p, 0) for x, p in order]))
            for order in permutations(starts)
        )

    return max(map(value, all_choices(problem, problem.states)))


def infinite_horizon_entropic(problem, beta):
    """The best stationary policy of an undiscounted problem whose rewards have one sign."""
    choices = all_choices(problem, problem.states)
    return float(max(_chain_entropic(problem.playing(c), problem, _real(beta)) for c in choices))


def infinite_horizon_evar(problem, alpha):
    """The same for EVaR, by golden section over 1 / beta, in which each policy's is concave."""
    penalty, golden = mp.log(_real(alpha)), (math.sqrt(5) - 1) / 2

    def value(chain):
        @cache
        def objective(log_beta):
            beta = mp.exp(log_beta)
            return _chain_entropic(chain, problem, beta) + penalty / beta

        low, high = -12.0, 25.0
        inner = high - golden * (high - low)
        for _ in range(36):
            left, right = sorted([inner, low + high - inner])
            if objective(left) >= objective(right):
                high, inner = right, left
            else:
                low, inner = left, right
        return float(objective(inner))

    return max(value(problem.playing(choice)) for choice in all_choices(problem, problem.states))


def infinite_horizon_mean_cvar(problem, alpha, weight, levels):
    """The best over these levels, where every reward is a gain, or every one a loss."""
    means, sign = best_means(problem), 1 if problem.rows[0][4] > 0 else -1
    margin = max(map(abs, problem.final.values()), default=0)

    def utility(surplus):
        return (1 - weight) * surplus + weight / alpha * min(surplus, 0)

    @cache
    def value(state, surplus):
        if not problem.moves[state] or sign * surplus > margin:  # From here it is linear.
            return utility(surplus + means[state])
        return max(
            sum(p * value(to, surplus + reward) for to, p, reward in outcomes)
            for outcomes in problem.moves[state].values()
        )

    return max(u + sum(p * value(s, -u) for s, p in problem.start.items()) for u in levels)


def all_with_side_means(problem, side):
    """Every policy's (distribution, mean in `side`), which has the same rows but other rewards."""

    def mixtures(branches, factor):
        for picks in product(*(options for *_, options in branches)):
            atoms, side_mean = [], 0
            for (p, reward, extra, _), (returns, later) in zip(branches, picks, strict=True):
                atoms += [(reward + factor * x, p * q) for x, q in returns]
                side_mean += p * (extra + factor * later)
            yield tidy(atoms), side_mean

    @cache
    def ahead(state, step):
        if problem.ends_at(state, step):
            return {(((problem.final_at(state), Fraction(1)),), side.final_at(state))}
        found = set()
        for action in problem.moves[state]:
            outcomes = _paired(problem, side, state, action)
            branches = [(p, r, extra, ahead(to, step + 1)) for to, p, r, extra in outcomes]
            found.update(mixtures(branches, problem.factor))
        return found

    return set(mixtures([(p, 0, 0, ahead(state, 0)) for state, p in problem.start.items()], 1))


def replay_side_mean(problem, side, policy):
    """The mean in `side` of a deterministic policy that observes the rewards of `problem`."""

    def ahead(player, state, step):
        if problem.ends_at(state, step):
            return side.final_at(state)
        total = 0
        for to, p, reward, extra in _paired(problem, side, state, policy.actions[player.action()]):
            branch = copy.copy(player)
            branch.observe(policy.states.index(to), float(reward))
            total += p * (extra + problem.factor * ahead(branch, to, step + 1))
        return total

    return sum(
        p * ahead(policy.start(policy.states.index(state)), state, 0)
        for state, p in problem.start.items()
    )


def _paired(problem, side, state, action):
    both = zip(problem.moves[state][action], side.moves[state][action], strict=True)
    return [(*outcome, twin[2]) for outcome, twin in both]


def _real(number):
    number = exact(number)
    return mp.mpf(number.numerator) / number.denominator


def _entropic(distribution, beta):
    return -mp.log(mp.fsum(_real(p) * mp.exp(-beta * _real(x)) for x, p in distribution)) / beta


def _chain_entropic(chain, problem, beta):
    """Eliminates the states one by one from z = E exp(-beta reward) z', where z["end"] is 1."""
    start, end = object(), object()
    edges = {start: {state: _real(p) for state, p in problem.start.items()}}
    acting = [state for state in problem.start if problem.moves[state]]
    states = dict.fromkeys([*problem.start, *chain.reachable(acting)])
    for state in states:
        if not problem.moves[state]:
            edges[state] = {end: mp.exp(-beta * _real(problem.final_at(state)))}
            continue
        later = [list(chain.moves[other].values()) for other in chain.reachable([state])]
        if all(moves and not any(reward for _, _, reward in moves[0]) for moves in later):
            edges[state] = {end: mp.one}  # It idles for ever.
            continue
        edges[state] = {}
        [outcomes] = chain.moves[state].values()
        for to, p, reward in outcomes:
            edges[state][to] = edges[state].get(to, 0) + _real(p) * mp.exp(-beta * _real(reward))
    for state in states:
        leaving = edges.pop(state)
        if (loop := leaving.pop(state, 0)) >= 1:
            return -mp.inf * beta
        for row in edges.values():
            if entering := row.pop(state, 0):
                for to, amount in leaving.items():
                    row[to] = row.get(to, 0) + entering * amount / (1 - loop)
    return -mp.log(edges[start].get(end, 0)) / beta
