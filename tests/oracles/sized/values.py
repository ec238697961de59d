"""The optimum of any criterion, and the value of any policy, by whichever oracle suits the model.

An agent is a policy in labels. It has `first(state)` and `after(step, state, memory, action,
next_state, reward)`, which give memories, `choose(step, state, memory)`, which gives {action:
probability}, and the attributes `has_memory` and `steady_from` of a `Policy`.
"""

import math
from contextlib import suppress

from tests.oracles.problem import exact
from tests.oracles.sized import cyclic, independent
from tests.oracles.sized.atoms import best_of
from tests.oracles.sized.elimination import has_cycle
from tests.oracles.sized.finite import all_returns, by_recursion
from tests.oracles.sized.targets import best_by_target
from tests.oracles.sized.truth import Truth, UndecidedError

LONG_RUN = ("Average", "Blackwell")
COUNTING = ("Threshold", "Shortfall", "CVaR", "MeanCVaR", "VaR")
RECURSIVE = ("Mean", "Ruin", "Entropic", "NestedCVaR", "CertaintyEquivalent")
MOST_NODES = 400
MOST_NODES_ON_CYCLES = 40


def optimum(problem, goal):
    return achieved(problem, goal, None)


def achieved(problem, goal, agent):
    """The agent's Truth, or with no agent the optimum's."""
    if goal.name in LONG_RUN:
        best = cyclic.best_gain(under(problem.replace(horizon=None, discount=1, final={}), agent))
    elif independent.is_independent(problem) and goal.name != "Ruin":
        best = _of_independent_steps(problem, goal, agent)
    else:
        problem = without_sinks(problem)
        if _must_be_cut(problem, goal, agent):
            return _bracketed(problem, goal, agent)
        best = _best(under(problem, agent), goal)
    return Truth(best.value, best.value, best.size if abs(best.value) < math.inf else 0.0)


def returns(problem, agent):
    """The atoms of the agent's return."""
    if independent.is_independent(problem):
        return independent.binomial_returns(problem)
    [atoms] = all_returns(under(without_sinks(problem), agent))
    return atoms


def _best(problem, goal):
    ends = problem.horizon is not None or not has_cycle(problem)
    if goal.name in RECURSIVE and ends:
        return by_recursion(problem, goal)
    if ends:
        return best_of(goal, all_returns(problem))
    match goal.name:
        case "Mean":
            return cyclic.best_mean(problem)
        case "Ruin":
            return cyclic.least_ruin(problem)
        case "NestedCVaR":
            return cyclic.best_nested(problem, goal)
        case "CertaintyEquivalent":
            return cyclic.best_certainty_equivalent(problem, goal)
        case "Entropic":
            return cyclic.best_exponential(problem, goal)
    with suppress(UndecidedError):
        return best_of(goal, all_returns(problem))
    if goal.name == "EVaR" and goal.number == 1:
        return cyclic.best_mean(problem)
    if goal.name == "EVaR" and goal.number > 0:
        return cyclic.best_exponential(problem, goal)
    return best_by_target(problem, goal)


def _of_independent_steps(problem, goal, agent):
    if agent is None or independent.has_one_lottery(problem):
        return independent.best_independent(problem, goal)
    if agent.has_memory:
        raise UndecidedError
    [state] = problem.moves
    schedule = [agent.choose(step, state, agent.first(state)) for step in range(problem.horizon)]
    return independent.scheduled(problem, goal, schedule)


def without_sinks(problem):
    """Under a discount, a state that surely repeats one reward is as good as a terminal one."""
    if problem.horizon or problem.factor == 1:
        return problem
    sinks = {}
    for state, actions in problem.moves.items():
        outcomes = [outcome for lottery in actions.values() for outcome in lottery]
        if len(outcomes) == 1 and outcomes[0][0] == state:
            sinks[state] = outcomes[0][2] / (1 - problem.factor)
    rows = [row for row in problem.rows if row[0] not in sinks]
    return problem.replace(rows=rows + _naming(sinks), final=problem.final | sinks)


def _naming(states):
    """Rows that bring terminal states into a problem, from a state that nothing leads to."""
    return [("unreached", state, state, 1, 0) for state in states]


def _must_be_cut(problem, goal, agent):
    if problem.horizon or problem.factor == 1 or not has_cycle(problem):
        return False
    if goal.name == "Mean":
        return agent is not None and (agent.has_memory or agent.steady_from != 0)
    return goal.name in (*COUNTING, "Entropic", "EVaR")


def cut_short(problem, steps, pick):
    """The problem over a few steps, followed by its least or greatest return, as `pick` says."""
    final = {}
    for state in problem.moves:
        later = problem.reachable([state])
        amounts = [exact(r[4]) / (1 - problem.factor) for r in problem.rows if r[0] in later]
        final[state] = pick(amounts + [problem.final_at(s) for s in later if not problem.moves[s]])
    return problem.replace(horizon=steps, final=final)


def _bracketed(problem, goal, agent):
    """These criteria never fall as the return rises, so two short problems enclose the value."""
    needed = math.ceil(math.log(1e-25) / math.log(problem.factor))
    for steps in (16, 8, 4, 2) if goal.name in RECURSIVE else (6, 4, 3, 2, 1):
        with suppress(UndecidedError):
            low, high = (
                _best(under(cut_short(problem, min(steps, needed), pick), agent), goal)
                for pick in (min, max)
            )
            return Truth(low.value, high.value, max(low.size, high.size))
    raise UndecidedError


def under(problem, agent):
    """The problem with one action whose states are the agent's (state, step, memory)."""
    if agent is None:
        return problem
    most = MOST_NODES if problem.horizon or not has_cycle(problem) else MOST_NODES_ON_CYCLES
    last_step = math.inf if agent.steady_from is None else agent.steady_from
    last_step = problem.horizon or last_step
    nodes = [(state, 0, agent.first(state)) for state in problem.start]
    index, rows = {node: position for position, node in enumerate(nodes)}, []
    for position, (state, step, memory) in enumerate(nodes):
        if len(nodes) > most:
            raise UndecidedError
        if not problem.moves[state] or step == problem.horizon:
            rows += _naming([position])
            continue
        for action, share in agent.choose(step, state, memory).items():
            for after, p, reward in problem.moves[state][action]:
                kept = agent.after(step, state, memory, action, after, reward)
                node = (
                    (after, min(step + 1, last_step), kept)
                    if problem.moves[after]
                    else (after, 0, 0)
                )
                if node not in index:
                    index[node] = len(nodes)
                    nodes.append(node)
                rows.append((position, "go", index[node], share * p, reward))
    return problem.replace(
        rows=rows,
        initial=dict(enumerate(problem.start.values())),
        final={i: problem.final[node[0]] for node, i in index.items() if node[0] in problem.final},
        failure=tuple(i for node, i in index.items() if node[0] in problem.failure),
    )
