"""Which columns of a table are the ends of its edges."""

from collections.abc import Sequence

from mpicons.io.tables.names import (
    axis_of,
    endpoint_pairs,
    folded,
    is_key_name,
    is_row_number_name,
    is_usual_name,
)
from mpicons.io.tables.source import listed
from mpicons.io.tables.table import Table


def other_kinds(table: Table, ends: str | None = None) -> str:
    """The ways to say what a table is. `ends` are the columns to offer."""
    ends = ends or _likeliest_ends(table)
    keep = "" if ends in ("1,2", "A,B") else " (or 1,2 for the first two)"
    return (
        f"If the rows are edges, name their two ends with --edge-columns {ends}{keep}; if they are "
        "points, give --radius; for another kind of file, give --format, as in "
        "--format adjacency-list."
    )


def _likeliest_ends(table: Table) -> str:
    """Of the first three columns, the two that have most of their labels in common."""
    cells = [set(table.preview(column)) for column in range(min(table.width, 3))]
    shares = {
        f"{i + 1},{j + 1}": len(cells[i] & cells[j]) / max(len(cells[i] | cells[j]), 1)
        for i, j in ((0, 1), (1, 2), (0, 2))
        if j < len(cells)
    }
    return max(shares, key=shares.__getitem__)


def winding_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """The columns `hv_bus` and `lv_bus` of transformers, unless there is a third winding."""
    sides = {folded(name): column for column, name in enumerate(names)}
    two = {"hvbus", "mvbus", "lvbus"}.intersection(sides) == {"hvbus", "lvbus"}
    return [(sides["hvbus"], sides["lvbus"])] if two else []


def end_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    return endpoint_pairs(names) or winding_pairs(names)


def may_name_ends(names: Sequence[str]) -> bool:
    """Is none of them a name such as `x` or `load`?"""
    return not any(
        axis_of(name) or (is_usual_name(name) and not is_key_name(name)) for name in names
    )


def named_columns(table: Table, edge_columns: Sequence[str | int]) -> list[int]:
    columns = [table.find(name, "--edge-columns") for name in edge_columns]
    if len(columns) != 2 or columns[0] == columns[1]:
        raise table.error("--edge-columns takes two different columns, as in from,to or 1,2.")
    return columns


def guess_columns(table: Table, taken: Sequence[int] = ()) -> list[int]:
    """The `taken` columns are known to hold something else."""
    if table.header is None:
        # A title over several columns may be a header that was split in the wrong places.
        split_header = table.titles and table.titles[-1][0] + 1 == table.sample[0][0]
        width = table.width - len(set(taken))
        if width > 4 or (width > 2 and split_header and len(table.titles[-1][1]) > 1):
            raise table.error(
                f"the table has {table.width} columns without names, and is not a square matrix. "
                + other_kinds(table)
            )
        return [0, 1]
    names = ["" if i in taken else name for i, name in enumerate(table.header[1])]
    pairs = end_pairs(names)
    if len(pairs) == 1:
        return list(pairs[0])
    columns = [i for i, name in enumerate(names) if not is_row_number_name(name)]
    if not pairs and len(columns) >= 2 and _both_hold_nodes(table, columns):
        return columns[:2]
    raise table.error(
        f"it is not clear which of the columns {listed(table.names)} are the ends of an edge. "
        + other_kinds(table, "A,B")
    )


def _both_hold_nodes(table: Table, columns: list[int]) -> bool:
    """Without telling names: are the first two columns, and only they, fit to be the ends?"""
    names = [table.heading(column) for column in columns]
    if not may_name_ends(names[:2]):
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
    tails = [names[i].rstrip(":") for i, _ in end_pairs(names)]
    return any(len(tail) > 1 and not tail[-1].isdigit() for tail in tails)
