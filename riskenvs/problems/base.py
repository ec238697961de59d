"""The environment of a built-in problem, whose arguments are those of its story."""

import inspect
from collections.abc import Callable
from typing import Any, ClassVar

from planners import MDP
from planners.internal import refuses_if_out_of_memory
from riskenvs.envs.arguments import unknown_keyword
from riskenvs.envs.env import OPTIONS, MDPEnv
from riskenvs.envs.specs import decoded


class ProblemEnv(MDPEnv):
    """A subclass names the function that builds its model, and may give `_quantities`."""

    story: ClassVar[Callable[..., MDP]]

    @refuses_if_out_of_memory
    def __init__(self, **arguments: Any) -> None:
        story, own = type(self).story, self.argument_names()
        options = {name: arguments.pop(name) for name in OPTIONS if name in arguments}
        for name in arguments:
            if name not in own:
                explanation = (
                    f"The {story.__name__} problem has no argument {name!r}. It takes "
                    f"{', '.join(own)}, and the options {', '.join(OPTIONS)}."
                )
                raise unknown_keyword(type(self), name, explanation)
        super().__init__(story(**decoded(arguments)), **options)

    @classmethod
    def argument_names(cls) -> tuple[str, ...]:
        return tuple(inspect.signature(cls.story).parameters)
