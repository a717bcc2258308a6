"""Edge lists: a table with a row for each edge."""

import re
from collections.abc import Sequence

import numpy as np

from mpicons.arrays import Array, Ints, distinct
from mpicons.errors import counted
from mpicons.graph.csr import Graph, Nodes, from_edges
from mpicons.io.tables.labels import is_decimal, is_integer, number_labels, without_zero_fraction
from mpicons.io.tables.names import (
    axis_of,
    endpoint_pairs,
    folded,
    is_key_name,
    is_row_number_name,
    is_usual_name,
)
from mpicons.io.tables.reader import how_saved
from mpicons.io.tables.source import listed, shown
from mpicons.io.tables.table import Table

_OTHER_KINDS = (
    "If the rows are edges, name their two ends with --edge-columns {}; if they are points, "
    "give --radius; for another kind of file, give --format."
)


def read_edge_list(table: Table, edge_columns: Sequence[str | int] | None) -> Graph:
    if table.width < 2:
        raise table.error(
            "an edge needs two nodes, and this row has one cell. Separate them with a comma, "
            "a tab or spaces, or name another --format.",
            0 if table.sample else None,
        )
    columns = _guess_columns(table) if edge_columns is None else _named(table, edge_columns)
    ends = table.labels(columns)
    counts = edge_columns is None and _starts_with_counts(table, ends)
    if counts:
        ends = ends[1:]
    labels, ids = number_labels(ends.T.ravel())
    tails, heads = ids.reshape(2, -1)
    _refuse_broken_labels(table, ends, labels)
    if edge_columns is None:
        _check_guess(table, ends, tails, heads)
    names = " and ".join(
        shown(table.heading(i)) if table.heading(i) else str(i + 1) for i in columns
    )
    notes = [
        f"read as an edge list {how_saved(table)}, with the ends in columns {names}",
        *table.notes,
        *(["took the first line as the numbers of nodes and edges"] if counts else []),
        *_check_claim(table, len(labels), len(tails)),
        *_odd_labels(labels),
    ]
    return from_edges(Nodes(labels), tails, heads, directed=True, notes=notes)


def _named(table: Table, edge_columns: Sequence[str | int]) -> list[int]:
    columns = [table.find(name, "--edge-columns") for name in edge_columns]
    if len(columns) != 2 or columns[0] == columns[1]:
        raise table.error("--edge-columns takes two different columns, as in from,to or 1,2.")
    return columns


def _guess_columns(table: Table) -> list[int]:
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


def _starts_with_counts(table: Table, ends: Array) -> bool:
    """Is the first line `n m`, the numbers of the nodes and edges that follow?"""
    if table.header or table.width > 2 or ends.dtype == object or len(ends) < 3:
        return False
    (nodes, edges), rest = ends[0].tolist(), ends[1:]
    if edges != len(rest) or (int(rest.min()), int(rest.max())) not in ((0, nodes - 1), (1, nodes)):
        return False
    if edges > nodes + 1 and len(distinct(rest.ravel())) == nodes:
        return True
    raise table.error(
        "this could be an edge, or the numbers of nodes and edges. Give --edge-columns 1,2 if it "
        "is an edge, and remove the line if not.",
        0,
    )


def _refuse_broken_labels(table: Table, ends: Array, labels: Array) -> None:
    """A stray quote, or a wrong separator, shows as a label that holds several cells."""
    if labels.dtype != object:
        return
    for label in labels:
        if "\n" in label or re.fullmatch(r"\d+(\t\d+|;\d*)", label):
            raise table.error(
                f"{shown(label)} does not look like one node's label. "
                "Check the quotes and separators of this row.",
                int(np.argwhere(ends == label)[0, 0]),
            )


def _check_guess(table: Table, ends: Array, tails: Ints, heads: Ints) -> None:
    """Refuse a table that could as well be something else than the edges it was read as."""
    if any(len(table.heading(tail)) > 1 for tail, _ in endpoint_pairs(table.names)):
        return
    if table.header and table.width > 2 and ends.dtype != object and endpoint_pairs(table.names):
        return
    fix = _OTHER_KINDS.format("1,2")
    if table.doubtful and len(tails) > 1:
        first = [tails[0], heads[0]]
        if not (np.isin(tails[1:], first).any() or np.isin(heads[1:], first).any()):
            names = ",".join(ends[0].astype(str))
            raise table.error(
                f"this could be a header or an edge. Give --edge-columns {shown(names)} if it is "
                "a header, or --edge-columns 1,2 if it is an edge.",
                0,
            )
    if ends.dtype == object:
        for row, pair in enumerate(ends[:1000]):
            for label in pair:
                if is_decimal(label) and not is_integer(without_zero_fraction(label)):
                    raise table.error(f"{shown(label)} is an odd label for a node. {fix}", row)
        return
    if table.width == 2 or len(ends) < 2 or table.sample[0][1][2].startswith("{"):
        return
    if ends.min() >= 0 and ends.max() <= 1:
        raise table.error(
            f"this looks like a matrix of {table.width} columns with "
            f"{counted(len(ends), 'row')}, which is not square. {fix}"
        )
    if ends[0, 0] in (0, 1) and (np.diff(ends[:, 0]) == 1).all():
        # As edges these rows would be a tree or a cycle, with one other node at most.
        strangers = np.setdiff1d(heads, tails)
        if len(strangers) > 1 or (tails == heads).any():
            raise table.error(f"the first column counts the rows, as if it held their ids. {fix}")


def _check_claim(table: Table, nodes: int, records: int) -> list[str]:
    """Hold the file to the counts in a SNAP comment, `# Nodes: 7 Edges: 9`."""
    for line, text in table.comments:
        claim = re.search(r"Nodes:\s*([0-9]{1,18})\s+Edges:\s*([0-9]{1,18})", text)
        if claim is None:
            continue
        if records < int(claim[2]):
            raise table.source.error(
                f"this comment announces {counted(int(claim[2]), 'edge')}, and the file lists "
                f"{records:,}. Copy it again or, if edges were taken out on purpose, "
                "remove the comment.",
                line,
            )
        if nodes < int(claim[1]):
            return [f"left out {counted(int(claim[1]) - nodes, 'announced node')} without edges"]
    return []


def _odd_labels(labels: Array) -> list[str]:
    """Notes on labels that may be slips of the pen, and yet are nodes of their own."""
    if labels.dtype != object:
        return []
    notes = []
    texts = [label for label in labels if not is_integer(label)]
    if texts and 4 * len(texts) <= len(labels):
        notes.append(f"labels that are not plain integers, as the others are: {listed(texts, 4)}")
    seen: dict[str, str] = {}
    for label in texts:
        if (twin := seen.setdefault(folded(label).rstrip("."), label)) != label:
            return [*notes, f"{shown(twin)} and {shown(label)} are different nodes"]
    return notes
