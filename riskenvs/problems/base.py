"""The environment of a built-in problem, whose arguments are those that build its model."""

import inspect
from collections.abc import Callable
from typing import Any, ClassVar

from planners import MDP
from planners.internal import refuses_if_out_of_memory
from riskenvs.envs.arguments import unknown_keyword
from riskenvs.envs.env import OPTIONS, MDPEnv
from riskenvs.envs.specs import decoded


class ProblemEnv(MDPEnv):
    """A subclass sets `build_model` to a function whose keywords become the id's arguments.

    It may also define `_features`, and name a `_picture_module`. Without them the state is observed
    one-hot, and drawn as a tile.
    """

    build_model: ClassVar[Callable[..., MDP]]

    @refuses_if_out_of_memory
    def __init__(self, **arguments: Any) -> None:
        build, own = type(self).build_model, self.argument_names()
        options = {name: arguments.pop(name) for name in OPTIONS if name in arguments}
        for name in arguments:
            if name not in own:
                explanation = (
                    f"The {build.__name__} problem has no argument {name!r}. It takes "
                    f"{', '.join(own)}, and the options {', '.join(OPTIONS)}."
                )
                raise unknown_keyword(type(self), name, explanation)
        super().__init__(build(**decoded(arguments)), **options)

    @classmethod
    def argument_names(cls) -> tuple[str, ...]:
        return tuple(inspect.signature(cls.build_model).parameters)
