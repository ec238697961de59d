"""What can be told about a user's `rule(state, step, collected)` without calling it."""

import dis
import inspect
from collections.abc import Callable
from typing import Any

from planners.model.mdp import MDP

_INTROSPECTION = {"locals", "vars", "eval", "exec", "currentframe", "_getframe", "f_locals"}


def check_signature(model: Any, rule: Any) -> None:
    if not isinstance(model, MDP):
        raise ValueError(f"from_function takes an MDP first, not a {type(model).__name__}.")
    try:
        inspect.signature(rule).bind("state", "step", "collected")
    except TypeError:
        raise ValueError("rule must be a function of (state, step, collected).") from None
    except ValueError:
        pass  # A built-in need not show its signature.


def may_read(rule: Callable[..., Any], position: int) -> bool:
    """False only for a plain function whose code never mentions that argument.

    This reads the bytecode, because no number of calls can show that a rule ignores an argument:
    one that counts steps may first look at `collected` at any step, and there may be no horizon.
    """
    if not inspect.isfunction(rule) or rule.__code__.co_argcount <= position:
        return True
    code = rule.__code__
    name = code.co_varnames[position]
    if name in code.co_cellvars or _INTROSPECTION & set(code.co_names):
        return True
    return any(
        name in (step.argval if isinstance(step.argval, tuple) else [step.argval])
        for step in dis.get_instructions(code)
    )
