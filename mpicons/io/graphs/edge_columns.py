"""Which columns of a table are the ends of its edges. A guess is kept only if it is safe."""

import re
from collections.abc import Sequence

import numpy as np

from mpicons.arrays import Array, Ints, distinct
from mpicons.errors import counted
from mpicons.io.tables.labels import is_decimal, is_integer, without_zero_fraction
from mpicons.io.tables.names import (
    axis_of,
    endpoint_pairs,
    is_key_name,
    is_row_number_name,
    is_usual_name,
)
from mpicons.io.tables.source import listed, shown
from mpicons.io.tables.table import Table

_OTHER_KINDS = (
    "If the rows are edges, name their two ends with --edge-columns {}; if they are points, "
    "give --radius; for another kind of file, give --format."
)


def named_columns(table: Table, edge_columns: Sequence[str | int]) -> list[int]:
    columns = [table.find(name, "--edge-columns") for name in edge_columns]
    if len(columns) != 2 or columns[0] == columns[1]:
        raise table.error("--edge-columns takes two different columns, as in from,to or 1,2.")
    return columns


def guess_columns(table: Table) -> list[int]:
    if table.header is None:
        # A title over several columns may be a header that was split in the wrong places.
        split_header = table.titles and table.titles[-1][0] + 1 == table.sample[0][0]
        if table.width > 4 or (table.width > 2 and split_header and len(table.titles[-1][1]) > 1):
            raise table.error(
                f"the table has {table.width} columns without names, and is not a square matrix. "
                + _OTHER_KINDS.format("1,2")
            )
        return [0, 1]
    names = table.header[1]
    pairs = endpoint_pairs(names)
    if len(pairs) == 1:
        return list(pairs[0])
    columns = [i for i, name in enumerate(names) if not is_row_number_name(name)]
    if not pairs and len(columns) >= 2 and _both_hold_nodes(table, columns):
        return columns[:2]
    raise table.error(
        f"it is not clear which of the columns {listed(table.names)} are the ends of an edge. "
        + _OTHER_KINDS.format("A,B")
    )


def _both_hold_nodes(table: Table, columns: list[int]) -> bool:
    """Without telling names: are the first two columns, and only they, fit to be the ends?"""
    names = [table.heading(column) for column in columns]
    if any(axis_of(name) or (is_usual_name(name) and not is_key_name(name)) for name in names[:2]):
        return False
    if len(columns) == 2:
        alike = table.is_numeric(columns[0]) == table.is_numeric(columns[1])
        shared = not set(table.preview(columns[0])).isdisjoint(table.preview(columns[1]))
        return is_key_name(names[0]) == is_key_name(names[1]) and (alike or shared)
    if table.is_numeric(columns[0]) or table.is_numeric(columns[1]):
        return len(columns) == 3 and names[2].casefold() == "weight"
    shared = not set(table.preview(columns[0])).isdisjoint(table.preview(columns[1]))
    return shared and all(table.is_numeric(column) for column in columns[2:])


def has_telling_header(table: Table) -> bool:
    """Are the ends named with words, such as `from` and `to`, and not `a, b` or `node1, node2`?"""
    names = table.header[1] if table.header else []
    return any(len(names[i]) > 1 and not names[i][-1].isdigit() for i, _ in endpoint_pairs(names))


def check_guess(table: Table, ends: Array, tails: Ints, heads: Ints) -> None:
    """Refuse a table that could as well be something else than the edges it was read as."""
    if has_telling_header(table):
        return
    if table.doubtful and len(tails) > 1:
        first = [tails[0], heads[0]]
        if not (np.isin(tails[1:], first).any() or np.isin(heads[1:], first).any()):
            raise table.error(
                "this could be a header or an edge. Give --edge-columns "
                f"{shown(','.join(ends[0].astype(str)))} if it is a header, "
                "or --edge-columns 1,2 if it is an edge.",
                0,
            )
    for row, pair in enumerate(ends[:1000] if ends.dtype == object else ()):
        for label in pair:
            fraction = is_decimal(label) and not is_integer(without_zero_fraction(label))
            if fraction or re.fullmatch(r"[-<>=:]+", label):
                fix = _OTHER_KINDS.format("1,2" if fraction else "1,3")
                raise table.error(f"{shown(label)} is an odd label for a node. {fix}", row)
    if table.header or table.width == 2 or len(ends) < 2 or table.preview(2)[0].startswith("{"):
        return
    if doubt := _doubt_first_two(table, ends, tails, heads):
        raise table.error(f"{doubt}. {_OTHER_KINDS.format('1,2 or other numbers')}")


def _doubt_first_two(table: Table, ends: Array, tails: Ints, heads: Ints) -> str | None:
    """Why the first two of three or more unnamed columns may not be the ends."""
    whole = ends.dtype != object
    if whole and ends.min() >= 0 and ends.max() <= 1:
        return f"a matrix of {counted(len(ends), 'row')} and {table.width} columns is not square"
    starts, stops = distinct(tails), distinct(heads)
    strangers = len(np.setdiff1d(stops, starts, assume_unique=True))
    # If no node starts two edges, a connected graph is a tree or has one cycle.
    if len(starts) == len(tails) and (strangers > 1 or (tails == heads).any()):
        return "the first column never repeats, as if it held the ids of the rows"
    if strangers == len(stops) and len(starts) > 1:
        first, second, third = (set(table.preview(column)) for column in range(3))
        if table.is_numeric(2):
            alike = len(third & second) > max(1, len(second) / 4, len(third) / 4)
        else:
            alike = not third.isdisjoint(first | second)
        if alike:
            return "the third column holds labels too, and the first two have none in common"
    return None
