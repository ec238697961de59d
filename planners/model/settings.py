"""Everything about a model besides its rows: where it starts, and how it ends and counts."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from planners.model.arrays import Floats
from planners.model.build import SUM_TOLERANCE
from planners.model.errors import ModelError
from planners.model.indexed import IndexedMDP
from planners.model.labels import Label, index_of
from planners.model.lattice import find_scale, snap
from planners.model.masked import zero_filled
from planners.model.numbers import Number, Numbers, named_fraction, to_float, whole_number
from planners.model.stored import stored
from planners.model.table import Table

LONGEST_HORIZON = 10**9
SETTING_NAMES = ("initial", "horizon", "discount", "final", "side_final", "failure")

# {state: number}, or a number for each state in order of index.
ByState = Mapping[Any, Number] | Sequence[Number] | np.ndarray


@stored
@dataclass(frozen=True, kw_only=True)
class Settings:
    """Checked and exact. States are indices."""

    initial: dict[int, Fraction]
    horizon: int | None
    discount: Fraction
    final: dict[int, Fraction]
    side_final: dict[int, Fraction]
    failure: frozenset[int]

    def process(self, table: Table) -> IndexedMDP:
        def spread(values: dict[int, Fraction]) -> Floats:
            array = np.zeros(table.state_count)
            array[list(values)] = [to_float(value) for value in values.values()]
            return array

        finals = Numbers.of(list(self.final.values()), lambda _: "final")
        largest = Numbers(np.abs(np.concatenate(table.reward_range)).max(keepdims=True, initial=0))
        scale = table.scale and find_scale([finals, largest], table.scale)
        failure = np.zeros(table.state_count, dtype=bool)
        failure[list(self.failure)] = True
        return IndexedMDP(
            table=table,
            horizon=self.horizon,
            exact_discount=self.discount,
            start=spread(self.initial),
            final=snap(spread(self.final), scale),
            side_final=spread(self.side_final),
            failure=failure,
            scale=scale,
            given_start=self.initial,
            given_final=self.final,
        )


def read_setting(name: str, value: Any, index: dict[Label, int]) -> Any:
    """One field of `Settings`, from what a user wrote in labels."""
    match name:
        case "initial":
            return _read_initial(value, index)
        case "horizon":
            return _read_horizon(value)
        case "discount":
            return _read_discount(value)
        case "failure":
            return _read_failure(value, index)
        case _:
            amounts = _read_amounts(name, {} if value is None else value, index)
            return {state: amount for state, amount in amounts.items() if amount}


def _read_amounts(name: str, given: Any, index: dict[Label, int]) -> dict[int, Fraction]:
    # A list of final rewards could be meant as a list of final states, like `failure`.
    if _is_vector(given) and (name == "initial" or not isinstance(given, list | tuple)):
        return _read_vector(name, given, index)
    if not hasattr(given, "items"):
        raise ModelError(
            f"{name} must be a dict {{state: number}} or an array with a number for each state, "
            f"not {given!r}."
        )
    amounts = {
        index_of(index, label, "state", name, ModelError): named_fraction(
            f"{name} of state {label!r}", amount, ModelError
        )
        for label, amount in given.items()
    }
    return dict(sorted(amounts.items()))


def _is_vector(given: Any) -> bool:
    """A pandas Series has labels of its own, so it is read as a dict."""
    is_array = getattr(given, "ndim", 0) > 0 and not hasattr(given, "items")
    return is_array or isinstance(given, list | tuple)


def _read_vector(name: str, given: Any, index: dict[Label, int]) -> dict[int, Fraction]:
    """A masked entry is a state that is left out."""
    vector = zero_filled(given.toarray() if hasattr(given, "toarray") else given)
    if not isinstance(vector, list | tuple):
        vector = np.asarray(vector)
    shape = getattr(vector, "shape", (len(vector),))
    if shape != (len(index),):
        raise ModelError(
            f"{name} has the shape {shape}, and a vector needs one number for each of the "
            f"{len(index)} states. To name states, pass a dict {{state: number}}."
        )
    amounts = Numbers.of(vector, lambda state: f"{name}[{state}]").exact()
    return {state: amount for state, amount in enumerate(amounts) if amount}


def _is_one_state(given: Any, index: dict[Label, int]) -> bool:
    """Where states are tuples, a tuple is a state, and a list that spells one is in doubt."""
    if not _is_vector(given):
        return not isinstance(given, Mapping) and not hasattr(given, "to_dict")
    tuples = [label for label in index if isinstance(label, tuple)]
    if tuples and isinstance(given, list | np.ndarray):
        parts = given.tolist() if isinstance(given, np.ndarray) else given
        if all(isinstance(part, Hashable) for part in parts) and tuple(parts) in tuples:
            raise ModelError(
                f"initial: {parts} may be a state or a vector of probabilities. Pass the state "
                "as a tuple, or the probabilities as a dict {state: probability}."
            )
    return isinstance(given, tuple) and bool(tuples)


def _read_initial(given: Any, index: dict[Label, int]) -> dict[int, Fraction]:
    if _is_one_state(given, index):
        return {index_of(index, given, "state", "initial", ModelError): Fraction(1)}
    weights = _read_amounts("initial", given, index)
    total = sum(weights.values(), Fraction(0))
    if any(weight < 0 for weight in weights.values()):
        raise ModelError("initial has a negative probability. Use ones from 0 to 1.")
    if abs(total - 1) > SUM_TOLERANCE:
        raise ModelError(f"The probabilities in initial sum to {float(total):.10g}. Make that 1.")
    return {state: weight / total for state, weight in weights.items() if weight}


def _read_horizon(given: Any) -> int | None:
    if given is None:
        return None
    try:
        horizon = whole_number("horizon", given, 1, ModelError)
    except ModelError as error:
        raise ModelError(f"{error} For no horizon, pass None.") from None
    if horizon > LONGEST_HORIZON:
        raise ModelError(
            f"horizon is {horizon:.3g}, and the limit is {LONGEST_HORIZON:.0e}. "
            "Shorten it, or pass None for no horizon."
        )
    return horizon


def _read_discount(given: Any) -> Fraction:
    discount = named_fraction("discount", given, ModelError)
    if not 0 <= discount <= 1:
        raise ModelError(f"discount must be from 0 to 1, not {given}.")
    if discount < 1 and float(discount) == 1:
        raise ModelError("discount is too close to 1 for floats to tell them apart. Use 1.")
    return discount


def _read_failure(given: Any, index: dict[Label, int]) -> frozenset[int]:
    if given is None:
        given = []
    is_one_label = isinstance(given, str) or not isinstance(given, Iterable)
    if isinstance(given, tuple) and given in index:
        is_one_label = not all(part in index for part in given)
    labels = [given] if is_one_label else given
    return frozenset(index_of(index, label, "state", "failure", ModelError) for label in labels)
