"""One seed gives one question: a model, a criterion, a function to call and its true answer."""

import math
from contextlib import suppress
from dataclasses import dataclass
from random import Random

from differential.agents import Rule
from differential.models import FAMILIES, Numbers, as_meant, draw_problem, in_floats
from tests.oracles.problem import Problem
from tests.oracles.sized.cyclic import largest_total
from tests.oracles.sized.elimination import has_cycle
from tests.oracles.sized.truth import Goal, UndecidedError
from tests.oracles.sized.values import COUNTING, LONG_RUN, achieved, cut_short, returns

# "distribution" stands among the criteria, since that function takes none.
CRITERIA = {
    **dict.fromkeys(["Mean", "Threshold", "CVaR", "NestedCVaR"], 3),
    **dict.fromkeys(["Ruin", "Shortfall", "MeanCVaR", "VaR", "Average", "distribution"], 2),
    "Entropic": 4,
    "EVaR": 1.5,
    "CertaintyEquivalent": 2,
    "Blackwell": 1,
}


@dataclass(frozen=True, kw_only=True)
class Case:
    """`given` is what the planners get, and `problem` is its meaning in Fractions.

    The policy to evaluate is `rule`, or else the one that `solve` finds for `planned_for`.
    `truth` is a Truth, the atoms of a distribution, or None until that policy is known.
    """

    call: str
    given: Problem
    problem: Problem
    goal: Goal
    rule: Rule | None
    planned_for: Goal | None
    truth: object
    tolerance: float | None
    checks_values: bool


def heading(seed):
    """The seed's (family, criterion), which is quick to find."""
    random = Random(f"heading {seed}")
    [criterion] = random.choices(list(CRITERIA), list(CRITERIA.values()))
    families = dict(FAMILIES)
    if criterion in LONG_RUN:
        del families["long"], families["acyclic"]
    if criterion == "distribution":
        del families["discounted"], families["paid_cycles"]
    return random.choices(list(families), list(families.values()))[0], criterion


def draw_case(seed, is_ordinary=False):
    """Draw until the oracles can answer. An ordinary case has no extreme number."""
    random = Random(seed)
    for _ in range(1000):
        with suppress(UndecidedError):
            case = _attempt(random, *heading(seed), is_ordinary)
            # Infinite values come up so often that they would crowd out the rest.
            if getattr(case.truth, "is_finite", True) or random.random() < 0.2:
                return case
    raise AssertionError(f"The oracles answer no case of seed {seed}.")


def _attempt(random, family, criterion, is_ordinary):
    call = "distribution" if criterion == "distribution" else _draw_call(random, family, criterion)
    is_planned = call != "solve" and criterion not in (*LONG_RUN, "Ruin") and random.random() < 0.2
    is_planned = is_planned and call != "score"
    counts_return = criterion in (*COUNTING, "distribution") or is_planned
    given = draw_problem(random, family, is_ordinary, counts_return, criterion == "Ruin")
    if random.random() < 0.5:
        given = in_floats(given)
    problem, numbers = as_meant(given), Numbers(random, is_ordinary)
    rule = _draw_rule(numbers, problem, family, criterion, call)
    goal = _draw_goal(numbers, problem, criterion, rule)
    planned_for = None
    if is_planned:
        planned_for = _draw_goal(numbers, problem, random.choice(COUNTING[:3]), rule)
        achieved(problem, planned_for, None)  # Only a level within the oracles' reach will do.
    if call == "distribution":
        truth = returns(problem, rule)
        size = max(size for _, size, _ in truth)
    else:
        truth = achieved(problem, goal, None if call == "solve" else rule)
        size = truth.size
    remembers = call != "solve" and (is_planned or rule.has_memory)
    return Case(
        call=call,
        given=given,
        problem=problem,
        goal=goal,
        rule=None if call == "solve" or is_planned else rule,
        planned_for=planned_for,
        truth=None if is_planned else truth,
        tolerance=None if call == "score" else tolerance_for(problem, goal, size, remembers),
        checks_values=call == "solve" and family != "long" and random.random() < 0.15,
    )


def _draw_call(random, family, criterion):
    can_score = family == "horizon" or (family == "long" and criterion == "Entropic")
    if can_score and criterion not in LONG_RUN and random.random() < 0.08:
        return "score"
    return "solve" if random.random() < 0.6 else "evaluate"


def tolerance_for(problem, goal, size, remembers=False):
    """None for a criterion that should be exact. Otherwise coarse, so that grids stay small."""
    never_ends = problem.horizon is None and problem.factor < 1 and has_cycle(problem)
    if goal.name not in (*COUNTING, "EVaR", "distribution") and not (never_ends and remembers):
        return None
    if never_ends:
        widest = max(_amounts(problem)) / float(1 - problem.factor)
        return 0.05 if goal.name == "Threshold" else _rounded(0.02 * widest)
    if goal.name == "Threshold":
        return 1e-3
    if goal.name == "distribution":
        return min(1e-3, _rounded(1e-3 * (size or 1)))
    return _rounded(1e-3 * max(size, min(_amounts(problem))))


def _amounts(problem):
    amounts = [row[4] for row in problem.rows] + list(problem.final.values())
    return [abs(float(amount)) for amount in amounts if amount] or [1.0]


def _rounded(number):
    return float(f"{float(number):.1e}")


def _draw_rule(numbers, problem, family, criterion, call):
    random = numbers.random

    def table():
        answers = {}
        for state in problem.acting:
            actions = list(problem.moves[state])
            if call == "score":
                actions = actions[:1]
            elif random.random() < 0.7:
                actions = [random.choice(actions)]
            answers[state] = dict(zip(actions, numbers.split(len(actions)), strict=True))
        return answers

    can_remember = family != "paid_cycles" and criterion not in LONG_RUN
    if family in ("sinks", "discounted"):
        can_remember = criterion in (*COUNTING, "Mean", "Entropic", "EVaR", "distribution")
        # A rule is asked about every history, and these multiply until the discount ends them.
        can_remember &= problem.factor <= (0.9 if family == "sinks" else 0.001)
    if family == "long":
        can_remember = problem.horizon <= 200 and criterion != "Ruin"
    if call == "score" or not can_remember or random.random() < 0.5:
        return Rule(table())
    cut = random.choice([-0.618, 0.618]) * random.choice(_amounts(problem))
    return Rule(table(), table(), cut, problem.factor)


def _draw_goal(numbers, problem, name, rule):
    random = numbers.random
    match name:
        case "Threshold":
            return Goal(name, (_draw_level(numbers, problem, rule), random.random() < 0.5))
        case "Shortfall":
            return Goal(name, (_draw_level(numbers, problem, rule),))
        case "MeanCVaR":
            weights = [0.5, 0.25, 0.9] + [1e-12, 1 - 1e-12] * (not numbers.is_ordinary)
            return Goal(name, (_draw_alpha(numbers, problem, rule), random.choice(weights)))
        case "VaR":
            highest = 0.9999 if numbers.is_ordinary else 1 - 1e-16
            return Goal(name, (min(_draw_alpha(numbers, problem, rule), highest),))
        case "CVaR" | "EVaR" | "NestedCVaR":
            return Goal(name, (_draw_alpha(numbers, problem, rule),))
        case "Entropic" | "CertaintyEquivalent":
            return Goal(name, (_draw_beta(numbers, problem, name),))
    return Goal(name)


def _some_atoms(problem, rule):
    """Returns that can happen, in rising order, or none if they are hard to list."""
    with suppress(UndecidedError):
        return sorted(returns(problem, rule))
    if problem.horizon is None and problem.factor < 1:
        with suppress(UndecidedError):
            return sorted(returns(cut_short(problem, 2, max), rule))
    return []


def _draw_level(numbers, problem, rule):
    random = numbers.random
    if atoms := _some_atoms(problem, rule):
        likely = random.choices(atoms, [float(p) for _, _, p in atoms])
        level = float(random.choice([random.choice(atoms), *likely])[0])
    else:
        level = float(random.choice(problem.rows)[4] * random.randrange(4))
    luck = random.random()
    if numbers.is_ordinary:
        level = round(level, 3)
    elif luck < 0.15 and level:
        return math.nextafter(level, random.choice([-math.inf, math.inf]))
    if luck > 0.7:
        return level + random.choice([-0.37, 0.37]) * random.choice(_amounts(problem))
    return level


def _draw_alpha(numbers, problem, rule):
    random, luck = numbers.random, numbers.random.random()
    if luck < 0.3 and not numbers.is_ordinary:
        return random.choice([0.0, 1e-30, 1e-18, 1e-12, 1e-6, 1 - 1e-6, 1 - 1e-13, 1 - 1e-16, 1.0])
    if luck > 0.65 and (atoms := _some_atoms(problem, rule)):
        alpha = float(sum(p for _, _, p in atoms[: random.randint(1, len(atoms))]))
        if alpha > 1e-100 and (alpha == round(alpha, 4) or not numbers.is_ordinary):
            return alpha
    return random.choice([0.01, 0.1, 0.25, 0.5, 0.5, 0.9])


def _draw_beta(numbers, problem, name):
    random = numbers.random
    scale = random.choice(_amounts(problem))
    strength = random.choice([0.01, 0.3, 1] + [1e-9, 30, 1000] * (not numbers.is_ordinary))
    if problem.horizon is None and has_cycle(problem):
        if name == "CertaintyEquivalent":
            scale = max(largest_total(problem), *_amounts(problem)) / problem.factor
            strength = random.choice([0.01, 0.1])
        elif problem.factor == 1 and random.random() < 0.5:
            scale = largest_total(problem) or scale
    elif name == "CertaintyEquivalent":
        scale, strength = max(_amounts(problem)) / problem.factor, min(strength, 1)
    return _rounded(random.choice([-1, 1, 1]) * strength / scale)
