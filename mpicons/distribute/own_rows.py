"""A graph that the caller has already spread over the ranks, and that no rank ever holds whole."""

from typing import Any, NamedTuple

import numpy as np

from mpicons.arrays import Ints, distinct, find, first_of_run, offsets
from mpicons.distribute.labelled import within_range
from mpicons.distribute.sources import Origin, from_pieces
from mpicons.errors import InputError
from mpicons.graph.rows import Rows
from mpicons.options import GraphOptions
from mpicons.parallel.directory import Directory, split_by_rank
from mpicons.parallel.team import Team


def _integers(given: Any, shape: tuple[int, ...], what: str) -> Ints:
    try:
        array = np.asarray(given if hasattr(given, "__array__") else list(given))
    except (TypeError, ValueError, OverflowError):
        array = np.array(None)
    if array.size == 0:
        return np.zeros((0, *shape), np.int64)
    if (
        array.dtype.kind not in "iu"
        or array.ndim == 0
        or array.shape[1:] != shape
        or array.max() >= 2**63
    ):
        raise InputError(f"{what} must be int64 ids of shape {('n', *shape)}.".replace("'", ""))
    return array.astype(np.int64)


class OwnNodes(NamedTuple):
    """As `Network.from_local` is given them."""

    nodes: Any
    edges: Any


def rows_from_own(team: Team, own: OwnNodes, options: GraphOptions) -> tuple[Rows, Origin]:
    """Collective. The rows' node data `place` says where each was in the caller's list."""
    options.refuse_reading_options("a graph given rank by rank")
    given, pairs = team.agreed(
        lambda: (_integers(own.nodes, (), "nodes"), _integers(own.edges, (2,), "edges"))
    )
    order = np.argsort(given)
    ids = given[order]
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    arcs = np.concatenate([pairs, pairs[:, ::-1]])
    named = distinct(arcs[:, 0])
    directory = Directory(team, ids, np.full(len(ids), team.rank))
    owners = directory.look_up(named)
    total = sum(team.allgather(len(ids)))

    def check() -> None:
        if total == 0:
            raise InputError("No rank has any nodes. Give at least one.")
        if (twice := directory.repeated()).size:
            raise InputError(
                f"Node {twice[0]} is listed twice. List it once, on the rank that owns it."
            )
        if (orphans := named[owners < 0]).size:
            raise InputError(
                f"An edge names node {orphans[0]}, which no rank lists. Add it to `nodes`."
            )

    team.agreed(check)
    places = split_by_rank(owners[find(named, arcs[:, 0])], team.size)
    arrived = team.deliver({rank: arcs[at] for rank, at in places.items()})
    tails, heads = np.concatenate([arcs[:0], *arrived.values()]).T
    by_row = np.lexsort((heads, tails))
    tails, heads = tails[by_row], heads[by_row]
    new = first_of_run(tails) | first_of_run(heads)
    degrees = np.bincount(find(ids, tails[new]), minlength=len(ids))
    rows = Rows(ids, offsets(degrees), heads[new], {"place": order})
    zero_based = all(team.allgather(within_range(ids, total)))
    origin = Origin(total, np.array([total]), None, zero_based=zero_based)
    return from_pieces(team, rows, options, origin, connected=False)
