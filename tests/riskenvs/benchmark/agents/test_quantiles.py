import gymnasium
import pytest

sb3_contrib = pytest.importorskip("sb3_contrib")

import torch  # noqa: E402

from riskenvs.benchmark.agents.quantiles import (  # noqa: E402
    CVaRPolicy,
    cvar_of,
)


@pytest.mark.parametrize(("alpha", "expected"), [(0, 0), (0.5, 3), (0.375, 2), (1, 6)])
def test_cvar_is_the_mean_of_the_lowest_quantiles_in_any_order(alpha, expected):
    quantiles = torch.tensor([10.0, 0, 8, 6]).reshape(1, 4, 1)
    assert cvar_of(quantiles, alpha).item() == pytest.approx(expected)


def test_a_saved_agent_acts_and_bootstraps_on_cvar(tmp_path):
    env = gymnasium.make("riskenvs/Taxicab-v0")
    settings = {"alpha": 0.5, "n_quantiles": 2, "net_arch": []}
    agent = sb3_contrib.QRDQN(CVaRPolicy, env, buffer_size=1, policy_kwargs=settings)
    for net in (agent.quantile_net, agent.quantile_net_target):
        # Action 0 has the quantiles -4 and 8, and action 1 has 1 and 2.
        net.quantile_net[0].weight.data.zero_()
        net.quantile_net[0].bias.data = torch.tensor([-4.0, 1, 8, 2])
    agent.save(tmp_path / "agent.zip")
    agent, observation = sb3_contrib.QRDQN.load(tmp_path / "agent.zip"), env.reset(seed=0)[0]
    assert agent.predict(observation, deterministic=True)[0] == 1
    assert agent.quantile_net_target(torch.tensor(observation[None])).tolist() == [[[1, 1], [2, 2]]]
