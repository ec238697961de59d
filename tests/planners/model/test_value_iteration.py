"""The shared loop counts sweeps exactly, since seeded results depend on those counts."""

import pytest

from planners.model.value_iteration import value_iteration


@pytest.mark.parametrize("sweeps", [0, 1, 10])
def test_a_sweep_adds_one_term_of_the_geometric_series(sweeps):
    last, has_converged = value_iteration(lambda value: 1 + value / 2, 0.0, sweeps)
    assert (last.number, last.values, has_converged) == (sweeps, 2 - 2 / 2**sweeps, False)


@pytest.mark.parametrize(("sweeps", "expected"), [(3, (3, False)), (4, (4, True)), (9, (4, True))])
def test_convergence_shows_one_sweep_after_the_last_change(sweeps, expected):
    last, has_converged = value_iteration(lambda value: min(value + 1, 3), 0, sweeps)
    assert (last.number, has_converged) == expected


def test_the_first_sweep_that_passes_the_test_is_the_last():
    last, _ = value_iteration(lambda value: 2 * value, 1, 99, until=lambda sweep: sweep.values > 20)
    assert last == (5, 16, 32)
