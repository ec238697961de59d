"""Problems with cycles and no horizon, by trying every stationary policy.

A chain is {state: [(next_state, probability, reward)]}. Any other state ends the episode.
"""

import math
from fractions import Fraction
from functools import cache
from itertools import permutations, product

from tests.oracles.sized.atoms import LEAST_INVERSE, best_beta, measure, of_outcomes
from tests.oracles.sized.elimination import eliminate
from tests.oracles.sized.finite import at_start, at_step
from tests.oracles.sized.truth import Goal, Sized, UndecidedError, from_mp, mp, to_mp

MOST_CHAINS = 150


def chains(problem, variants=lambda outcomes: [outcomes]):
    """For each stationary policy, a list of chains: one for each choice among the `variants`."""
    acting = [state for state in problem.reachable(problem.start) if problem.moves[state]]
    menus = [[variants(outcomes) for outcomes in problem.moves[s].values()] for s in acting]
    if math.prod(sum(map(len, menu)) for menu in menus) > MOST_CHAINS:
        raise UndecidedError
    for actions in product(*menus):
        yield [dict(zip(acting, picked, strict=True)) for picked in product(*actions)]


def _totals(problem, chain, discount):
    terms = {}
    for state, outcomes in chain.items():
        terms[state] = [("steps", 1)]
        for after, p, reward in outcomes:
            final = 0 if after in chain else discount * problem.final_at(after)
            terms[state] += [
                (after, p * discount),
                ("reward", p * (reward + final)),
                ("size", float(p * (abs(reward) + abs(final)))),
            ]
    return eliminate(terms)


def chain_means(problem, chain):
    """{state: Sized} of the expected return. A closed class that pays makes it infinite."""
    rows, trips = _totals(problem, chain, problem.factor)
    values = {s: Sized(problem.final_at(s), abs(float(problem.final_at(s)))) for s in problem.moves}
    for state, row in rows.items():
        drifts = [trip["reward"] for key, trip in trips.items() if key in row and trip["size"]]
        if not drifts:
            values[state] = Sized(row["reward"], row["size"])
        elif min(drifts) > 0 or max(drifts) < 0:
            values[state] = Sized(math.inf if drifts[0] > 0 else -math.inf, 0.0)
        else:
            values[state] = Sized(math.nan, 0.0)
    return values


def best_means(problem):
    """{state: Sized}. Undecided if some policy's partial sums never settle."""
    return _statewise(max, [chain_means(problem, chain) for [chain] in chains(problem)])


def _statewise(pick, tables):
    if any(entry.value != entry.value for table in tables for entry in table.values()):
        raise UndecidedError
    return {state: pick(table[state] for table in tables) for state in tables[0]}


def best_mean(problem):
    best = at_start(problem, Goal("Mean"), best_means(problem))
    if best.value != best.value:
        raise UndecidedError
    return best


def least_ruin(problem):
    def ruin(chain):
        terms = {s: [o[:2] for o in chain[s]] for s in chain if s not in problem.failure}
        rows, _ = eliminate(terms | {"start": problem.start.items()})
        return sum(rows["start"][state] for state in problem.failure)

    least = min(ruin(chain) for [chain] in chains(problem))
    return Sized(least, float(least))


def best_gain(problem):
    """Each closed class gains the reward of a round trip, divided by its steps."""

    def gain(chain):
        rows, trips = _totals(problem, chain, 1)
        value, size = Fraction(0), 0.0
        for (state, p), (key, trip) in product(problem.start.items(), trips.items()):
            share = p * rows.get(state, {}).get(key, 0) / trip["steps"]
            value, size = value + share * trip["reward"], size + share * trip["size"]
        return Sized(value, size)

    return max(gain(chain) for [chain] in chains(problem))


def best_nested(problem, goal):
    """Nested CVaR is a game in which an opponent ranks the outcomes and keeps the first alpha.

    Without a discount, the game's value is the limit of long horizons if rewards have one sign,
    or if every play of it ends.
    """
    alpha = goal.number

    def rankings(outcomes):
        found = []
        for order in permutations(outcomes):
            kept, wanted = [], Fraction(1)
            for after, p, reward in order:
                if share := min(wanted, p / alpha if alpha else 1):
                    kept.append((after, share, reward))
                    wanted -= share
            if sorted(kept) not in found:
                found.append(sorted(kept))
        return found

    if any(len(o) > 4 for actions in problem.moves.values() for o in actions.values()):
        raise UndecidedError
    games = list(chains(problem, rankings))
    if problem.factor == 1 and len(reward_signs(problem)) > 1:
        _require_ending(problem, [chain for replies in games for chain in replies])
    worst = [_statewise(_least, [chain_means(problem, c) for c in replies]) for replies in games]
    return at_start(problem, goal, _statewise(max, worst))


def _least(entries):
    return min(entries, key=lambda entry: (entry.value, -entry.size))


def reward_signs(problem):
    amounts = [row[4] for row in problem.rows] + list(problem.final.values())
    return {amount > 0 for amount in amounts if amount}


def _require_ending(problem, some_chains):
    if any(_totals(problem, chain, 1)[1] for chain in some_chains):
        raise UndecidedError


def largest_total(problem):
    """The greatest expected total of |reward|, from any state and under any policy."""
    everywhere = problem.replace(initial=dict.fromkeys(problem.acting, 1))
    tables = [chain_means(everywhere, chain) for [chain] in chains(everywhere)]
    return max(entry.size for table in tables for entry in table.values())


def best_certainty_equivalent(problem, goal):
    """Newton's method. Where more is better in every backup, there is just one fixed point."""
    local = at_step(goal, problem.factor, 0)
    if problem.factor == 1:
        _require_ending(problem, [chain for [chain] in chains(problem)])
    values = best_means(problem)
    acting = [state for state in problem.reachable(problem.start) if problem.moves[state]]
    for _ in range(12):
        terms = {state: _linearised(problem, local, state, values) for state in acting}
        rows, _ = eliminate(terms)
        for state, row in rows.items():
            values[state] = Sized(from_mp(to_mp(values[state].value + row["gap"])), row["size"])
        if all(abs(row["gap"]) <= 1e-15 * row["size"] for row in rows.values()):
            return at_start(problem, goal, values)
    raise UndecidedError


def _linearised(problem, goal, state, values):
    candidates = []
    for outcomes in problem.moves[state].values():
        atoms = of_outcomes(outcomes, values.get, problem.factor)
        centre = sum(value * p for value, _, p in atoms)
        terms = [("gap", measure(goal, atoms).value - values[state].value)]
        for (after, p, reward), (value, _, _) in zip(outcomes, atoms, strict=True):
            if abs(tilt := goal.number * (value - centre)) > 0.5:
                raise UndecidedError
            final = 0 if problem.moves[after] else problem.factor * values[after].size
            terms += [(after, problem.factor * p * (1 - tilt)), ("size", p * (abs(reward) + final))]
        candidates.append(terms)
    terms = max(candidates, key=lambda terms: terms[0][1])
    return [(target, float(weight) if target == "size" else weight) for target, weight in terms]


def best_exponential(problem, goal):
    """Entropic or EVaR without a discount. Both need a best mean below infinity."""
    if any(entry.value == math.inf for entry in best_means(problem).values()):
        raise UndecidedError
    found = []
    for chain in _distinct_from_start(problem):
        curve = _entropic_curve(problem, chain)
        if at_start(problem, Goal("Mean"), chain_means(problem, chain)) == (0, 0):
            found.append(Sized(Fraction(0), 0.0))  # Nothing is paid, and no digit may be lost.
        elif goal.name == "Entropic":
            beta = to_mp(goal.number)
            value = curve(beta)
            found.append(Sized(from_mp(value), _size(curve, beta, value)))
        else:
            found.append(_evar(curve, goal.number))
    return max(found)


def _distinct_from_start(problem):
    found = []
    for [chain] in chains(problem):
        reached = list(problem.start)
        for state in reached:
            reached.extend({after for after, _, _ in chain.get(state, [])} - set(reached))
        if (part := {state: chain[state] for state in reached if state in chain}) not in found:
            found.append(part)
    return found


def _evar(curve, alpha):
    if curve(mp.mpf("1e-110")) == -mp.inf:
        return Sized(-math.inf, 0.0)
    betas = {}

    def recorded(beta):
        betas[beta] = curve(beta)
        return betas[beta], 0.0

    value, size = best_beta(recorded, alpha, LEAST_INVERSE, 1e110, 1e-11)
    beta = next(beta for beta in reversed(betas) if betas[beta] > -mp.inf)
    return Sized(value, max(size, _size(curve, beta, betas[beta])))


def _size(curve, beta, value):
    """How fast the value grows as every reward is raised by a share of its own size."""
    share = mp.mpf("1e-50") / max(1, abs(beta))
    raised = curve(beta, share)
    if mp.isinf(value) or mp.isinf(raised):
        return 0.0
    return float(max(abs(value), (raised - value) / share))


def _entropic_curve(problem, chain):
    """The function from beta to entropic risk, which is linear in E exp(-beta * return)."""
    rows, trips = _totals(problem, chain, 1)
    # Each closed class is cut at one state, from which the rest of the return is known.
    cut = {key.state: to_mp(0) if trip["size"] == 0 else -mp.inf for key, trip in trips.items()}
    for state, row in rows.items():
        exits = [target for target in row if target not in ("steps", "reward", "size")]
        if all(target in trips and trips[target]["size"] for target in exits):
            cut[state] = -mp.inf
    start = [(state, p, 0) for state, p in problem.start.items()]
    moves = {
        state: [(after, to_mp(p), to_mp(reward)) for after, p, reward in outcomes]
        for state, outcomes in (chain | {"start": start}).items()
        if state not in cut
    }
    ends = {s: to_mp(problem.final_at(s)) for s in problem.moves if s not in chain} | cut

    def at(beta, share=0):
        @cache
        def factor(amount):
            return mp.exp(-beta * amount * (1 + share * mp.sign(amount)))

        terms = {
            state: [
                ("end", p * factor(r) * factor(ends[after]))
                if after in ends
                else (after, p * factor(r))
                for after, p, r in outcomes
            ]
            for state, outcomes in moves.items()
        }
        solved, diverging = eliminate(terms)
        if any(key in solved["start"] for key in diverging):
            return -mp.inf * mp.sign(beta)
        return -mp.log(solved["start"]["end"]) / beta

    return at
