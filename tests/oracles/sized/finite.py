"""Problems with finitely many returns: they end in a few steps, or their cycles pay nothing."""

import math
from fractions import Fraction
from functools import cache
from itertools import chain, product

from tests.oracles.sized.atoms import measure, of_outcomes
from tests.oracles.sized.elimination import Closed, cycle_through, eliminate
from tests.oracles.sized.truth import Goal, Sized, UndecidedError
from tests.oracles.stationary import all_choices

MOST_ATOMS = 300


def all_returns(problem):
    """The atoms of the return, for every deterministic policy that may remember the past."""

    @cache
    def options(state, step):
        if isinstance(state, Closed):
            return [[(Fraction(0), 0.0, 1)]]
        if problem.ends_at(state, step):
            return [[(*_ending(problem, state), 1)]]
        later = step + 1 if problem.horizon else 0
        ways = problem.moves[state].values() if problem.horizon else _ways_out(problem, state)
        return [atoms for outcomes in ways for atoms in mixtures(outcomes, later, problem.factor)]

    def mixtures(outcomes, step, discount):
        followers = [options(after, step) for after, _, _ in outcomes]
        if math.prod(map(len, followers)) * sum(len(f[0]) for f in followers) > MOST_ATOMS:
            raise UndecidedError
        branches = [
            [[(r + discount * v, abs(r) + discount * s, p * q) for v, s, q in a] for a in follower]
            for (_, p, r), follower in zip(outcomes, followers, strict=True)
        ]
        return [list(chain(*parts)) for parts in product(*branches)]

    return mixtures([(state, p, 0) for state, p in problem.start.items()], 0, 1)


def _ways_out(problem, state):
    """The outcomes by which each stationary choice leaves the state's cycle, or stays for ever."""
    cycle = cycle_through(problem, state)
    if not cycle:
        return problem.moves[state].values()
    if problem.factor < 1 or any(r[0] in cycle and r[2] in cycle and r[4] for r in problem.rows):
        raise UndecidedError
    ways = []
    for choice in all_choices(problem, cycle):
        terms = {
            source: [
                (after if after in cycle else (after, reward), p)
                for after, p, reward in problem.moves[source][action]
            ]
            for source, action in choice.items()
        }
        way = [
            (exit, p, 0) if isinstance(exit, Closed) else (exit[0], p, exit[1])
            for exit, p in eliminate(terms)[0][state].items()
        ]
        if way not in ways:
            ways.append(way)
    return ways


def by_recursion(problem, goal):
    """Backward induction, for Mean, Ruin, Entropic, NestedCVaR and CertaintyEquivalent."""
    layers = [list(problem.start)]
    while layers[-1]:
        acting = [state for state in layers[-1] if not problem.ends_at(state, len(layers) - 1)]
        outcomes = chain(*(o for state in acting for o in problem.moves[state].values()))
        layers.append(list(dict.fromkeys(after for after, _, _ in outcomes)))
    backup = _least_ruin if goal.name == "Ruin" else _best_value
    values = {}
    for step in reversed(range(len(layers))):
        values = {state: backup(problem, goal, state, step, values) for state in layers[step]}
    return at_start(problem, Goal("Mean") if goal.name == "Ruin" else goal, values)


def at_start(problem, goal, values):
    return measure(goal, [(*values[state], p) for state, p in problem.start.items()])


def at_step(goal, discount, step):
    """The criterion that is applied to reward + discount * value at this step."""
    if goal.name == "Entropic":
        return Goal(goal.name, (goal.number * discount**step,))
    if goal.name == "CertaintyEquivalent":
        return Goal(goal.name, (goal.number / discount,))
    return goal


def _best_value(problem, goal, state, step, later):
    if problem.ends_at(state, step):
        return _ending(problem, state)
    local = at_step(goal, problem.factor, step)
    return max(
        measure(local, of_outcomes(outcomes, later.get, problem.factor))
        for outcomes in problem.moves[state].values()
    )


def _least_ruin(problem, goal, state, step, later):
    ruin = int(state in problem.failure)
    if not ruin and not problem.ends_at(state, step):
        actions = problem.moves[state].values()
        ruin = min(sum(p * later[after].value for after, p, _ in outcomes) for outcomes in actions)
    return Sized(ruin, float(ruin))


def _ending(problem, state):
    return Sized(problem.final_at(state), abs(float(problem.final_at(state))))
