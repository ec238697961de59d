"""A strategy's walk in a solvency game as a finite model, plain or tilted towards ruin.

Let every action that is played from wealth T on have a Perron root of at most x, and let
h(w) = min(1, x**(w - T + 1)). Then E h(w + payoff) <= h(w), so ruin from w has a chance of at most
h(w). The tilted walk takes a payoff with a probability in proportion to p(payoff) h(w + payoff),
which away from ruin is Siegmund's exponential tilting. A path to ruin is then

    h(start) * product over its steps of E h(w + payoff) / h(w)

times as likely in the game as in the tilted walk. No factor exceeds 1, so the weights are bounded.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from planners import MDP, SolvencyGame, SolvencyStrategy
from planners.internal import (
    ROW_BYTES,
    Floats,
    Ints,
    Numbers,
    dynamics_from_columns,
    index_of,
    require_memory,
)

# The walk is stopped where ruin has become this much less likely than its bound at the start.
_NEGLIGIBLE_SHARE = 1e-9
# Where no wealth is safe, it is stopped this far up, or after ten of the largest gains.
_UNSAFE_MARGIN = 1000
_RUINED = -1


@dataclass(frozen=True)
class Tilt:
    """h(w) = exp(-decay * max(w - above, 0))."""

    decay: float
    above: int

    def log_bound(self, wealth: Any) -> Any:
        return -self.decay * np.maximum(wealth - self.above, 0)


class GameChain:
    """From `ceiling` on, the walk is stopped, and ruin has a chance of at most `ruin_beyond`."""

    def __init__(self, game: SolvencyGame, strategy: SolvencyStrategy, wealth: int) -> None:
        self.wealth, self._labels, self._gambles = wealth, game.actions, game._gambles
        roots = np.array(list(game.perron_roots.values()))
        with np.errstate(divide="ignore"):
            self._decays = np.abs(np.log(roots))
        index, floors = {label: a for a, label in enumerate(game.actions)}, np.array(game._floors)

        def action(label: Any) -> int:
            return _RUINED if label is None else index_of(index, label, "action", "strategy")

        # A strategy without a pure tail is an optimum, and so no worse than the safest action.
        has_tail = strategy.tail_start is not None
        tail = action(strategy.tail_action) if has_tail else int(np.argmin(roots))
        start = max(strategy.tail_start or 1, int(floors[tail]) + 1)
        self.ceiling, self.ruin_beyond = self._stop(tail, start)
        self.is_safe_beyond = bool(roots[tail] == 0)
        require_memory(
            ROW_BYTES * float(self.ceiling) * max(map(len, self._gambles)),
            f"Playing this game up to wealth {self.ceiling:,}",
            "Start lower, or count wealth in larger units.",
        )
        asked = start if has_tail else self.ceiling
        actions = np.full(self.ceiling, tail)
        actions[:asked] = [action(strategy.action_at(held)) for held in range(asked)]
        self.actions: Ints = np.where(np.arange(self.ceiling) > floors[actions], actions, _RUINED)

    def best_tilt(self) -> Tilt:
        """The tilt with the least bound at the start."""
        decays = np.where(self.actions == _RUINED, 0.0, self._decays[self.actions])
        from_here_on = np.minimum.accumulate(decays[::-1])[::-1][: self.wealth + 1]
        from_here_on[np.isinf(from_here_on)] = 0
        first = int(np.argmax(from_here_on * (self.wealth + 1 - np.arange(len(from_here_on)))))
        return Tilt(float(from_here_on[first]), first - 1)

    def model(self, tilt: Tilt | None = None) -> MDP:
        """States are wealths. Ruin pays -1, or under a tilt each step pays its factor's log."""
        columns = [self._rows(a, tilt) for a in range(len(self._labels))]
        held, action, after, chance, reward = map(np.concatenate, zip(*columns, strict=True))
        # A model needs a row, even if ruin is everywhere. This state is never reached.
        spare = max(int(after.max(initial=0)), self.ceiling, self.wealth) + 1
        dynamics = dynamics_from_columns(
            states=range(spare + 1),
            actions=list(self._labels),
            state=np.append(held, spare),
            action=np.append(action, 0),
            next_state=np.append(after, 0),
            probability=Numbers(np.append(chance, 1.0)),
            reward=Numbers(np.append(reward, 0.0)),
            where=lambda _: "actions",
        )
        failure = np.flatnonzero(self.actions == _RUINED).tolist()
        final = None if tilt else dict.fromkeys(failure, -1)
        return MDP._from_dynamics(dynamics, initial=self.wealth, failure=failure, final=final)

    def policy(self, model: MDP) -> Ints:
        actions = np.zeros(len(model.states), dtype=np.int64)
        actions[: self.ceiling] = np.maximum(self.actions, 0)
        return actions

    def _stop(self, tail: int, start: int) -> tuple[int, float]:
        decay, highest = float(self._decays[tail]), max(self.wealth, start)
        if decay == math.inf:
            return start, 0.0
        if decay == 0:
            return highest + max(_UNSAFE_MARGIN, 10 * max(self._gambles[tail])), 1.0
        ceiling = highest + math.ceil(-math.log(_NEGLIGIBLE_SHARE) / decay)
        return ceiling, math.exp(-decay * (ceiling - start + 1))

    def _rows(self, action: int, tilt: Tilt | None) -> tuple[Ints, Ints, Ints, Floats, Floats]:
        from scipy.special import logsumexp

        gamble, held = self._gambles[action], np.flatnonzero(self.actions == action)[:, None]
        after = np.maximum(held + np.array(list(gamble)), 0)
        chance, reward = np.array([float(p) for p in gamble.values()]), np.zeros(1)
        if tilt and len(held):
            logs = np.log(chance) + tilt.log_bound(after) - tilt.log_bound(held)
            reward = logsumexp(logs, axis=1, keepdims=True)
            chance = np.exp(np.maximum(logs - reward, -700))
        columns: Any = np.broadcast_arrays(held, action, after, chance, reward)
        return tuple(column.ravel() for column in columns)
