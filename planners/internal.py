"""All that `riskenvs` uses of `planners` beyond its public names. It is no promise to users."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from planners.core.bellman import expected_next
from planners.core.chain import as_model, is_markov, playing, under
from planners.core.compiled import kernel, lean_kernel, thread_count, threads
from planners.core.plan import smallest_size
from planners.core.progress import Meter
from planners.core.unroll import Chain, unroll
from planners.criteria.basic import Criterion, checked_criterion
from planners.criteria.distribution import PROBABILITY_TIE
from planners.dispatch import criterion_types
from planners.io.files import FilePath, as_path, replacing, writable_path
from planners.model.arguments import checked_model
from planners.model.arrays import EPSILON, Bools, Floats, Ints, items_of, owners_of, starts_of
from planners.model.budget import (
    CACHE_MEMORY,
    DEFAULT_MEMORY,
    EASY_WORK,
    ENTRY_BYTES,
    QUICK_WORK,
    ROW_BYTES,
    SURVEY_ENTRIES,
    SURVEY_MOVES,
    SURVEY_WORK,
    refuses_if_out_of_memory,
    require_memory,
    survey_sweeps,
    sweeps_within,
)
from planners.model.build import (
    SUM_TOLERANCE,
    Dynamics,
    dynamics_from_columns,
    dynamics_from_lotteries,
)
from planners.model.chances import chances, probability
from planners.model.errors import TooLargeError, warn
from planners.model.grid import FAR
from planners.model.indexed import IndexedMDP
from planners.model.labels import Label, index_of, preview
from planners.model.lattice import MOST_TICKS, snap
from planners.model.masked import unmasked, zero_filled
from planners.model.mdp import UNSET
from planners.model.numbers import (
    TINY,
    Number,
    Numbers,
    named_fraction,
    to_float,
    to_fraction,
    whole_number,
)
from planners.model.return_range import remaining_range
from planners.model.rounding import meant
from planners.model.table import Table
from planners.model.value_iteration import is_unchanged, value_iteration
from planners.policies.augmented import SUBTRACTION_SLACK, AugmentedPolicy
from planners.policies.choices import Choices
from planners.policies.forms import PolicyLike, as_policy, choice_error, is_list_of_dicts
from planners.policies.policy import CollectingPolicy, Player, Seed
from planners.policies.tables import StochasticPolicy, TablePolicy
from planners.solvency.gambles import Gamble, read_gambles
from planners.solvency.perron import perron_root

if TYPE_CHECKING:
    from planners.augmented.acyclic import longest_path
    from planners.augmented.units import exact_unit, overall_range
    from planners.core.graph import all_pairs, approach, reachable
    from planners.core.linear import PolicyEquations
    from planners.io.policy_csv import read_policy, write_policy
    from planners.io.sheet import Column, Sheet, read_sheet
    from planners.io.spelling import read_label, read_number, spell_label, spell_number
    from planners.parse_criterion import parse_criterion, spellings

__all__ = [
    "CACHE_MEMORY",
    "DEFAULT_MEMORY",
    "EASY_WORK",
    "ENTRY_BYTES",
    "EPSILON",
    "FAR",
    "MOST_TICKS",
    "PROBABILITY_TIE",
    "QUICK_WORK",
    "ROW_BYTES",
    "SUBTRACTION_SLACK",
    "SUM_TOLERANCE",
    "SURVEY_ENTRIES",
    "SURVEY_MOVES",
    "SURVEY_WORK",
    "TINY",
    "UNSET",
    "AugmentedPolicy",
    "Bools",
    "Chain",
    "Choices",
    "CollectingPolicy",
    "Column",
    "Criterion",
    "Dynamics",
    "FilePath",
    "Floats",
    "Gamble",
    "IndexedMDP",
    "Ints",
    "Label",
    "Meter",
    "Number",
    "Numbers",
    "Player",
    "PolicyEquations",
    "PolicyLike",
    "Seed",
    "Sheet",
    "StochasticPolicy",
    "Table",
    "TablePolicy",
    "TooLargeError",
    "all_pairs",
    "approach",
    "as_model",
    "as_path",
    "as_policy",
    "chances",
    "checked_criterion",
    "checked_model",
    "choice_error",
    "criterion_types",
    "dynamics_from_columns",
    "dynamics_from_lotteries",
    "exact_unit",
    "expected_next",
    "index_of",
    "is_list_of_dicts",
    "is_markov",
    "is_unchanged",
    "items_of",
    "kernel",
    "lean_kernel",
    "longest_path",
    "meant",
    "named_fraction",
    "overall_range",
    "owners_of",
    "parse_criterion",
    "perron_root",
    "playing",
    "preview",
    "probability",
    "reachable",
    "read_gambles",
    "read_label",
    "read_number",
    "read_policy",
    "read_sheet",
    "refuses_if_out_of_memory",
    "remaining_range",
    "replacing",
    "require_memory",
    "smallest_size",
    "snap",
    "spell_label",
    "spell_number",
    "spellings",
    "starts_of",
    "survey_sweeps",
    "sweeps_within",
    "thread_count",
    "threads",
    "to_float",
    "to_fraction",
    "under",
    "unmasked",
    "unroll",
    "value_iteration",
    "warn",
    "whole_number",
    "writable_path",
    "write_policy",
    "zero_filled",
]

# These load scipy or are seldom needed, so they load on first use.
_LATE = {
    "longest_path": "planners.augmented.acyclic",
    "exact_unit": "planners.augmented.units",
    "overall_range": "planners.augmented.units",
    "all_pairs": "planners.core.graph",
    "approach": "planners.core.graph",
    "reachable": "planners.core.graph",
    "PolicyEquations": "planners.core.linear",
    "parse_criterion": "planners.parse_criterion",
    "spellings": "planners.parse_criterion",
    "read_policy": "planners.io.policy_csv",
    "write_policy": "planners.io.policy_csv",
    "Column": "planners.io.sheet",
    "Sheet": "planners.io.sheet",
    "read_sheet": "planners.io.sheet",
    "read_label": "planners.io.spelling",
    "read_number": "planners.io.spelling",
    "spell_label": "planners.io.spelling",
    "spell_number": "planners.io.spelling",
}


def __getattr__(name: str) -> Any:
    if name not in _LATE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LATE[name]), name)
