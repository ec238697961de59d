"""Endless models wide enough that all their states are filled in at once."""

import numpy as np
import pytest

from planners import MDP, Threshold, evaluate, solve, threshold_curves


@pytest.mark.parametrize("sign", [1, -1])
def test_uneven_lotteries_and_action_sets_equal_the_plain_recursion(sign):
    generator, count, rows = np.random.default_rng(0), 30, []
    for state in range(count):
        for action in range(generator.integers(2, 4)):
            chances = generator.dirichlet(np.ones(generator.integers(2, 4))) * 0.98
            for chance in chances:
                reward = sign * int(generator.integers(1, 6))
                rows.append((state, action, int(generator.integers(count)), chance, reward))
            rows.append((state, action, count, 0.02, sign))
    # best[k][s] is the best chance of collecting at least k more, or of losing under k.
    best = {k: [float(sign > 0)] * (count + 1) for k in range(-5, 1)}
    for k in range(1, 121):
        totals = {}
        for state, action, ahead, chance, reward in rows:
            earlier = totals.get((state, action), 0)
            totals[state, action] = earlier + chance * best[k - abs(reward)][ahead]
        best[k] = [max(v for (s, _), v in totals.items() if s == state) for state in range(count)]
        best[k].append(float(sign < 0))
    model, goal = MDP.from_rows(rows), Threshold(sign * 120, strict=sign < 0)
    solution, curves = solve(model, goal), threshold_curves(model, 120, goal.strict)
    assert list(solution.values) == pytest.approx(best[120], rel=1e-12)
    assert curves.probability(7, goal.level) == pytest.approx(best[120][7], rel=1e-12)
    assert evaluate(model, solution.policy, goal).value == pytest.approx(best[120][0], rel=1e-12)
