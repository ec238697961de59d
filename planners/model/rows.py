"""Rows (state, action, next_state, probability, reward[, side_reward]), read and written."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from planners.model.budget import ROW_BYTES, require_memory
from planners.model.build import Dynamics, dynamics_from_columns
from planners.model.errors import ModelError
from planners.model.labels import Label, number_labels
from planners.model.numbers import Numbers

Row = tuple[Any, ...]


def read_rows(rows: Iterable[Sequence[Any]], normalize: bool) -> tuple[Dynamics, Label]:
    """The dynamics that the rows describe, and the first row's state."""
    if isinstance(rows, str | bytes) or not isinstance(rows, Iterable):
        raise ModelError(
            f"rows must be a list of rows, not {type(rows).__name__}. For a file, use from_csv."
        )
    rows = list(rows.itertuples(index=False) if hasattr(rows, "itertuples") else rows)
    if not rows:
        raise ModelError("A model needs at least one row.")
    _check_widths(rows)

    def where(row: int) -> str:
        return f"row {row + 1}"

    def numbers(name: str, column: list[Any]) -> Numbers:
        return Numbers.of(column, lambda row: f"{where(row)}, {name}")

    has_side = max(map(len, rows)) == 6
    sides = [row[5] if len(row) == 6 else 0 for row in rows] if has_side else None
    dynamics = dynamics_from_labels(
        state=[row[0] for row in rows],
        action=[row[1] for row in rows],
        next_state=[row[2] for row in rows],
        probability=numbers("probability", [row[3] for row in rows]),
        reward=numbers("reward", [row[4] for row in rows]),
        side_reward=None if sides is None else numbers("side reward", sides),
        normalize=normalize,
        where=where,
    )
    return dynamics, rows[0][0]


def _check_widths(rows: list[Any]) -> None:
    if set(map(type, rows)) <= {tuple, list} and set(map(len, rows)) <= {5, 6}:
        return
    for number, row in enumerate(rows, start=1):
        is_row = isinstance(row, Sequence | np.ndarray) and not isinstance(row, str | bytes)
        if not is_row or len(row) not in (5, 6):
            raise ModelError(
                f"row {number} is {row!r}. A row is (state, action, next_state, probability, "
                "reward), with an optional sixth side_reward."
            )


def dynamics_from_labels(
    *,
    state: Sequence[Any],
    action: Sequence[Any],
    next_state: Sequence[Any],
    probability: Numbers,
    reward: Numbers,
    side_reward: Numbers | None,
    normalize: bool,
    where: Callable[[int], str],
) -> Dynamics:
    """Build from one entry per row, in labels."""
    visits: list[Any] = [None] * (2 * len(state))
    visits[::2], visits[1::2] = state, next_state
    states, visited = number_labels(visits, lambda position: where(position // 2))
    actions, action_index = number_labels(action, where)
    return dynamics_from_columns(
        states=states,
        actions=actions,
        state=visited[::2],
        action=action_index,
        next_state=visited[1::2],
        probability=probability,
        reward=reward,
        side_reward=side_reward,
        normalize=normalize,
        where=where,
    )


def write_rows(dynamics: Dynamics, exact: bool) -> list[Row]:
    """One row per possible outcome, in order of state and action."""
    table = dynamics.table
    pairs = np.arange(table.pair_count)
    count = table.move_count(pairs)
    require_memory(count * ROW_BYTES, f"Listing {count:,} rows", "Use a smaller model.")
    moves = table.moves(pairs)
    columns: list[list[Any]] = [
        [dynamics.states[state] for state in table.pair_state[moves.owner].tolist()],
        [dynamics.actions[action] for action in table.pair_action[moves.owner].tolist()],
        [dynamics.states[state] for state in moves.state.tolist()],
    ]
    if exact:
        probabilities = dynamics.exact_probabilities()
        columns.append([probabilities[outcome] for outcome in moves.outcome.tolist()])
        if table.scale:
            columns.append(Numbers(moves.reward).exact(table.scale))
        else:
            sure = dynamics.sure_rewards[moves.owner].exact()
            further = dynamics.further_rewards[moves.outcome].exact()
            columns.append([a + b for a, b in zip(sure, further, strict=True)])
    else:
        columns += [moves.probability.tolist(), moves.reward.tolist()]
    if dynamics.side_rewards is not None:
        side = dynamics.side_rewards[moves.outcome]
        columns.append(side.exact() if exact else side.floats.tolist())
    return list(zip(*columns, strict=True))
