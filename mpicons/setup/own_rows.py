"""A graph that the caller has already spread over the ranks, and that no rank ever holds whole."""

from typing import Any

import numpy as np

from mpicons.arrays import Ints, distinct, find, first_of_run, offsets
from mpicons.errors import InputError
from mpicons.graph.rows import Rows
from mpicons.parallel.directory import Directory, split_by_rank
from mpicons.parallel.team import Team
from mpicons.setup.labelled import within_range
from mpicons.setup.options import GraphOptions
from mpicons.setup.sources import Origin, Share, from_pieces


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


def share_from_own(team: Team, nodes: Any, edges: Any, options: GraphOptions) -> tuple[Share, Ints]:
    """Collective. This rank's rows, and the order that sorts `nodes` into them."""
    options.refuse_reading_options("a graph given rank by rank")
    given, pairs = team.agreed(
        lambda: (_integers(nodes, (), "nodes"), _integers(edges, (2,), "edges"))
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
    rows = Rows(ids, offsets(np.bincount(find(ids, tails[new]), minlength=len(ids))), heads[new])
    zero_based = all(team.allgather(within_range(ids, total)))
    origin = Origin(total, np.array([total]), None, zero_based=zero_based)
    return from_pieces(team, rows, options, origin, None, connected=False), order
