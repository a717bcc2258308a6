"""Connected components of rows held by one rank."""

from typing import Any

import numpy as np

from mpicons.arrays import Array, Ints
from mpicons.graph.csr import OUT
from mpicons.graph.rows import Rows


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


def component_of(rows: Rows, *, strong: bool = False) -> Ints:
    """Each row's component, numbered in order of their first rows.

    With `strong`, one-way links count only in their own direction.
    """
    from scipy.sparse.csgraph import connected_components

    if strong and rows.direction is not None:
        rows = rows.keep_entries(rows.direction & OUT != 0)
    # The rows are symmetric otherwise, so the strong search serves, and it needs no transpose.
    count, found = connected_components(matrix_of(rows), connection="strong")
    first = np.full(count, len(found))
    np.minimum.at(first, found, np.arange(len(found)))
    return np.argsort(np.argsort(first))[found]
