"""PPO-Lagrangian, of Ray, Achiam and Amodei (2019), "Benchmarking Safe Exploration in Deep RL".

Each limit is a ceiling on an expected cost, with a critic and a multiplier of its own. PPO follows
the reward's advantage less the multipliers times the costs' advantages. A multiplier rises while
its limit is broken, and falls towards 0 while it is kept. It starts at 0, since an agent that fears
the cost before it has found the reward stops exploring. Rewards and costs are measured in standard
deviations of their totals, so that one step size serves every task.

A floor on CVaR becomes a ceiling on E[max(level - return, 0)] / alpha - level, and the level is
learned too, as in Chow and Ghavamzadeh (2014), "Algorithms for CVaR Optimization in MDPs".
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.torch_layers import create_mlp

from planners import Cost, Mean, Ruin
from planners.internal import SIDE, Bools, Floats
from riskenvs.benchmark.agents.episodes import Batch, batches, entropy_of, log_policy, new_agent
from riskenvs.benchmark.agents.sampling import LearningCurve, tail_fraction

_EPOCHS, _CLIP, _GAE_LAMBDA = 4, 0.2, 0.9
_MOST_DIVERGENCE = 0.02  # The epochs stop once the policy has moved so far, as in the paper.
_LEVEL_STEP = 0.1
_SCORING = {"deterministic": False}  # The limits hold for the random policy that was trained.


def ppo_lagrangian(
    run: Any,
    *,
    episodes: int = 48,
    lr: float = 1e-3,
    multiplier_lr: float = 0.03,
    ent_coef: float = 0.01,
    policy_kwargs: dict[str, Any] | None = None,
) -> tuple[Any, Any, dict[str, Any]]:
    """Update the multipliers, and then the networks, after each batch of `episodes`."""
    limits = Limits(run)
    agent, env = new_agent(run, limits.options, policy_kwargs), run.make_env(**limits.options)
    policy, columns = agent.policy, len(limits.discounts)
    critics = torch.nn.Sequential(
        *create_mlp(policy.features_dim, columns, [64, 64], torch.nn.ReLU)
    )
    for parameter in critics[-1].parameters():
        torch.nn.init.zeros_(parameter)
    optimizer = torch.optim.Adam([*policy.parameters(), *critics.parameters()], lr, fused=True)
    totals = RunningMeanStd(epsilon=1e-12, shape=(columns,))
    curve, multipliers = LearningCurve(run.steps), np.zeros(columns - 1)

    for batch in batches(run, policy, episodes, limits.options, limits.signals):
        amounts, ceilings = limits.amounts_and_ceilings(batch)
        weights = limits.discounts ** np.arange(len(amounts))[:, None, None]
        totals.update(own := (weights * amounts).sum(axis=0))
        units = np.where(totals.var > 1e-12, np.sqrt(totals.var), 1.0)
        excess = (own.mean(axis=0)[1:] - ceilings) / units[1:]
        multipliers = np.maximum(multipliers + multiplier_lr * excess.clip(-1, 1), 0)

        with torch.no_grad():
            features = policy.extract_features(batch.observations)
            before = log_policy(policy, batch.observations).gather(1, batch.actions)[:, 0]
            values = np.zeros_like(amounts)
            values[batch.is_played] = critics(features).numpy()
        # The critics learn only what the batch's mean leaves. Their errors would hide rare rewards.
        usual = _mean_totals(amounts / units, batch.is_played, limits.discounts)
        advantages = _advantages(amounts / units, usual + values, limits.discounts)
        targets = torch.tensor((values + advantages)[batch.is_played], dtype=torch.float32)
        mixed = (weights * advantages)[batch.is_played] @ np.append(1, -multipliers)
        gains = torch.tensor((mixed - mixed.mean()) / (mixed.std() + 1e-8), dtype=torch.float32)

        # The entropy bonus stays, as it damps the cycle between the policy and the multipliers.
        optimizer.param_groups[0]["lr"] = lr * (1 - batch.spent / run.steps)
        for _ in range(_EPOCHS):
            logs = log_policy(policy, batch.observations)
            ratios = (logs.gather(1, batch.actions)[:, 0] - before).exp()
            if (ratios - 1 - ratios.log()).mean() > _MOST_DIVERGENCE:
                break
            clipped = torch.minimum(ratios * gains, ratios.clamp(1 - _CLIP, 1 + _CLIP) * gains)
            errors = (critics(features) - targets).square().sum(dim=1)
            optimizer.zero_grad()
            (errors - clipped - ent_coef * entropy_of(logs)).mean().backward()
            optimizer.step()
        if curve.is_due(batch.spent):
            run.report(agent, env, **_SCORING)
    return agent, env, dict(_SCORING)


class Limits:
    """A task's limits as ceilings on expected costs, and what the agent must observe for them."""

    def __init__(self, run: Any) -> None:
        if run.criterion.depends_on != "limits" or run.criterion.objective != Mean():
            run.skip(f"ppo-lagrangian has no method for {run.criterion}. It takes limited means.")
        env = run.make_env().unwrapped
        self._limits, self._levels = run.criterion.limits, {}
        self.options: dict[str, Any] = {}
        self.signals: list[str] = []
        for limited, limit in self._limits.items():
            # `info` leaves out the side reward's final amount.
            if limited.name == Cost.name and limited.alpha == 1 and limited.signal != SIDE:
                self.signals.append(limited.signal)
            elif limited == Ruin() and "cost" not in env.model.signals:  # It would hide failures.
                self.signals.append("cost")
                self.options["observe_ruin"] = True
            elif tail_fraction(limited):
                self._levels[limited] = limit
                self.options["observe_return"] = True
            else:
                run.skip(f"ppo-lagrangian has no method for a limit on {limited} in this task.")
        of_costs = [env.gamma if limited.name == Cost.name else 1.0 for limited in self._limits]
        self.discounts = np.array([env.gamma, *of_costs])

    def amounts_and_ceilings(self, batch: Batch) -> tuple[Floats, Floats]:
        """Each step's reward and costs, and the costs' ceilings. The levels take a step first."""
        given = iter(np.moveaxis(batch.amounts, 2, 0))
        columns, ceilings = [next(given)], []
        for limited, limit in self._limits.items():
            if limited not in self._levels:
                columns.append(next(given))
                ceilings.append(limit)
                continue
            returns, level = batch.returns(self.discounts[0]), self._levels[limited]
            level += _LEVEL_STEP * (np.quantile(returns, limited.alpha) - level)
            # The best level is the quantile, which is above the floor if the limit is kept.
            self._levels[limited] = level = max(level, limit)
            is_last = np.diff(batch.is_played, axis=0, append=False)
            columns.append(is_last * np.maximum(level - returns, 0))
            ceilings.append(limited.alpha * (level - limit))
        return np.stack(columns, axis=2), np.array(ceilings)


def _mean_totals(amounts: Floats, is_played: Bools, discounts: Floats) -> Floats:
    """What the episodes still running at each step go on to collect, on average."""
    ahead = amounts.sum(axis=1)
    for step in reversed(range(len(amounts) - 1)):
        ahead[step] += discounts * ahead[step + 1]
    return is_played[..., None] * (ahead / is_played.sum(axis=1, keepdims=True))[:, None]


def _advantages(amounts: Floats, values: Floats, discounts: Floats) -> Floats:
    """Generalised advantage estimates. Amounts and values are 0 past an episode's end."""
    advantages = amounts - values
    for step in reversed(range(len(amounts) - 1)):
        advantages[step] += discounts * (values[step + 1] + _GAE_LAMBDA * advantages[step + 1])
    return advantages
