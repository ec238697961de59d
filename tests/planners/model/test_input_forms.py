"""Vectors, tuples, masked arrays and ledgers mean what the plain forms do."""

from fractions import Fraction

import numpy as np
import pytest

import planners
from planners import MDP, Distribution, Mean, ModelError, evaluate, solve

# Both actions stay put. State 0 pays 1 or 2, and state 1 pays 4 or 8.
STAY = np.array([[[1.0, 0], [1, 0]], [[0, 1], [0, 1]]])
PAY = np.array([[1.0, 2], [4, 8]])
GRID = [((0, 1), "go", (1, 0), 1, 3), ((1, 0), "go", (1, 0), 1, 5)]


def staying(transitions=STAY, rewards=PAY, **settings):
    return MDP.from_arrays(transitions, rewards, layout="sas", **{"horizon": 1} | settings)


@pytest.mark.parametrize("form", [list, tuple, np.array, np.float32, np.ma.array])
def test_a_start_and_final_rewards_may_be_vectors(form):
    model = staying(initial=form([0.1, 0.9]), final=np.array([10, 0]))
    assert model.settings.initial == {0: Fraction(1, 10), 1: Fraction(9, 10)}
    assert solve(model, Mean()).value == pytest.approx(0.1 * 12 + 0.9 * 8)
    assert model.replace(initial=form([0, 1])).initial == {1: 1}


def test_a_tuple_that_is_a_label_is_no_vector():
    assert MDP.from_rows(GRID, initial=(0, 1)).initial == {(0, 1): 1}
    assert MDP.from_rows(GRID, initial=[0.25, 0.75]).initial == {(0, 1): 0.25, (1, 0): 0.75}
    with pytest.raises(ModelError, match="has no state"):
        MDP.from_rows(GRID, initial=(0.25, 0.75))
    for doubtful in ([0, 1], np.array([0, 1])):
        with pytest.raises(ModelError, match="may be a state or a vector"):
            MDP.from_rows(GRID, initial=doubtful)


@pytest.mark.parametrize(
    ("start", "words"),
    [
        ([1], "each of the 2 states"),
        (np.eye(2), "each of the 2 states"),
        ([0.5, 0.6], "sum to 1.1"),
        ([-1, 2], "negative"),
        ([np.nan, 1], r"initial\[0\]"),
        ([[1], [0]], r"initial\[0\]"),
        (np.ma.masked, "has no state"),
    ],
)
def test_a_bad_start_is_refused(start, words):
    with pytest.raises(ModelError, match=words):
        staying(initial=start)


def test_a_masked_entry_of_a_vector_is_left_out():
    hidden = np.ma.array([7.0, 1.0], mask=[True, False])
    model = staying(initial=hidden, final=hidden)
    assert (model.initial, model.final) == ({1: 1}, {1: 1})


def nested_lists(array):
    return [nested_lists(part) for part in array] if np.ndim(array) else array


@pytest.mark.parametrize("form", [np.ma.array, list, lambda a: list(map(list, a)), nested_lists])
def test_masking_makes_an_action_unavailable(form):
    by_pair = np.array([[False, True], [False, False]])
    by_move = np.repeat(by_pair[..., None], 2, axis=2)
    for model in (
        staying(rewards=form(np.ma.array(PAY, mask=by_pair))),
        staying(rewards=form(np.ma.array(STAY * PAY[..., None], mask=by_move))),
        staying(transitions=form(np.ma.array(STAY, mask=by_move))),
    ):
        assert model.rows() == [(0, 0, 0, 1, 1), (1, 0, 1, 1, 4), (1, 1, 1, 1, 8)]


def test_a_state_that_is_masked_throughout_is_terminal():
    transitions, rewards = np.ma.array(STAY), np.ma.array(PAY)
    transitions[1] = rewards[1] = np.ma.masked
    assert staying(transitions, rewards).rows() == [(0, 0, 0, 1, 1), (0, 1, 0, 1, 2)]


def test_masked_samples_and_probabilities_are_left_out():
    hidden = np.ma.array([-999.0, 2, 4], mask=[True, False, False])
    assert Distribution.from_samples(hidden).mean == 3
    assert Distribution(hidden, np.ma.array([9, 0.5, 0.5], mask=hidden.mask)).mean == 3


HALF = np.ma.array([1, 1], mask=[True, False])
COIN = Distribution([0, 1], [0.5, 0.5])
GAME = planners.SolvencyGame({1: {-1: 0.25, 1: 0.75}})


@pytest.mark.parametrize(
    "call",
    [
        lambda: staying(np.full((2, 2, 2), 0.5), np.ma.masked_equal(STAY, 0)),
        lambda: staying(rewards=np.ma.masked_less(PAY, 3)),
        lambda: staying(failure=HALF),
        lambda: MDP.from_arrays(np.eye(2), [1, 1], layout="sas", pairs=([0, 1], HALF)),
        lambda: MDP.from_rows(np.ma.masked_equal([[0, 0, 1, 1, 7]], 7)),
        lambda: Distribution(HALF, [0.5, 0.5]),
        lambda: Distribution.from_samples(HALF[:1]),
        lambda: COIN.cdf(HALF),
        lambda: COIN.quantile(HALF),
        lambda: planners.CertaintyEquivalent(HALF),
        lambda: GAME.evaluate(HALF),
        lambda: GAME.evaluate(1).ruin(HALF),
    ],
)
def test_a_masked_number_that_is_needed_is_refused(call):
    with pytest.raises(ValueError, match="masked"):
        call()


def test_a_policy_may_be_a_tuple_or_masked():
    model = staying(initial=[0.5, 0.5], horizon=3)
    assert evaluate(model, (1, 0), Mean()).value == 3 * (2 + 4) / 2
    assert evaluate(model, ((1, 0), (0, 0), (0, 1)), Mean()).value == (4 + 16) / 2
    hidden = np.ma.array([1, 1], mask=[False, True], dtype=np.uint8)
    assert evaluate(model.replace(initial=0), hidden, Mean()).value == 6
    for policy in (hidden, tuple(hidden)):
        with pytest.raises(ValueError, match="has no action in state 1"):
            evaluate(model, policy, Mean())
    with pytest.raises(ValueError, match="transpose it"):
        evaluate(model, np.zeros((2, 3), int), Mean())


def test_a_tuple_that_may_hold_labels_is_refused():
    model = MDP.from_rows([(0, 1, 0, 1, 1), (0, 2, 0, 1, 5)], horizon=2)
    with pytest.raises(ValueError, match="labels or their indices"):
        evaluate(model, (1,), Mean())
    for policy in (("a",), ((0,), 0)):
        with pytest.raises(ValueError, match="not a policy"):
            evaluate(model, policy, Mean())


@pytest.mark.parametrize("form", [np.array, tuple])
def test_a_square_array_warns_only_if_its_transpose_is_another_policy(form):
    model, square = staying(horizon=2), form([(0, 1), (0, 0)])
    with pytest.warns(UserWarning, match="transpose"):
        assert evaluate(model, square, Mean()).value == 1 + 1
    assert evaluate(model, form([(0, 1), (1, 0)]), Mean()).value == 1 + 2
    narrow = staying(rewards=[[1, -np.inf], [4, 8]], horizon=2)
    assert evaluate(narrow, square, Mean()).value == 1 + 1
    with pytest.warns(UserWarning, match="transpose"):  # State 0 is now out of reach.
        assert evaluate(narrow.replace(initial=1), square, Mean()).value == 8 + 4


@pytest.mark.parametrize("name", ["CVaR", "VaR", "EVaR", "NestedCVaR"])
@pytest.mark.parametrize(("percent", "meant"), [(95, "0.05"), (99.9, "0.001"), (5, "0.05")])
def test_a_percentage_points_to_the_worst_fraction(name, percent, meant):
    with pytest.raises(ValueError, match=rf"write {meant}\.$"):
        getattr(planners, name)(percent)


def ledger(tmp_path, *amounts, delimiter=","):
    rows = [["state", "action", "next_state", "probability", "reward"]]
    rows += [["a", f"go{i}", "b", "1", f'"{amount}"'] for i, amount in enumerate(amounts)]
    path = tmp_path / "ledger.csv"
    path.write_text("\n".join(map(delimiter.join, rows)), encoding="utf-8")
    return [row[4] for row in MDP.from_csv(path).rows()]


@pytest.mark.parametrize("delimiter", ",;")
@pytest.mark.parametrize(
    "loss",
    [
        *("(1200.5)", "1200.5-", "( 1,200.50 )", "1,200.50-", "1200.5\N{MINUS SIGN}", "(2401/2)"),
        *("($1,200.50)", " $ (1,200.50)", "-$1,200.50", "$-1200.5", "£1,200.50-"),
        *("(1.200,50)", "1.200,50-", "-1 200,50 €", "(1200,5 €)", "1.200,50- €", "(1'200.50)"),
    ],
)
def test_a_ledger_writes_a_loss_in_many_ways(tmp_path, loss, delimiter):
    assert ledger(tmp_path, loss, delimiter=delimiter) == [-1200.5]


def test_the_rest_of_a_ledger_settles_its_marks(tmp_path):
    assert ledger(tmp_path, "($1,200)", "$0.25", " $ -  ") == [-1200, 0.25, 0]
    assert ledger(tmp_path, "(1,200)", "0,25-", delimiter=";") == [-1.2, -0.25]


@pytest.mark.parametrize(
    ("amounts", "words"),
    [
        (["(1,200)"], "thousands separator"),
        (["$1,200"], "thousands separator"),
        (["$5", "5 €"], "another currency"),
        *(([text], "not a number") for text in ("(-5)", "-5-", "(5)-", "(5", "-", "$", "$5$")),
    ],
)
def test_an_amount_in_doubt_is_refused(tmp_path, amounts, words):
    with pytest.raises(ModelError, match=f"line .*{words}"):
        ledger(tmp_path, *amounts)
