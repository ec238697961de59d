"""A level of 16 digits may be a return that was rounded, or may mean just those digits."""

from fractions import Fraction

import pytest

from planners import MDP, Threshold, ToleranceWarning, evaluate, solve, threshold_curves


def coin_flips(discount, horizon):
    rows = [(0, "flip", 0, 0.5, 1), (0, "flip", 0, 0.5, 3)]
    return MDP.from_rows(rows, discount=discount, horizon=horizon)


@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize(("discount", "horizon"), [("0.95", 9), ("0.99", 10), ("0.97", 11)])
def test_a_rounded_return_is_never_silently_counted_on_one_side(discount, horizon, strict):
    model = coin_flips(Fraction(discount), horizon)
    highest = 3 * sum(Fraction(discount) ** step for step in range(horizon))
    as_tie = 0 if strict else 0.5**horizon
    rounded, exact = Threshold(float(highest), strict), Threshold(highest, strict)
    for found in (
        solve(model, rounded, tolerance=1),
        evaluate(model, {0: "flip"}, rounded, tolerance=1),
    ):
        assert found.lower <= as_tie <= found.upper
    found = solve(model, exact)
    assert found.lower == found.upper == as_tie


def test_an_unclear_tie_is_explained():
    reward = Fraction(1234567, 7654321)
    with pytest.warns(ToleranceWarning, match="Fraction"):
        solve(MDP.from_rows([(0, "go", 1, 1, reward)]), Threshold(float(reward), strict=False))


def test_a_long_level_between_returns_is_exact():
    found = solve(coin_flips(1, 2), Threshold(2**0.5 + 1))
    assert found.lower == found.upper == 0.75


def test_curves_read_a_fraction_as_itself():
    curves = threshold_curves(MDP.from_rows([(0, "go", 1, 1, Fraction(1, 3))]))
    assert curves.probability(0, Fraction("0.3333333333333333")) == 1
    assert curves.probability(0, 1 / 3) == 0
