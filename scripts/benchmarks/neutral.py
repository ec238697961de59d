"""The mean against QuantEcon, and ruin against Storm."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

import planners
from benchmarks.timing import Row, seconds, spelled

DISCOUNT, ACCURACY = 0.99, 1e-9


def transitions(shape: str, states: int, actions: int, outcomes: int) -> sparse.csr_matrix:
    """A row for each pair. On a ring, every move stays within ten states."""
    generator = np.random.default_rng(0)
    pairs = np.repeat(np.arange(states * actions), outcomes)
    if shape == "random":
        ahead = generator.integers(states, size=len(pairs))
    else:
        ahead = (pairs // actions + generator.integers(-10, 11, len(pairs))) % states
    chances = generator.dirichlet(np.ones(outcomes), states * actions).ravel()
    return sparse.csr_matrix((chances, (pairs, ahead)), shape=(states * actions, states))


def mean_model(shape: str) -> tuple[planners.MDP, tuple[object, ...]]:
    """Our model, and the arguments of QuantEcon's."""
    matrix, rewards = transitions(shape, 10_000, 10, 10), np.random.default_rng(1).random(100_000)
    pairs = np.divmod(np.arange(100_000), 10)
    model = planners.MDP.from_arrays(matrix, rewards, layout="sas", pairs=pairs, discount=DISCOUNT)
    return model, (rewards, matrix, DISCOUNT, *pairs)


def mean_against_quantecon(shape: str) -> str:
    from quantecon.markov import DiscreteDP

    model, arguments = mean_model(shape)
    values, peer = planners.solve(model, planners.Mean()).values, DiscreteDP(*arguments)
    methods = {
        f"modified policy iteration, k={k}": partial(
            peer.solve, "mpi", epsilon=ACCURACY, k=k, max_iter=10**5
        )
        for k in (20, 100)
    }
    if shape == "ring":  # On the random model its direct solves take minutes.
        methods["policy iteration"] = partial(peer.solve, "pi")
    for method in methods.values():
        assert np.abs(method().v - values).max() <= ACCURACY
    theirs, name = min((seconds(method), name) for name, method in methods.items())
    ours = seconds(lambda: planners.solve(model, planners.Mean()))
    return f"{theirs / ours:.1f}x ({spelled(ours)} against {spelled(theirs)} by {name})"


def ruin_matrix(shape: str, states: int) -> sparse.csr_matrix:
    """Each move has a small chance of two further states: ruin, and safety."""
    ends = np.random.default_rng(2).uniform(0.001, 0.01, (3 * states, 2))
    onward = sparse.diags(1 - ends.sum(axis=1)) @ transitions(shape, states, 3, 4)
    return sparse.hstack([onward, sparse.csr_matrix(ends)], format="csr")


def ruin_model(matrix: sparse.csr_matrix) -> planners.MDP:
    pairs, ruin = np.divmod(np.arange(matrix.shape[0]), 3), matrix.shape[1] - 2
    rewards = np.zeros(matrix.shape[0])
    return planners.MDP.from_arrays(matrix, rewards, layout="sas", pairs=pairs, failure=[ruin])


def in_storms_format(matrix: sparse.csr_matrix) -> str:
    choices, count = matrix.shape
    lines = ["@type: MDP", "@parameters", "", "@reward_models", ""]
    lines += ["@nr_states", str(count), "@nr_choices", str(choices + 2), "@model"]
    matrix.sort_indices()
    moves = [
        f"\t\t{to} : {p!r}"
        for to, p in zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True)
    ]
    for pair in range(choices):
        lines += [f"state {pair // 3}" + " init" * (pair == 0)] * (pair % 3 == 0)
        lines += [f"\taction {pair % 3}", *moves[matrix.indptr[pair] : matrix.indptr[pair + 1]]]
    for state, label in ((count - 2, " ruin"), (count - 1, "")):
        lines += [f"state {state}{label}", "\taction 0", f"\t\t{state} : 1"]
    return "\n".join(lines) + "\n"


def ruin_against_storm(shape: str) -> str:
    import stormpy

    matrix = ruin_matrix(shape, 100_000)
    model, sound = ruin_model(matrix), stormpy.Environment()
    sound.solver().force_soundness = True
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.drn"
        path.write_text(in_storms_format(matrix))
        peer = stormpy.build_model_from_drn(str(path))
    [question] = stormpy.parse_properties('Pmin=? [F "ruin"]')

    def by_storm() -> float:
        return stormpy.model_checking(peer, question, environment=sound).get_value(0)

    def by_us() -> float:
        return planners.solve(model, planners.Ruin()).value

    assert abs(by_us() - by_storm()) <= 2e-6
    ours, theirs = seconds(by_us, 1), seconds(by_storm, 1)
    return f"{theirs / ours:.1f}x ({spelled(ours)} against {spelled(theirs)})"


ROWS = [
    Row(f"{work}, {shape}", partial(measure, shape))
    for work, measure in (
        ("Mean against QuantEcon, 10,000 states x 10 x 10", mean_against_quantecon),
        ("Ruin against sound Storm, 100,000 states x 3 x 6", ruin_against_storm),
    )
    for shape in ("random", "ring")
]
