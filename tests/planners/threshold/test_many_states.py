"""The kernels of the Bellman backup, against a plain recursion and against each other."""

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


@pytest.mark.parametrize("rewards", [(1, 2, 3, 4), (7, 100, 101, 250)])
def test_every_backup_kernel_gives_the_same_probabilities(rewards):
    """Every step pays, so a horizon of `steps` changes no chance of passing these levels."""
    generator, count, steps = np.random.default_rng(1), 12, 25
    rows = [
        (state, action, int(ahead), chance, int(generator.choice(rewards)))
        for state in range(count)
        for action in range(1 + state % 3)
        for size in [generator.integers(1, 6)]
        for ahead, chance in zip(
            [count, *generator.choice(count, size, replace=False)],
            [0.1, *(0.9 * generator.dirichlet(np.ones(size)))],
            strict=True,
        )
    ]
    top, found = steps * rewards[0] - 1, []
    for model in (MDP.from_rows(rows), MDP.from_rows(rows, horizon=steps)):
        curves, levels = threshold_curves(model, top), (2, top // 2, top)
        found.append([solve(model, Threshold(level)).values for level in levels])
        found.append([[curves.probability(own, level) for own in model.states] for level in levels])
    assert np.any((np.array(found[0]) > 0.01) & (np.array(found[0]) < 0.99))
    for other in found[1:]:
        np.testing.assert_allclose(other, found[0], rtol=1e-12)
