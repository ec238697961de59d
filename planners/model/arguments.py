"""Checks on the arguments that the public functions share."""

from typing import Any

from planners.model.mdp import MDP
from planners.model.numbers import named_fraction, to_float


def checked_model(model: Any) -> MDP:
    if not isinstance(model, MDP):
        hint = "riskenvs.model_of(env)" if hasattr(model, "step") else "MDP.from_rows(rows)"
        if isinstance(model, str):
            hint = "riskenvs.model_of(name) for a task or an id, or MDP.from_csv(path) for a file"
        raise ValueError(f"model must be an MDP, not a {type(model).__name__}. Use {hint}.")
    return model


def checked_tolerance(tolerance: Any) -> float | None:
    if tolerance is None:
        return None
    width = to_float(named_fraction("tolerance", tolerance))
    if width < 0:
        raise ValueError(f"tolerance must be at least 0, not {tolerance}.")
    return width
