"""Every form of the nearest-action rule, and the random numbers, against their definitions."""

from itertools import product

import numpy as np

import planners
import riskenvs
from riskenvs.envs.nearest import nearest_actions
from riskenvs.envs.splitmix import random_53_bits
from riskenvs.envs.vector import MDPVectorEnv

ACTIONS = range(6)
MASKS = [mask for mask in product([True, False], repeat=len(ACTIONS)) if any(mask)]


def test_the_environment_its_vector_twin_and_scoring_replace_an_action_alike():
    played = nearest_actions(np.array(MASKS))
    for mask, row in zip(MASKS, played, strict=True):
        available = [action for action in ACTIONS if mask[action]]
        expected = [min(available, key=lambda own: (abs(own - asked), own)) for asked in ACTIONS]
        # The reward tells which action was played. The first state fixes the actions' order.
        rows = [("all", action, "end", 1, 0) for action in ACTIONS]
        rows += [("some", action, "end", 1, action) for action in available]
        env = riskenvs.MDPEnv(planners.MDP.from_rows(rows, initial="some"))
        envs = MDPVectorEnv(env, len(ACTIONS))
        envs.reset(seed=0)
        assert envs.step(list(ACTIONS))[1].tolist() == expected
        assert [env.reset() and env.step(asked)[1] for asked in ACTIONS] == expected
        assert row.tolist() == expected


def test_the_generator_gives_the_published_sequence_of_splitmix64():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    drawn = [random_53_bits(np.uint64(1234567), counter) for counter in (1, 2, 3)]
    assert drawn == [bits >> 11 for bits in published]
