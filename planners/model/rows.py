"""Rows (state, action, next_state, probability, reward[, side_reward]), read and written."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from planners.model.budget import ROW_BYTES, require_memory
from planners.model.build import Dynamics, dynamics_from_columns
from planners.model.errors import ModelError
from planners.model.labels import Label, number_labels
from planners.model.numbers import Numbers
from planners.model.table import SIDE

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

    probability = numbers("probability", [row[3] for row in rows])
    reward, signals = numbers("reward", [row[4] for row in rows]), {}
    if max(map(len, rows)) == 6:
        signals[SIDE] = numbers("side reward", [row[5] if len(row) == 6 else 0 for row in rows])
    visits: list[Any] = [None] * (2 * len(rows))
    visits[::2], visits[1::2] = [row[0] for row in rows], [row[2] for row in rows]
    states, visited = number_labels(visits, lambda position: where(position // 2))
    actions, action = number_labels([row[1] for row in rows], where)
    dynamics = dynamics_from_columns(
        states=states,
        actions=actions,
        state=visited[::2],
        action=action,
        next_state=visited[1::2],
        probability=probability,
        reward=reward,
        signals=signals,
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
    if SIDE in dynamics.signals:
        side = dynamics.signals[SIDE][moves.outcome]
        columns.append(side.exact() if exact else side.floats.tolist())
    return list(zip(*columns, strict=True))
