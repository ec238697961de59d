"""An environment that is pickled today, and its spec, name only classes that stay."""

import copy
import io
import pickle

import gymnasium
import pytest

import planners
from tests.released.samples import IDS, digest, models
from tests.released.test_released import PICKLES

CLASSES = {name: f"riskenvs.problems.{name.lower()}:{name}Env" for name in IDS}
STABLE = {
    *CLASSES.values(),
    "riskenvs.envs.env:MDPEnv",
    "riskenvs.envs.vector:MDPVectorEnv",
    "riskenvs.envs.specs:PortableSpec",
    "planners.model.stored:new",
}
OPTIONS = [
    {},
    {"observation": "discrete", "max_episode_steps": 3},
    {"objective": planners.Threshold(3), "render_mode": "ansi"},
]


class Recorder(pickle.Unpickler):
    def find_class(self, module, name):
        is_foreign = module.split(".")[0] in ("numpy", "gymnasium", "collections", "fractions")
        assert is_foreign or module == "builtins" or f"{module}:{name}" in STABLE
        return super().find_class(module, name)


def reloaded(env):
    return Recorder(io.BytesIO(pickle.dumps(env))).load()


def action_at(step):
    return [step % 2, 1]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("name", [*IDS, "Tabular"])
def test_a_pickle_in_mid_episode_names_stable_classes_and_plays_on_alike(name, options):
    options = options | ({"model": models()["horizon"]} if name == "Tabular" else {})
    env = gymnasium.make(f"riskenvs/{name}-v0", **options)
    envs = gymnasium.make_vec(f"riskenvs/{name}-v0", 2, **options)
    assert env.spec.entry_point == CLASSES.get(name, "riskenvs:MDPEnv")
    env, envs = reloaded(env), reloaded(envs)
    env.reset(seed=0), envs.reset(seed=0), envs.step([1, 0])
    if env.step(1)[2]:
        env.reset()
    assert digest(reloaded(env)) == digest(env)
    assert digest(reloaded(envs), action_at) == digest(envs, action_at)


@pytest.mark.parametrize("name", [name for name in PICKLES if "env" in name.split()])
def test_a_released_pickle_is_stored_again_in_the_new_form(name):
    reloaded(pickle.loads(PICKLES[name]))


def test_a_pickle_does_not_grow_with_use_and_keeps_a_users_attributes():
    env = gymnasium.make("riskenvs/Inventory-v0")
    env.note = "mine"
    env.reset(seed=0)
    size = len(pickle.dumps(env))
    digest(env)
    env.reset(seed=0)
    assert len(pickle.dumps(env)) <= size + 100
    assert reloaded(env).note == copy.deepcopy(env).note == "mine"
