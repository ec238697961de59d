"""`score`: how far an agent is from the true optimum."""

import math
import warnings
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

import planners
from planners.core.plan import smallest_size
from planners.model.arrays import starts_of
from planners.model.budget import refuses_if_out_of_memory
from planners.model.criteria import Average, Blackwell, Criterion, checked_criterion
from planners.model.errors import ToleranceWarning, TooLargeError, warn
from planners.model.mdp import MDP
from planners.model.numbers import whole_number
from planners.model.policy import Policy, Seed
from planners.model.policy_forms import as_policy
from planners.model.results import Value
from planners.model.table_policy import MixedPolicy
from riskenvs.benchmark.scoring.askers import Asker, asker_for
from riskenvs.benchmark.scoring.policies import AgentPolicy, LivePolicy, TooManyObservationsError
from riskenvs.benchmark.scoring.view import View, view_of
from riskenvs.montecarlo import estimate
from riskenvs.montecarlo.estimators import NESTED

_ROUNDING = 1e-11
_MOST_COMPARED = 3000  # States.
# By model and criterion: the optimum, and the value of uniform play.
_REFERENCES: WeakKeyDictionary[MDP, dict[Criterion, tuple[Value, float]]] = WeakKeyDictionary()


@dataclass(frozen=True, kw_only=True, eq=False)
class Score:
    """An agent's `value`, and its `regret`: how much worse that is than the `optimum`.

    `normalized` is 1 at the optimum and 0 for uniform play. Where `exact`, `lower` and `upper` are
    proved and equal. Otherwise they are proved bounds, or a 99% interval from rollouts if the
    agent could not be followed. `policy` is the agent as a Policy.

    >>> import gymnasium, planners, riskenvs
    >>> env = gymnasium.make("riskenvs/Inventory-v0")
    >>> best = planners.solve(riskenvs.model_of(env), planners.CVaR(0.1)).policy
    >>> result = riskenvs.score(env, best, planners.CVaR(0.1))
    >>> result.regret, result.normalized, result.exact
    (0.0, 1.0, True)
    """

    value: float
    lower: float
    upper: float
    optimum: float
    regret: float
    normalized: float
    exact: bool
    policy: Policy


@refuses_if_out_of_memory
def score(
    env: Any,
    agent: Any,
    criterion: Criterion,
    *,
    deterministic: bool = True,
    batched: bool = False,
    episodes: int = 100_000,
    seed: Seed = None,
) -> Score:
    """Ask the agent for its action at every observation that it can reach, and evaluate that.

    An agent is a policy, a Q-table, anything with stable-baselines3's `predict`, or a function of
    an observation (of a batch, if `batched`) that gives an action or the actions' probabilities.
    `deterministic=False` scores the probabilities behind `predict`. What cannot be followed
    exactly is estimated from `episodes` rollouts.

    >>> import gymnasium, planners, riskenvs
    >>> env = gymnasium.make("riskenvs/Inventory-v0")
    >>> riskenvs.score(env, lambda observation: 0, planners.CVaR(0.1)).value  # never order
    0.0
    """
    criterion, episodes = checked_criterion(criterion), whole_number("episodes", episodes, 1)
    view = _as_trained(view_of(env), agent)
    model = view.model
    asker = asker_for(agent, view.space, len(model.actions), deterministic, batched)
    _warn_of_gamma(view, agent)
    if asker is not None and isinstance(criterion, Average | Blackwell):
        _require_timeless(view)
    found: Any
    if asker is None:
        policy = as_policy(model, agent)
        found = planners.evaluate(model, policy, criterion)
    elif _can_be_followed(view, asker):
        policy = AgentPolicy(view, asker)
        found = _exact_value(model, policy, criterion, asker) or _estimate(
            model, policy, criterion, episodes, seed
        )
    else:
        policy = LivePolicy(view, asker)
        found = _estimate(policy.env, policy, criterion, episodes, seed)

    best, uniform = _references(model, criterion)
    sign = -1 if criterion.is_minimised else 1
    regret, span = sign * (best.value - found.value), sign * (best.value - uniform)
    # Uniform play may meet a huge penalty, which says nothing of the rounding in these two values.
    size = min(smallest_size(model.process, criterion), abs(span))
    sizes = (abs(own) for own in (best.value, found.value, size) if math.isfinite(own))
    noise = _ROUNDING * max(sizes, default=0)
    is_level = found.lower <= best.upper + noise and best.lower - noise <= found.upper
    if abs(regret) <= noise or found.value == best.value or (regret < 0 and is_level):
        regret = 0.0
    return Score(
        value=found.value,
        lower=found.lower,
        upper=found.upper,
        optimum=best.value,
        regret=regret,
        normalized=1 - regret / span if span > noise else math.nan if regret else 1.0,
        exact=isinstance(found, Value) and found.lower == found.upper,
        policy=policy,
    )


def _require_timeless(view: View) -> None:
    """The long run has no horizon and no discount, so observations of them would be wrong."""
    if view.sees_step:
        cause = "the time left" if view.model.horizon is not None else "a discounted return"
        raise ValueError(
            f"The long-run average ignores the horizon and the discount, but this agent observes "
            f"{cause}. Make the environment with horizon=None and without observe_return."
        )


def _estimate(problem: Any, policy: Policy, criterion: Criterion, episodes: int, seed: Seed) -> Any:
    if isinstance(criterion, NESTED):
        raise ValueError(
            f"{criterion!r} needs the agent's action at every observation, and this agent has a "
            "memory or can reach too many. Train it without observe_return, recurrence or "
            "wrappers that remember, or score a criterion of the return, such as CVaR."
        )
    return estimate(problem, policy, criterion, episodes=episodes, seed=seed)


def _as_trained(view: View, agent: Any) -> View:
    """The view, with the wrappers of the agent's own environment if it was given none."""
    trained_in = agent.get_env() if hasattr(agent, "get_env") and view.is_plain else None
    if trained_in is not None and not (own := view_of(trained_in)).is_plain:
        if own.core.observation_space != view.space or not _is_same(own.model, view.model):
            raise ValueError(
                "The agent was trained behind observation wrappers, on another problem. "
                "Put the same wrappers around this environment."
            )
        view = own
    elif trained_in is None and view.is_plain and _was_normalised(view, agent):
        raise ValueError(
            "The agent was trained behind VecNormalize. Score it behind the saved one: "
            "VecNormalize.load(path, venv), or --statistics on the command line."
        )
    wanted = getattr(agent, "observation_space", None)
    if wanted is not None and (wanted.shape, getattr(wanted, "n", 0)) != (
        view.space.shape,
        getattr(view.space, "n", 0),
    ):
        raise ValueError(
            f"The agent observes {wanted}, and this environment shows {view.space}. Make it with "
            "the options and wrappers that the agent was trained with."
        )
    return view


def _was_normalised(view: View, agent: Any) -> bool:
    """A saved model keeps its last observation, and behind VecNormalize the raw one too."""
    raw, last = (getattr(agent, name, ()) for name in ("_last_original_obs", "_last_obs"))
    if not isinstance(raw, np.ndarray) or np.array_equal(raw, last):
        return False
    if not hasattr(agent, "replay_buffer"):
        return True
    # An off-policy model always keeps a raw one, so see whether the last is a real state's.
    states = np.arange(min(len(view.model.states), _MOST_COMPARED))
    real = view.observe(states, 0, np.zeros(len(states)))
    if real.ndim != 2 or real.shape[1:] != raw.shape[1:]:
        return False
    varies = np.ptp(real, axis=0) > 0
    is_raw, is_last = (
        (real == np.asarray(own)[0])[:, varies].all(axis=1).any() for own in (raw, last)
    )
    return bool(is_raw and not is_last)


def _is_same(one: MDP, other: MDP) -> bool:
    arrays = (
        "pair_start",
        "pair_action",
        "pair_reward",
        "pair_lottery",
        "outcome_state",
        "outcome_probability",
        "outcome_reward",
    )
    return one.settings == other.settings and all(
        np.array_equal(getattr(one.table, name), getattr(other.table, name)) for name in arrays
    )


def _warn_of_gamma(view: View, agent: Any) -> None:
    own, wanted = getattr(agent, "gamma", None), getattr(view.core, "gamma", view.model.discount)
    if isinstance(own, int | float) and not math.isclose(own, wanted, rel_tol=1e-7):
        message = (
            f"The agent's gamma is {own:g}, and the environment's is {wanted:g}, so it was trained "
            "for another return than the one scored. Train with gamma=env.unwrapped.gamma."
        )
        warn(UserWarning(message))


def _can_be_followed(view: View, asker: Asker) -> bool:
    if not view.can_be_followed():
        return False
    states = np.flatnonzero((view.model.process.start > 0) & ~view.model.table.terminal)[:1]
    return len(states) == 0 or asker.can_be_asked(
        view.observe(states, 0, np.zeros(1)), view.masks(states)
    )


def _exact_value(
    model: MDP, policy: AgentPolicy, criterion: Criterion, asker: Asker
) -> Value | None:
    """None where the agent can reach too many observations."""
    policy.questions_left = asker.most_observations
    try:
        with warnings.catch_warnings():
            if policy.has_memory:
                warnings.simplefilter("error", ToleranceWarning)
            return planners.evaluate(model, policy, criterion)
    except (TooManyObservationsError, TooLargeError, ToleranceWarning):
        return None
    finally:
        policy.questions_left = np.inf


def _references(model: MDP, criterion: Criterion) -> tuple[Value, float]:
    known = _REFERENCES.setdefault(model, {})
    if criterion not in known:
        best = planners.solve(model, criterion)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Only the scale of `normalized` rests on this.
            try:
                uniform = planners.evaluate(model, uniform_policy(model), criterion).value
            except planners.ModelError:
                uniform = math.nan
        known[criterion] = Value(value=best.value, lower=best.lower, upper=best.upper), uniform
    return known[criterion]


def uniform_policy(model: MDP) -> Policy:
    """Every available action with the same probability."""
    table = model.table
    counts = np.maximum(np.diff(table.pair_start), 1)
    actions = np.insert(table.pair_action, table.pair_start[:-1][table.terminal], -1)
    return MixedPolicy(
        model.states, model.actions, starts_of(counts), actions, np.repeat(1 / counts, counts)
    )
