"""Refuse a model on which exact arithmetic would take hours, or more memory than there is."""

from planners.blackwell.integers import IntegerModel
from planners.model.budget import DEFAULT_WORK, LONG_WORK, PYTHON_OPERATION, require_memory
from planners.model.errors import TooLargeError
from planners.model.mdp import MDP

_ADVICE = "Use solve(model, Average()), which works in floats, or Mean() at one discount."


def small_integer_model(model: MDP, method: str) -> IntegerModel:
    """The model in whole numbers. Its shape is checked first, as converting it takes time."""
    _require_small(model, method, bits=len(model.table.acting))
    whole = IntegerModel.of(model)
    bits = max(payoff.height_bits() for payoff in whole.payoffs) + sum(
        max(whole.lottery(pair).total for pair in options).bit_length() for options in whole.options
    )
    _require_small(model, method, bits)
    return whole


def _require_small(model: MDP, method: str, bits: int) -> None:
    """`bits` is the length of a coefficient of a policy's polynomials."""
    table = model.table
    states, pairs, words = len(table.acting), table.pair_count, 1 + bits / 64
    kept = {"policy_iteration": 3 * (pairs + states), "simplex": (pairs + states) * (states + 1)}
    # The products of machine words that reach the first policy. Each costs two multiplications.
    products = {
        "policy_iteration": (states**2 + 30 * table.size) * states * words,
        "simplex": 100 * kept["simplex"] * states**2 * words,
    }
    subject = f"Exact arithmetic on {states:,} states and {pairs:,} (state, action) pairs"
    converts = 50 * PYTHON_OPERATION * table.size <= DEFAULT_WORK
    fits = {name: converts and 2 * count <= LONG_WORK for name, count in products.items()}
    if not fits[method]:
        other = "Leave the method out, for a faster one. " * fits["policy_iteration"]
        raise TooLargeError(f"{subject} would take far too long. {other}{_ADVICE}")
    require_memory(kept[method] * (states + 2) * (8 * words + 32), subject, _ADVICE)
