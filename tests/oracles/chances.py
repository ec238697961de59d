"""P(return still to come > level) from each state, and after each first action, in fractions."""

from fractions import Fraction
from functools import cache

from tests.oracles.problem import exact
from tests.oracles.targets import best_threshold


class Chances:
    """The best chances, or those of `rule(state, step)`, which gives {action: probability}.

    Without a horizon the rule must not depend on the step, and a problem with cycles must be
    undiscounted, with rewards of one sign.
    """

    def __init__(self, problem, *, strict=True, rule=None, has_cycles=False):
        self.problem, self.strict, self.rule = problem, strict, rule
        self.at, self.returns = cache(self._at), cache(self._returns)
        if has_cycles:
            played = problem if rule is None else _folded(problem, rule)
            best = {s: best_threshold(played.starting_in(s), strict) for s in problem.states}
            self.at = cache(lambda state, level, step=0: best[state](level))

    def after(self, action, state, level, step=0):
        later = 0 if self.problem.horizon is None else step + 1
        return sum(
            p * self.at(target, (level - reward) / self.problem.factor, later)
            for target, p, reward in self.problem.moves[state][action]
        )

    def best_actions(self, state, level, step=0):
        if self.problem.ends_at(state, step):
            return set()
        chances = {a: self.after(a, state, level, step) for a in self.problem.moves[state]}
        return {action for action, chance in chances.items() if chance == max(chances.values())}

    def _at(self, state, level, step=0):
        if self.problem.ends_at(state, step):
            surplus = self.problem.final_at(state) - level
            return Fraction(surplus > 0 or (surplus == 0 and not self.strict))
        chances = {a: self.after(a, state, level, step) for a in self.problem.moves[state]}
        if self.rule is None:
            return max(chances.values())
        return sum(exact(share) * chances[a] for a, share in self.rule(state, step).items())

    def _returns(self, state, step=0):
        """Every return that some play gives, where there is a horizon or no cycle."""
        if self.problem.ends_at(state, step):
            return {self.problem.final_at(state)}
        return {
            reward + self.problem.factor * rest
            for outcomes in self.problem.moves[state].values()
            for target, _, reward in outcomes
            for rest in self.returns(target, step + 1)
        }


def _folded(problem, rule):
    """The problem whose only action in each state is the rule's mixture."""
    rows = [
        (state, "play", target, exact(rule(state, 0).get(action, 0)) * exact(p), reward)
        for state, action, target, p, reward in problem.rows
    ]
    return problem.replace(rows=rows)
