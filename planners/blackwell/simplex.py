"""The simplex method over rational functions, of Hordijk, Dekker and Kallenberg (1985).

With x the discount, the program is: maximise sum(r[a] y[a]) over the pairs a, subject to y >= 0
and, in each state j, sum((1 if a is in j else 0) - x p[a, j]) y[a] = 1. This is their (3.2.2)
with each column divided by 1 + rho = 1 / x, which changes no sign.

A feasible basis is a policy, and each of its y is at least 1. So no pivot is degenerate, the
objective always rises, and no basis comes back. For the same reason the ratio test always picks
the row of the entering pair's own state, and the right-hand side need not be kept.
"""

from flint import fmpz_poly

from planners.blackwell.basis import Basis, Sign
from planners.blackwell.counting import sturm


class Tableau(Basis):
    """Columns of numerators over one denominator: a column per pair, then an artificial one per
    state. Each has a row per state, and last its reduced cost."""

    counter = staticmethod(sturm)

    def evaluate(self) -> None:
        size, zero = len(self.pairs), fmpz_poly()
        self.denominator = fmpz_poly([1])
        self._columns = []
        for pair, payoff in enumerate(self.model.payoffs):
            lottery = self.model.lottery(pair)
            column = [fmpz_poly([0, -lottery.weights.get(state, 0)]) for state in range(size)]
            column[self.model.pair_state[pair]] += lottery.total
            self._columns.append([*column, payoff])
        for state in range(size):
            self._columns.append([zero + int(row == state) for row in range(size + 1)])
        for pair in self.pairs:
            self._pivot(pair)
        self._read_costs()

    def switch(self, better: list[int], sign: Sign) -> None:
        self._pivot(self.best_of(better, sign))
        self._read_costs()

    def _pivot(self, pair: int) -> None:
        """Lemma 3.2.1 (iv): the pivot is the next denominator, and every division is exact."""
        row, entering, previous = self.model.pair_state[pair], self._columns[pair], self.denominator
        pivot = entering[row]
        for index, column in enumerate(self._columns):
            kept = column[row]
            updated = [
                (entry * pivot - kept * other) // previous
                for entry, other in zip(column, entering, strict=True)
            ]
            updated[row] = kept
            self._columns[index] = updated
        self.pairs[row], self.denominator = pair, pivot
        self.tick()

    def _read_costs(self) -> None:
        costs, count = [column[-1] for column in self._columns], len(self.model.payoffs)
        self.advantages, self.numerators = costs[:count], [-cost for cost in costs[count:]]
