"""Policy iteration over rational functions of the discount x.

The values of a policy are sum(x**k P**k) r. Times det(I - x P), which is the characteristic
polynomial of P reversed, that series ends after as many terms as there are states.
"""

import math

from flint import fmpz, fmpz_mat, fmpz_poly, nmod_mat, nmod_poly

from planners.blackwell.basis import Basis, Sign
from planners.blackwell.counting import descartes

_DISCOUNT = fmpz_poly([0, 1])


class PolicyIteration(Basis):
    counter = staticmethod(descartes)

    def switch(self, better: list[int], sign: Sign) -> None:
        for pair in better:
            self.pairs[self.model.pair_state[pair]] = pair
        self.evaluate()

    def evaluate(self) -> None:
        size = len(self.pairs)
        weights, totals = fmpz_mat(size, size), []
        for state, pair in enumerate(self.pairs):
            lottery = self.model.lottery(pair)
            totals.append(lottery.total)
            for target, weight in lottery.weights.items():
                weights[state, target] = weight
        self.denominator = _determinant(weights, totals)
        self.tick()
        sources = [self.model.payoffs[pair] * self.denominator for pair in self.pairs]
        self.numerators = _series(weights, totals, sources)
        self.advantages = self._advantages()
        self.tick()

    def _advantages(self) -> list[fmpz_poly]:
        model, values = self.model, self.numerators
        ahead = [
            _DISCOUNT * sum(values[state] * weight for state, weight in lottery.weights.items())
            for lottery in model.lotteries
        ]
        return [
            payoff * self.denominator + ahead[index] - values[state] * model.lotteries[index].total
            for payoff, state, index in zip(
                model.payoffs, model.pair_state, model.pair_lottery, strict=True
            )
        ]


def _determinant(weights: fmpz_mat, totals: list[int]) -> fmpz_poly:
    """det(diag(totals) - x weights), from the characteristic polynomial modulo several primes.

    Over the rationals FLINT would put all rows over one denominator, which for probabilities
    given as floats is as long as all the rows' own together.
    """
    size, product = len(totals), math.prod(totals)
    largest = product << size  # Bounds each coefficient, as no eigenvalue is larger than 1.
    known, modulus, prime = fmpz_poly(), 1, 2**62 + 1
    while modulus <= 2 * largest:
        prime -= 2
        if not fmpz(prime).is_prime() or product % prime == 0:
            continue
        shares = nmod_mat(size, size, prime)
        for state, total in enumerate(totals):
            shares[state, state] = pow(total, -1, prime)
        residue = (shares * nmod_mat(weights, prime)).charpoly() * (product % prime)
        step = (residue - nmod_poly(known, prime)) * pow(modulus, -1, prime)
        known += fmpz_poly(list(map(int, step.coeffs()))) * modulus
        modulus *= prime
    return fmpz_poly([c - modulus if c > largest else c for c in reversed(known.coeffs())])


def _series(weights: fmpz_mat, totals: list[int], sources: list[fmpz_poly]) -> list[fmpz_poly]:
    """The polynomials v with (diag(totals) - x weights) v = sources, one power at a time."""
    size = len(totals)
    terms = [[0] * size]
    for power in range(size + 1):
        carried = (weights * fmpz_mat(size, 1, terms[-1])).entries()
        rows = zip(sources, carried, totals, strict=True)
        terms.append([(source[power] + carry) // total for source, carry, total in rows])
    return [fmpz_poly(list(coefficients)) for coefficients in zip(*terms[1:], strict=True)]
