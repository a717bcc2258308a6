"""Connected components of rows held by one rank."""

from typing import Any

import numpy as np

from mpicons.arrays import Array, Ints
from mpicons.graph.csr import OUT
from mpicons.graph.rows import Rows

_FEW = 200_000  # nodes and entries that Python searches in less time than SciPy takes to import


def matrix_of(rows: Rows, values: Array | None = None) -> Any:
    """The links among these rows as a SciPy matrix, with ones or a value for each entry."""
    from scipy.sparse import csr_array

    columns, indptr = rows.columns(), rows.indptr
    if (columns < 0).any():
        inside = columns >= 0
        indptr, columns = rows.keep_entries(inside).indptr, columns[inside]
        values = None if values is None else values[inside]
    if len(columns) < 2**31:
        indptr = indptr.astype(np.int32)
    values = np.ones(len(columns)) if values is None else values
    return csr_array((values, columns, indptr), shape=(len(rows.ids),) * 2)


def _by_search(rows: Rows) -> Ints:
    starts, columns = rows.indptr.tolist(), rows.columns().tolist()
    found, count = [-1] * len(rows.ids), 0
    for seed in range(len(found)):
        if found[seed] < 0:
            found[seed], queue = count, [seed]
            for row in queue:
                for other in columns[starts[row] : starts[row + 1]]:
                    if other >= 0 and found[other] < 0:
                        found[other] = count
                        queue.append(other)
            count += 1
    return np.array(found, np.int64)


def component_of(rows: Rows, *, strong: bool = False) -> Ints:
    """Each row's component, numbered in order of their first rows.

    With `strong`, one-way links count only in their own direction.
    """
    if len(rows.neighbors) + len(rows.ids) <= _FEW and not (strong and rows.direction is not None):
        return _by_search(rows)
    from scipy.sparse.csgraph import connected_components

    if strong and rows.direction is not None:
        rows = rows.keep_entries(rows.direction & OUT != 0)
    # The rows are symmetric otherwise, so the strong search serves, and it needs no transpose.
    count, found = connected_components(matrix_of(rows), connection="strong")
    first = np.full(count, len(found))
    np.minimum.at(first, found, np.arange(len(found)))
    return np.argsort(np.argsort(first))[found]
