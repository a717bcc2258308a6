"""From what a `Network` is given to a distributed graph and its weights."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpicons.distribute import central
from mpicons.distribute.graph import DistributedGraph, distribute
from mpicons.distribute.own_rows import OwnNodes, lists_weights, rows_from_own
from mpicons.distribute.sources import LinkInputs, rows_from_source
from mpicons.distribute.weights import Weights, weigh
from mpicons.errors import InputError
from mpicons.graph.rows import Rows
from mpicons.options import GraphOptions, Options
from mpicons.parallel.team import Team


def _one_node_a_rank(team: Team, rows: Rows, by_label: bool) -> Rows:
    """Collective. Move node i to rank i, wherever its source put it."""
    ranks = rows.node_data.get("labels", rows.ids) if by_label else rows.ids
    arrived = team.deliver({int(rank): rows.take(np.array([at])) for at, rank in enumerate(ranks)})
    return next(iter(arrived.values()), rows.take(np.arange(0)))


def set_up(
    team: Team, source: Any, shape: GraphOptions, run: Options, directed: bool
) -> tuple[DistributedGraph, Weights]:
    """Collective. Rank 0's options count, and its weights stay there, since they may be large."""
    given = shape.weights
    by_edge = isinstance(source, OwnNodes) and any(team.allgather(lists_weights(given)))
    name = "matrix" if by_edge else team.on_root(lambda: central.name_of(given))
    links = team.agreed(lambda: LinkInputs.of(run))
    name, shape, seed, directed, links = team.broadcast(
        (name, replace(shape, weights=None), run.seed, directed, links)
    )
    if isinstance(source, OwnNodes):
        links.refuse("a graph given rank by rank")
        rows, origin = rows_from_own(team, source, shape, by_edge, given)
    else:
        rows, origin = rows_from_source(team, source, shape, seed, directed, links)
        if origin.n_ids == team.size > 1:
            rows = _one_node_a_rank(team, rows, origin.zero_based)
    graph = distribute(team, rows, replace(origin, trace=None), shape)
    try:
        if links.contacts is not None:
            from mpicons.distribute.contacts import deal_out

            contacts = deal_out(team, graph.block, origin.trace, links.contacts, name)
            graph = replace(graph, contacts=contacts)
        return graph, weigh(graph, name, given)
    except InputError:
        graph.close()
        raise
