"""Which moves lie on a cycle: those within a strongly connected component."""

import numpy as np

from planners.model.arrays import Bools, Ints
from planners.model.table import Table


def on_cycles(count: int, source: Ints, target: Ints, is_allowed: Bools) -> Bools:
    """The allowed edges that lie on a cycle of allowed edges, in a graph of `count` nodes."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    edges = (source[is_allowed], target[is_allowed])
    graph = csr_array((np.ones(len(edges[0])), edges), shape=(count, count))
    component = connected_components(graph, connection="strong")[1]
    return is_allowed & (component[source] == component[target])


def on_table_cycles(table: Table) -> list[Bools]:
    """The pairs, and the outcomes, that lie on a cycle. Lotteries are nodes after the states."""
    count = table.state_count
    source = np.append(table.pair_state, count + table.outcome_lottery)
    target = np.append(count + table.pair_lottery, table.outcome_state)
    found = on_cycles(count + table.lottery_count, source, target, np.ones(len(source), dtype=bool))
    return np.split(found, [table.pair_count])
