"""What the comments and titles above an edge list say of it, as in SNAP's and KONECT's files."""

import re
from dataclasses import dataclass

import numpy as np

from mpicons.io.tables.labels import Numbered
from mpicons.io.tables.table import Table

_COUNT = r"(\d{1,3}(?:,\d{3}){1,5}|\d{1,18})(?![\d.]\d)"
_SNAP = re.compile(r"Nodes:\s*[0-9]+\s+Edges:\s*[0-9]")
_KONECT_KIND = re.compile(r"%\s*(sym|asym|bip)(\s+[a-z_]+)?\s*")
_KONECT_SIZES = re.compile(r"%\s*(\d{1,18})\s+(\d{1,18})\s+(\d{1,18})\s*")


@dataclass(frozen=True)
class Announced:
    line: int | None = None
    """Where the counts stand."""
    nodes: int = 0
    edges: int = 0
    style: str = ""
    """`snap`, or KONECT's `sym`, `asym` or `bip`."""
    first_side: int = 0
    """The nodes on the first side of a bipartite graph."""


def announced_in(table: Table) -> Announced:
    titles = [(line, " ".join(cells)) for line, cells in table.titles]
    above = [(line, text.rstrip(",;")[:500]) for line, text in sorted([*table.comments, *titles])]
    if above and (kind := _KONECT_KIND.fullmatch(above[0][1])):
        for line, text in above[1:2]:
            if sizes := _KONECT_SIZES.fullmatch(text):
                edges, first, second = map(int, sizes.groups())
                nodes = first + second if kind[1] == "bip" else first
                return Announced(line, nodes, edges, kind[1], first)
        return Announced(style=kind[1])
    snap = [(line, text) for line, text in above if _SNAP.search(text)]
    _, nodes = _count(snap or above, "nodes|vertices")
    counted_on, edges = _count(snap or above, "edges|links|arcs")
    if snap or (nodes and edges):
        return Announced(counted_on, nodes, edges, "snap" if snap else "")
    return Announced()


def _count(lines: list[tuple[int, str]], nouns: str) -> tuple[int | None, int]:
    """The line and the number of the first `edges: 9`, `edges=9` or `9 edges`."""
    for pattern in (rf"\b(?:{nouns})\s*[:=]\s*{_COUNT}", rf"(?<![\w.]){_COUNT}\s+(?:{nouns})\b"):
        for line, text in lines:
            if found := re.search(pattern, text, re.IGNORECASE):
                return line, int(found[1].replace(",", ""))
    return None, 0


def with_sides_apart(
    table: Table, numbered: Numbered, first_side: int
) -> tuple[Numbered, list[str]]:
    """Each side of a bipartite KONECT graph counts from 1. Number the second on from the first."""
    ends = numbered[:]
    if set(ends[:, 0].tolist()).isdisjoint(ends[:, 1].tolist()):
        return numbered, []
    if ends.dtype == object or ends.min() < 0 or ends.max() > 2**60:
        raise table.error(
            "'% bip' announces two sides, and they share labels. Give each node a label of its "
            "own, or give --format edge-list if a label is one node on both sides."
        )
    shift = max(first_side, int(ends[:, 0].max()) + int(ends[:, 1].min() == 0))
    note = f"took the graph as bipartite, and added {shift} to the labels of its second side"
    return Numbered.of(ends + np.array([0, shift])), [note]
