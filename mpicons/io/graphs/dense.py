"""Dense adjacency tables, with or without the labels of their rows and columns."""

from dataclasses import replace

import numpy as np

from mpicons.arrays import Array, Floats
from mpicons.errors import counted
from mpicons.graph.csr import Graph
from mpicons.io.graphs.entries import Entries, nonzero_entries
from mpicons.io.tables.labels import cell_labels, first_repeat, without_zero_fraction
from mpicons.io.tables.names import endpoint_pairs
from mpicons.io.tables.numbers import is_number, is_text, mostly_numbers
from mpicons.io.tables.reader import how_saved
from mpicons.io.tables.source import shown
from mpicons.io.tables.table import Table


def read_dense(table: Table) -> Graph:
    entries = dense_entries(table, blanks=True)
    if entries.counts_from_zero:
        entries = replace(entries, labels=None)
    return entries.to_graph(table.source, table.notes)


def is_dense(table: Table) -> bool:
    """Is this table a matrix and not an edge list?"""
    top = (table.header or table.sample[0])[1]
    if table.width < 2 or not table.sample:
        return False
    if _has_row_labels(table):
        return True
    # Labels such as `node1` and `node2` are no sign of an edge list among many like them.
    alike = table.width > 3 and len({name.rstrip("0123456789") for name in top}) == 1
    if not alike and any(len(top[tail]) > 1 for tail, _ in endpoint_pairs(top)):
        return False
    cells = table.sample[-1][1][2:] if table.width > 4 else table.preview(0)
    if any(cells) and not mostly_numbers(cells):
        return False
    if len(table.sample) > table.width + 1:
        return False
    body = _without_column_labels(table)
    matrix = body.numbers(range(table.width))
    if len(matrix) != table.width:
        return False
    if table.width > 4:
        return True
    if np.isnan(matrix).any():  # no edge lacks an end
        return table.width > 2 and not any(body.sample[i][1][i] for i in range(len(body.sample)))
    # So small a square could be a few edges with weights: look at what would be their ends.
    ends = matrix[:, :2]
    if np.isin(ends, (0, 1)).all() or (ends != np.floor(ends)).any():
        return True
    symmetric, hollow = (matrix == matrix.T).all(), not matrix.diagonal().any()
    if table.width == 2:
        return False
    if np.count_nonzero(ends == -1) > 2 or (symmetric and (ends == -1).any()):
        return True
    if symmetric and (hollow or table.width == 4):
        return True
    if hollow or (np.count_nonzero(matrix == 0) > 1 and (symmetric or table.width == 4)):
        raise table.error(
            f"{table.width} rows of {table.width} numbers could be a matrix or a list of edges. "
            "Give --format dense or --format edge-list."
        )
    return False


def dense_entries(table: Table, *, blanks: bool = False) -> Entries:
    """`blanks` allows empty cells, where they plainly stand for 0."""
    kind = f"a dense matrix {how_saved(table)}"
    margin = int(_has_row_labels(table))
    table = table.headed() if margin else _without_column_labels(table)
    size = table.width - margin
    matrix = table.numbers(range(margin, table.width))
    if len(matrix) != size:
        raise table.error(
            f"the matrix has {counted(len(matrix), 'row')} and {counted(size, 'column')}. "
            "Give a row and a column for each node, or name another --format."
        )
    labels = _distinct_labels(table, table.header[1][margin:]) if table.header else None
    order = list(range(size))
    if margin and labels is not None:
        places = {without_zero_fraction(str(label)): i for i, label in enumerate(labels)}
        order = []
        for row, cell in enumerate(table.texts(0)):
            if (place := places.pop(without_zero_fraction(cell), None)) is None:
                raise table.error(
                    f"the row {shown(cell)} is repeated or has no column. "
                    "Give the rows and the columns the same labels.",
                    row,
                )
            order.append(place)
    if blanks and np.isnan(matrix).any():
        matrix[_blank_zeros(table, matrix, order)] = 0
    for row, column in np.argwhere(np.isnan(matrix))[:1]:
        raise table.not_a_number(row, margin + column, table.describe(margin + column))
    return nonzero_entries(matrix[np.argsort(order)] if margin else matrix, kind, labels)


def _blank_zeros(table: Table, matrix: Floats, order: list[int]) -> Array:
    """The cells without a number that mean no link. A stray one among zeros may be a slip."""
    size = len(matrix)
    texts = [table.texts(column) for column in range(table.width - size, table.width)]
    blank = np.array([[cell in ("", "-", "–") for cell in cells] for cells in texts]).T
    side = np.sign(np.arange(size) - np.array(order)[:, None])
    half = blank[side < 0].all() or blank[side > 0].all()
    if size > 2 and (half or not (matrix[side != 0] == 0).any()):
        return blank
    return blank & (side == 0)


def _has_row_labels(table: Table) -> bool:
    """Does the first column repeat the labels in the first row?"""
    corner, *top = (table.header or table.sample[0])[1]
    rows = table.sample if table.header else table.sample[1:]
    if is_number(corner) or not rows or len(rows) > len(top) or len(top) < 2:
        return False
    side = {without_zero_fraction(cells[0]) for _, cells in rows}
    found = side & set(map(without_zero_fraction, top))
    distinct = len(set(top)) >= max(0.9 * len(top), 2) and len(side) >= len(rows) - 1
    return distinct and 2 * len(found) > len(rows) and not any(map(is_text, rows[0][1][1:]))


def _without_column_labels(table: Table) -> Table:
    """Take a first row of numbers for the header if the square is complete without it."""
    top = table.sample[0][1] if table.sample else []
    if table.header or len(set(top)) < len(top):
        return table
    if any(map(is_text, top)):
        return table.headed()
    whole = all(without_zero_fraction(cell).isdigit() for cell in top)
    counting = top == [str(i) for i in range(len(top))] or table.width > 4
    if whole and counting and table.width > 2 and len(table.numbers([0])) == table.width + 1:
        return table.headed()
    return table


def _distinct_labels(table: Table, cells: list[str]) -> Array:
    labels = cell_labels(cells)
    repeat = first_repeat(labels)
    if repeat or "" in cells:
        fault = (
            f"two columns are labelled {shown(labels[repeat[0]])}"
            if repeat
            else "a column has no label"
        )
        raise table.source.error(
            f"{fault}. Give each node a label of its own.",
            table.header[0] if table.header else None,
        )
    return labels
