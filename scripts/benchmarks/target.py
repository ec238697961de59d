"""Target probabilities: the paper's Example 2, and a large random model against Storm."""

import importlib.util
import math
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np

import planners
import riskenvs
from benchmarks.timing import Row, seconds, spelled

STATES, ACTIONS, OUTCOMES, LEVEL = 1000, 4, 5, 1000
END = STATES


@cache
def random_moves() -> list[tuple[int, dict[int, float]]]:
    """Each (state, action)'s reward and {next state: probability}. One outcome is the end."""
    generator = np.random.default_rng(0)
    moves = []
    for _ in range(STATES * ACTIONS):
        onward = generator.choice(STATES, OUTCOMES - 1, replace=False).tolist()
        ending = int(generator.integers(2, 21))
        thousandths = generator.multinomial(1000 - ending, np.ones(len(onward)) / len(onward))
        outcomes = dict(zip(onward, (thousandths / 1000).tolist(), strict=True))
        moves.append((int(generator.integers(1, 11)), outcomes | {END: ending / 1000}))
    return moves


def random_model() -> planners.MDP:
    return planners.MDP.from_rows(
        (*divmod(pair, ACTIONS), after, probability, reward)
        for pair, (reward, outcomes) in enumerate(random_moves())
        for after, probability in outcomes.items()
    )


def in_storms_format() -> str:
    lines = ["@type: MDP", "@parameters", "", "@reward_models", "total"]
    lines += ["@nr_states", f"{STATES + 1}", "@nr_choices", f"{STATES * ACTIONS + 1}", "@model"]
    for pair, (reward, outcomes) in enumerate([*random_moves(), (0, {END: 1.0})]):
        state, action = divmod(pair, ACTIONS)
        if action == 0:
            lines.append(f"state {state} [0]" + {0: " init", END: " end"}.get(state, ""))
        lines.append(f"\taction {action} [{reward}]")
        lines += [f"\t\t{after} : {outcomes[after]}" for after in sorted(outcomes)]
    return "\n".join(lines) + "\n"


@cache
def storm() -> tuple[float, float]:
    """Storm's answer and its time. As for us, building the model is left out."""
    import stormpy

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.drn"
        path.write_text(in_storms_format())
        model = stormpy.build_model_from_drn(str(path))
    [question] = stormpy.parse_properties(f'Pmax=? [F{{"total"}}>{LEVEL} "end"]')

    def answer() -> float:
        return stormpy.model_checking(model, question, only_initial_states=True).get_value(0)

    return answer(), seconds(answer)


def by_solving(model: planners.MDP) -> float:
    return planners.solve(model, planners.Threshold(LEVEL)).value


def by_curves(model: planners.MDP) -> float:
    return planners.threshold_curves(model, LEVEL).probability(0, LEVEL)


def against_storm(answer: Callable[[planners.MDP], float]) -> str:
    model = random_model()
    ours = seconds(lambda: answer(model), repeats=9)
    if importlib.util.find_spec("stormpy") is None:
        return f"{spelled(ours)}; no comparison, because stormpy is not installed"
    expected, theirs = storm()
    if not math.isclose(found := answer(model), expected, rel_tol=1e-9):
        raise AssertionError(f"We find {found!r}, and Storm finds {expected!r}.")
    return f"{theirs / ours:.0f}x ({spelled(ours)} against {spelled(theirs)})"


def whole_example() -> str:
    model = riskenvs.model_of("riskenvs/Target-v0")

    def work() -> object:
        curves = planners.threshold_curves(model, 600)
        return [curves.intervals(state) for state in (3, 4, 5)], curves.uniform_policy()

    return spelled(seconds(work, repeats=9))


_LARGE = f"{STATES:,} states, {ACTIONS} actions, {OUTCOMES} outcomes, level {LEVEL:,}"
ROWS = [
    Row("Target: Example 2 up to level 600, with every action set", whole_example),
    Row(f"Target: solve against Storm, {_LARGE}", partial(against_storm, by_solving)),
    Row(f"Target: curves against Storm, {_LARGE}", partial(against_storm, by_curves)),
]
