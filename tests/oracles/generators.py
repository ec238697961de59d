"""Seeded random problems, small enough for brute force and rich in awkward cases."""

import math
import random
from fractions import Fraction
from itertools import pairwise

from tests.oracles.histories import policy_count
from tests.oracles.problem import Problem, exact

LATTICE_REWARDS = (
    (-1, 0, 1),
    (-3, -2, -1, 0, 1, 2, 4, 7),
    (-0.3, -0.1, 0, 0.1, 0.2, 0.3, 0.7),
    (Fraction(-2, 3), Fraction(-1, 7), 0, Fraction(1, 3), Fraction(1, 2), 1),
    (-1500, -250, 0, 500, 1250),
    (100, 101, 103, 104.5),
    (-4, -2.5, -1, 0),
)
IRREGULAR_REWARDS = ((-math.pi, -math.sqrt(0.5), 0, 1, math.e, math.sqrt(2), math.log(2)),)
GAINS = ((0, 0, 1, 2), (1, 2, 3), (0, 0, 0, 0, 1), (0, Fraction(1, 2), 1, Fraction(3, 2)))
LOSSES = tuple(tuple(-reward for reward in rewards) for rewards in GAINS)


def finite_problem(seed, *, rewards=LATTICE_REWARDS, discounts=(1,), most_policies=100):
    """A problem with the longest horizon, up to 4, that keeps its policies few enough."""
    problem = infinite_horizon_problem(seed, rewards=rewards, discounts=discounts)
    for horizon in (4, 3, 2):
        finite = problem.replace(horizon=horizon)
        variants = [finite, *map(finite.starting_in, problem.states)]
        if max(map(policy_count, variants)) <= most_policies:
            return finite
    return problem.replace(horizon=1)


def infinite_horizon_problem(
    seed, *, rewards=LATTICE_REWARDS, discounts=(1,), finals=None, shape="any", size=None
):
    """A problem without a horizon. `rewards` holds pools of rewards, of which one is used.

    `size` counts the states that are not terminal: by default from 1 to 3, and at most 12.
    The `shape` is "any"; "leaky", where every action may end the episode; "acyclic"; or "thread",
    where at most one outcome of an action goes on, so that a policy has few histories.
    """
    chance = random.Random(seed)
    pool = chance.choice(rewards)
    acting_count = size or chance.choice([1, 2, 2, 3, 3])
    count = acting_count + chance.randint(shape != "any", 2)
    states = chance.sample(chance.choice([range(count), range(-4, 20), "uvwxyzabcdefgh"]), count)
    acting, terminal = states[:acting_count], states[acting_count:]
    actions = chance.choice([[0, 1, 2], ["hold", "buy", "sell"]])

    def targets(position):
        width = chance.choice([1, 2, 2, 2, 3])
        if shape == "acyclic":
            return chance.choices(states[position + 1 :], k=width)
        if shape == "thread":
            return [chance.choice(acting), *chance.choices(terminal, k=width - 1)]
        leak = [chance.choice(terminal)] if shape == "leaky" else []
        return leak + chance.choices(states, k=width - len(leak))

    rows, lotteries = [], []
    for position, state in enumerate(acting):
        if shape == "acyclic":
            lotteries = []
        for action in chance.sample(actions, chance.choice([1, 2, 2, 2, 2, 3])):
            if lotteries and chance.random() < 0.25:
                # A lottery used before: with a sure reward on top, or as it is, for a tie.
                sure = chance.choice([0, chance.choice(pool)])
                lottery = [(to, p, _add(r, sure)) for to, p, r in chance.choice(lotteries)]
            else:
                places = targets(position)
                shares = _shares(chance, len(places))
                lottery = [(to, shares.pop(), chance.choice(pool)) for to in places]
                lotteries.append(lottery)
            rows += [(state, action, *outcome) for outcome in lottery]
    chance.shuffle(rows)
    used = [state for state in states if any(state in (row[0], row[2]) for row in rows)]
    starts = chance.sample(used, 2) if len(used) > 1 and chance.random() < 0.3 else acting[:1]
    paid = [state for state in used if chance.random() < 0.6] if chance.random() < 0.6 else []
    return Problem(
        rows=rows,
        initial=dict(zip(starts, _shares(chance, len(starts)), strict=True)),
        discount=chance.choice(discounts),
        final={state: chance.choice(finals or pool) for state in paid},
        failure=tuple(chance.sample(used[1:] or used, 1 + (len(used) > 3 and seed % 3 == 0))),
    )


def random_choice(problem, seed, *, mixed=False):
    """{state: action}, or if `mixed` {state: {action: probability}}."""
    chance = random.Random(f"choice {seed}")
    options = {state: list(problem.moves[state]) for state in problem.acting}
    if not mixed:
        return {state: chance.choice(actions) for state, actions in options.items()}
    return {
        state: dict(zip(actions, _shares(chance, len(actions)), strict=True))
        for state, actions in options.items()
    }


def _shares(chance, count):
    whole = chance.choice([size for size in (2, 3, 4, 10) if size >= count])
    cuts = [0, *sorted(chance.sample(range(1, whole), count - 1)), whole]
    return [Fraction(high - low, whole) for low, high in pairwise(cuts)]


def _add(reward, sure):
    """The sum without float residue, so that the rewards stay on their lattice."""
    total = exact(reward) + exact(sure)
    return float(total) if float in (type(reward), type(sure)) else total
