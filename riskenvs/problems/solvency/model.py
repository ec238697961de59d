"""A solvency game (Berger, Kapur, Schulman and Vazirani), cut off at a safe wealth."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from planners import MDP
from planners.internal import (
    ROW_BYTES,
    Gamble,
    Label,
    Number,
    Numbers,
    dynamics_from_columns,
    perron_root,
    read_gambles,
    require_memory,
    whole_number,
)
from riskenvs.envs.arguments import flag

ACTIONS = {
    "small": {-2: 0.3, 1: 0.7},
    "medium": {-4: 0.35, 9: 0.65},
    "large": {-9: 0.15, 10: 0.85},
}
NEGLIGIBLE_RUIN = 1e-9


def solvency(
    *,
    actions: Mapping[Any, Mapping[int, Number]] = ACTIONS,
    wealth: int = 5,
    safe_wealth: int | None = None,
    allow_ruinous: bool = True,
) -> MDP:
    """Pick a gamble each round, until ruin at wealth 0 or safety at `safe_wealth`."""
    gambles, wealth = read_gambles(actions), whole_number("wealth", wealth, 1)
    # A gamble is allowed above its floor.
    bans = not flag("allow_ruinous", allow_ruinous)
    floors = [max(-min(gamble), 0) if bans else 0 for gamble in gambles.values()]
    stuck = min(floors)
    if safe_wealth is None:
        safe = max(stuck + _safe_margin(gambles), wealth + 1, stuck + 2)
    else:
        safe = whole_number("safe_wealth", safe_wealth, max(wealth + 1, stuck + 2))

    bets = [
        (action, min(floor, safe), max(-safe, min(payoff, safe)), chance)
        for action, (floor, gamble) in enumerate(zip(floors, gambles.values(), strict=True))
        for payoff, chance in gamble.items()
    ]
    require_memory(
        ROW_BYTES * float(safe) * len(bets),
        f"A game with safe_wealth={safe:.6g}",
        "Pass a lower safe_wealth, or count wealth in larger units.",
    )
    action, floor, payoff = np.array([bet[:3] for bet in bets]).T
    held, bet = np.nonzero(np.arange(safe)[:, None] > floor)
    after = np.clip(held + payoff[bet], 0, safe)
    dynamics = dynamics_from_columns(
        states=range(safe + 1),
        actions=list(gambles),
        state=held,
        action=action[bet],
        next_state=after,
        probability=Numbers.of([bet[3] for bet in bets], str)[bet],
        reward=Numbers(np.where(after == 0, -1.0, 0.0)),
        where=lambda _: "actions",
    )
    return MDP._from_dynamics(
        dynamics,
        initial=wealth,
        failure=range(stuck + 1),
        final=dict.fromkeys(range(1, stuck + 1), -1),
    )


def _safe_margin(gambles: dict[Label, Gamble]) -> int:
    """The least w with (largest Perron root)**w negligible, which bounds every strategy's ruin."""
    roots = {name: perron_root(gamble, round_up=True) for name, gamble in gambles.items()}
    name = max(roots, key=roots.__getitem__)
    if roots[name] == 1:
        raise ValueError(
            f"Action {name!r} can lose, and gains little or nothing on average, so no wealth is "
            "safe from every strategy. Pass safe_wealth, the wealth at which an episode ends."
        )
    return math.floor(math.log(NEGLIGIBLE_RUIN) / math.log(roots[name])) + 1 if roots[name] else 1
