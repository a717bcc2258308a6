"""What to do with a graph that is not connected, whether one rank holds it or many."""

from dataclasses import replace

import numpy as np

from mpicons.arrays import Ints, distinct, find, offsets
from mpicons.errors import InputError, counted
from mpicons.graph.components import component_of
from mpicons.graph.csr import Nodes, from_edges
from mpicons.graph.limits import require_room_for_components
from mpicons.graph.rows import Rows
from mpicons.parallel.directory import Directory
from mpicons.parallel.team import Team


def listed_sizes(sizes: Ints) -> str:
    largest = np.sort(sizes)[::-1][:6]
    return ", ".join(f"{size:,}" for size in largest) + (", ..." if len(sizes) > 6 else "")


def select(
    rows: Rows, component: Ints, sizes: Ints, choice: str | None, ranks_on_host: int = 1
) -> tuple[Rows, list[str]]:
    """Apply `--component` to some or all of the rows, and say what it did."""
    if len(sizes) == 1:
        return rows, []
    if choice is None:
        raise InputError(
            f"The graph has {len(sizes):,} components (sizes {listed_sizes(sizes)}), and a node "
            "cannot learn values that it has no path to. Use --component largest, or "
            "--component each."
        )
    if choice == "each":
        require_room_for_components(sizes, len(rows.ids), ranks_on_host=ranks_on_host)
        rows = replace(rows, node_data=rows.node_data | {"component": component})
        return rows, [f"{len(sizes):,} components, each on its own"]
    dropped = counted(int(sizes.sum() - sizes.max()), "node")
    note = f"kept the largest of {len(sizes):,} components and dropped {dropped}"
    return rows.take(np.flatnonzero(component == sizes.argmax())), [note]


def across_ranks(team: Team, rows: Rows) -> tuple[Ints, Ints]:
    """Collective. Each owned node's component, numbered by lowest global id, and all the sizes.

    Ranks find the pieces within their own rows; rank 0 sees only the graph of those pieces.
    """
    piece = component_of(rows) if len(rows.ids) else np.zeros(0, np.int64)
    piece_sizes = np.bincount(piece)
    if team.size == 1:
        return piece, piece_sizes
    starts = offsets(np.array(team.allgather(len(piece_sizes))))
    lowest_ids = rows.ids[np.unique(piece, return_index=True)[1]]
    piece += starts[team.rank]
    crossing = np.flatnonzero(rows.columns() < 0)
    inner = np.searchsorted(rows.indptr, crossing, side="right") - 1
    boundary, ghosts = distinct(inner), distinct(rows.neighbors[crossing])
    theirs = Directory(team, rows.ids[boundary], piece[boundary]).look_up(ghosts)
    pairs = np.stack([piece[inner], theirs[find(ghosts, rows.neighbors[crossing])]])
    reports = team.gather((np.unique(pairs, axis=1), piece_sizes, lowest_ids))

    def merge() -> tuple[Ints, Ints]:
        ends, counts, lowest = (np.concatenate(part, axis=-1) for part in zip(*reports))
        place = np.argsort(np.argsort(lowest))
        pieces = from_edges(Nodes(place), place[ends[0]], place[ends[1]], directed=False)
        whole = component_of(Rows.of(pieces))[place]
        return whole, np.bincount(whole, counts).astype(np.int64)

    whole, sizes = team.broadcast(team.on_root(merge))
    return whole[piece], sizes
